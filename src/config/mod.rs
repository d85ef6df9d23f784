//! From the file and the environment to checked, typed settings.

mod bus;
mod catalog;
mod device;
mod document;
mod file;
mod http;
pub(crate) mod limiter;
mod mqtt;
pub(crate) mod quantity;
mod reader;

pub(crate) use bus::PARITIES;
pub(crate) use catalog::{Catalog, PointRef};
pub(crate) use document::{Document, Problems, read_secret, read_text};
pub(crate) use file::{Config, ReplayConfig};
pub(crate) use reader::{Field, Table, check_name, nearest};
