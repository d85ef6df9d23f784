//! Puts the sections of the configuration together, and runs the bridge that they describe.

mod bridge;
mod config;
mod field;
mod own;
mod tasks;
#[cfg(test)]
mod tests;

pub(crate) use bridge::Bridge;
pub(crate) use config::{AddOn, Config, ReplayConfig};
pub(crate) use field::Field;
pub(crate) use own::request_reload;
