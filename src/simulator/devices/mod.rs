//! The device models.

mod bank;
mod ecap;
mod evse;
mod iotmeter;
mod iotmeter_502;
mod ranm8;

pub use bank::{Bank, Table};
pub use ecap::Ecap;
pub use evse::{Car, Evse};
pub use iotmeter::IotMeter;
pub use iotmeter_502::IotMeter502;
pub use ranm8::Ranm8;
