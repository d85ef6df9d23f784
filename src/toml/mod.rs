//! Reads TOML files so that every fault is reported, each with its line. It knows no section.

mod document;
pub(crate) mod quantity;
mod reader;

pub(crate) use document::{Document, Problems, read_secret, read_text};
pub(crate) use reader::{Field, Table};
