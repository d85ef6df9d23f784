//! From a file as people have it to a [`Recording`].

mod decode;
mod layout;
mod number;
mod pass;
mod rows;
mod spelling;
#[cfg(test)]
mod tests;
mod time;

use std::io::{BufReader, Read, Seek};
use std::time::Duration;

use jiff::tz::TimeZone;

use self::{layout::Layout, pass::Pass, rows::Rows, spelling::Spelling};
pub(crate) use self::{
    number::{Decimal, Unit},
    time::DateOrder,
};
use super::{Error, Recording, format::quoted};

/// The layout is told from this much of the file.
const HEAD_BYTES: u64 = 256 << 10;
/// How many names a message lists.
const MAX_LISTED: usize = 20;

/// What the user says of the file. The rest is found out.
#[derive(Clone, Debug)]
pub(crate) struct Options {
    pub(crate) column: Option<String>,
    pub(crate) entity: Option<String>,
    pub(crate) unit: Option<Unit>,
    pub(crate) date_order: Option<DateOrder>,
    pub(crate) decimal: Option<Decimal>,
    pub(crate) max_gap: Option<Duration>,
    /// For times without an offset.
    pub(crate) zone: TimeZone,
    /// Tells whether numbers without a unit can be watts.
    pub(crate) setpoint_w: f64,
}

/// Why a row gave no sample.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Skip {
    Title,
    OtherEntity,
    NoValue,
    BadTime,
    SkippedHour,
    ExtraCells,
    CutOff,
    RepeatedTime,
}

impl Skip {
    /// In the order of the variants, each with its name in JSON and its description.
    pub(super) const ALL: [(Self, &str, &str); 8] = [
        (Self::Title, "title", "above the header"),
        (Self::OtherEntity, "other_entity", "of other entities"),
        (Self::NoValue, "no_value", "without a number for the power"),
        (
            Self::BadTime,
            "bad_time",
            "without a readable date and time",
        ),
        (
            Self::SkippedHour,
            "skipped_hour",
            "in the hour that summer time skips (if the times are UTC, add --timezone UTC)",
        ),
        (
            Self::ExtraCells,
            "extra_cells",
            "with more cells than there are columns (a decimal comma between commas needs quotes)",
        ),
        (Self::CutOff, "cut_off", "cut off by the end of the file"),
        (
            Self::RepeatedTime,
            "repeated_time",
            "with the same time as a later row",
        ),
    ];
}

/// How the file was read.
#[derive(Debug)]
pub(super) struct Origin {
    /// The column's name, or the entity's.
    pub(super) column: String,
    pub(super) unit: Unit,
    /// Indexed by [`Skip`].
    pub(super) skipped: [u64; Skip::ALL.len()],
    pub(super) out_of_order: u64,
    pub(super) notes: Vec<String>,
}

pub(crate) fn read(mut file: impl Read + Seek, options: &Options) -> Result<Recording, Error> {
    let mut head = Vec::new();
    file.by_ref()
        .take(HEAD_BYTES)
        .read_to_end(&mut head)
        .map_err(unreadable)?;
    let layout = Layout::detect(&head, options).map_err(Error::Input)?;
    let spelling =
        Spelling::find(rows(&mut file, &layout)?, &layout, options).map_err(Error::Input)?;
    let (spool, origin) = Pass::new(&layout, spelling, options).run(rows(&mut file, &layout)?)?;
    Recording::new(spool, origin, options.max_gap, &options.zone)
}

fn rows<R: Read + Seek>(mut file: R, layout: &Layout) -> Result<Rows<BufReader<R>>, Error> {
    file.rewind().map_err(unreadable)?;
    let source = BufReader::with_capacity(64 << 10, file);
    Ok(Rows::new(source, layout.encoding, layout.delimiter))
}

fn unreadable(error: std::io::Error) -> Error {
    Error::Input(format!("cannot read the file: {error}"))
}

fn listed<'a>(names: impl IntoIterator<Item = &'a String>) -> String {
    let mut names = names.into_iter().map(|name| quoted(name));
    let shown = names
        .by_ref()
        .take(MAX_LISTED)
        .collect::<Vec<_>>()
        .join(", ");
    shown + names.next().map_or("", |_| " and more")
}
