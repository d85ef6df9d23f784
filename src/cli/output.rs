//! Results to standard output, remarks to standard error.

use std::fmt::Display;
use std::io::{ErrorKind, Write};

use super::Failure;

/// A reader that has seen enough, such as `head`, is no failure.
pub(super) fn print(text: impl Display) -> Result<(), Failure> {
    let mut stdout = std::io::stdout().lock();
    match stdout
        .write_all(text.to_string().as_bytes())
        .and_then(|()| stdout.flush())
    {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(Failure::Runtime(format!(
            "cannot write the output: {error}"
        ))),
        _ => Ok(()),
    }
}

pub(super) fn note(text: impl Display) {
    // There is nowhere left to report this failure.
    let _ = writeln!(std::io::stderr(), "{text}");
}

/// Lines up `rows`; the columns in `right` to the right.
pub(super) fn table<const N: usize>(rows: &[[String; N]], right: &[usize]) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: [usize; N] = std::array::from_fn(|column| width(column).unwrap_or(0));
    let mut text = String::new();
    for row in rows {
        let cells = row
            .iter()
            .zip(widths)
            .enumerate()
            .map(|(column, (cell, width))| match right.contains(&column) {
                true => format!("{cell:>width$}"),
                false => format!("{cell:width$}"),
            });
        text += cells.collect::<Vec<_>>().join("  ").trim_end();
        text.push('\n');
    }
    text
}

pub(super) fn count(number: usize, one: &str, many: &str) -> String {
    format!("{number} {}", if number == 1 { one } else { many })
}
