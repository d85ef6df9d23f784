//! Modbus energy devices on MQTT, with a peak load limiter.

#[doc(hidden)]
pub mod simulator;
