//! Modbus energy devices on MQTT, with a peak load limiter.

mod config;
mod control;
mod hub;
#[doc(hidden)]
pub mod simulator;
#[cfg(test)]
mod testing;
