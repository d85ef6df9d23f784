//! Simulated devices, written from the manuals.
