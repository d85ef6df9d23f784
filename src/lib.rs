//! Modbus energy devices on MQTT, with a peak load limiter.

mod config;
mod control;
mod hub;
mod limiter;
#[doc(hidden)]
pub mod simulator;
#[cfg(test)]
mod testing;
