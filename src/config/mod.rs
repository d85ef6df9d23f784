//! From the file and the environment to checked, typed settings.

mod catalog;
mod document;
pub(crate) mod limiter;
pub(crate) mod quantity;
mod reader;

pub(crate) use catalog::{Catalog, PointRef};
pub(crate) use document::{Document, Problems};
pub(crate) use reader::{Field, Table, check_name, nearest};
