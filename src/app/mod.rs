//! Puts the sections of the configuration together, and runs the bridge that they describe.

mod bridge;
mod config;

pub(crate) use bridge::{Bridge, Field};
pub(crate) use config::{Config, ReplayConfig};
