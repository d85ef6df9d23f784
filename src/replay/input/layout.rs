//! Finds the separator, the header and the columns from the file's first rows.

use encoding_rs::Encoding;

use super::number::{self, Unit, unit_in_name};
use super::rows::{Rows, clean};
use super::time::{self, Counted};
use super::{Options, decode, listed};
use crate::model::nearest;
use crate::replay::format::quoted;

/// The data must begin within this many rows, and within the bytes given as the head.
const HEAD_ROWS: usize = 500;
const MAX_COLUMNS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum TimeColumns {
    Together(usize),
    Apart { date: usize, clock: usize },
    Counted(usize),
}

impl TimeColumns {
    fn of(cells: &[String]) -> Option<Self> {
        let parts: Vec<_> = cells.iter().map(|cell| time::parse(cell)).collect();
        let find = |day, clock| {
            let shape = |parts: &time::Parts| (parts.day.is_some(), parts.clock_ms.is_some());
            parts
                .iter()
                .position(|parts| parts.as_ref().map(shape) == Some((day, clock)))
        };
        // A spreadsheet's day count could as well be watts, so it must come first.
        let is_serial =
            |column: usize| matches!(time::counted(&cells[column]), Some(Counted::Serial(_)));
        let counts = |&column: &usize| {
            time::counted(&cells[column]).is_some() && (column == 0 || !is_serial(column))
        };
        match (find(true, true), find(true, false), find(false, true)) {
            (Some(column), ..) => Some(Self::Together(column)),
            (_, Some(date), Some(clock)) => Some(Self::Apart { date, clock }),
            (_, None, Some(clock)) => is_serial(0).then_some(Self::Apart { date: 0, clock }),
            // Spreadsheets leave out the time at midnight.
            (_, date, None) => (0..cells.len())
                .find(counts)
                .map(Self::Counted)
                .or(date.map(Self::Together)),
        }
    }

    fn includes(self, column: usize) -> bool {
        match self {
            Self::Together(only) | Self::Counted(only) => column == only,
            Self::Apart { date, clock } => column == date || column == clock,
        }
    }
}

#[derive(Debug)]
pub(super) struct Layout {
    pub(super) encoding: &'static Encoding,
    pub(super) delimiter: u8,
    /// The line on which the data begins.
    pub(super) first_line: u64,
    pub(super) title_rows: u64,
    pub(super) names: Vec<String>,
    pub(super) time: TimeColumns,
    pub(super) power: usize,
    /// The power column is a guess among several.
    pub(super) guessed: bool,
    pub(super) unit: Option<usize>,
    pub(super) entity: Option<usize>,
    pub(super) wanted_entity: Option<String>,
}

/// The head as one separator splits it.
struct Table {
    delimiter: u8,
    /// Each with its line.
    rows: Vec<(u64, Vec<String>)>,
    time: TimeColumns,
    /// The index of the first row of data.
    first: usize,
    /// The rows that have a time, and of those the ones that have a number too.
    score: (usize, usize),
}

fn is_number(cell: &str) -> bool {
    number::parse(cell).is_some()
}

fn commonest<T: Copy + PartialEq>(items: &[T]) -> Option<T> {
    items
        .iter()
        .copied()
        .max_by_key(|item| items.iter().filter(|other| *other == item).count())
}

impl Table {
    fn split(
        head: &[u8],
        encoding: &'static Encoding,
        delimiter: u8,
    ) -> Result<Option<Self>, String> {
        let (mut reader, mut rows) = (Rows::new(head, encoding, delimiter), Vec::new());
        // A fault further down is reported when the data is read.
        while let Ok(Some(row)) = reader.next_row() {
            if row.cells.len() > MAX_COLUMNS {
                return Err(format!(
                    "line {} is beyond the limit of {MAX_COLUMNS} columns",
                    row.line
                ));
            }
            let cells: Vec<String> = row
                .cells
                .iter()
                .map(|cell| clean(cell).to_owned())
                .collect();
            rows.push((row.line, cells));
            if rows.len() == HEAD_ROWS {
                break;
            }
        }
        let times: Vec<_> = rows
            .iter()
            .map(|(_, cells)| TimeColumns::of(cells).filter(|_| cells.len() > 1))
            .collect();
        let Some(time) = commonest(&times.iter().copied().flatten().collect::<Vec<_>>()) else {
            return Ok(None);
        };
        let timed: Vec<usize> = (0..rows.len())
            .filter(|&row| times[row] == Some(time))
            .collect();
        let has_number = |&&row: &&usize| {
            let mut cells = rows[row].1.iter().enumerate();
            cells.any(|(column, cell)| !time.includes(column) && is_number(cell))
        };
        // A title such as "Exported,2026-01-05 10:00" has a time too, but no number.
        let mut first = timed
            .iter()
            .find(has_number)
            .or(timed.first())
            .map_or(0, |&row| row);
        while first > 0 && times[first - 1] == Some(time) {
            first -= 1;
        }
        let score = (timed.len(), timed.iter().filter(has_number).count());
        Ok(Some(Self {
            delimiter,
            rows,
            time,
            first,
            score,
        }))
    }

    /// The columns' names, and the indices of the header and of the first row after it.
    fn header(&self) -> (Vec<String>, usize, usize) {
        let filled = |row: usize| self.rows[row].1.iter().filter(|cell| !cell.is_empty());
        let is_units = |row| {
            let bare =
                |cell: &String| unit_in_name(cell) == Some(cell.trim_matches(['(', ')', '[', ']']));
            filled(row).any(bare) || filled(row).all(|cell| cell == "-")
        };
        let is_header = |&row: &usize| {
            let cells = &self.rows[row].1;
            (filled(row).count() > 1 || cells.len() > 1 && cells[0].is_empty())
                && !cells
                    .iter()
                    .any(|cell| is_number(cell) || time::parse(cell).is_some())
        };
        let Some(last) = (0..self.first).rev().find(is_header) else {
            let width = self.rows[self.first].1.len();
            let names = (1..=width).map(|number| format!("column {number}"));
            return (names.collect(), self.first, self.first);
        };
        let cells = &self.rows[last].1;
        let above = last
            .checked_sub(1)
            .filter(|&row| is_units(last) && filled(row).count() == cells.len() && is_header(&row));
        let names = match above {
            Some(row) => {
                let pairs = self.rows[row].1.iter().zip(cells);
                pairs
                    .map(|(name, unit)| {
                        format!("{name} {}", unit.trim_matches('-'))
                            .trim()
                            .to_owned()
                    })
                    .collect()
            }
            None => cells.clone(),
        };
        (names, above.unwrap_or(last), last + 1)
    }

    fn has_numbers(&self, column: usize) -> bool {
        let mut cells = self.rows[self.first..]
            .iter()
            .filter_map(|(_, cells)| cells.get(column));
        !self.time.includes(column) && cells.any(|cell| is_number(cell))
    }
}

/// Names compare without case, and whatever separates their words.
fn plain(name: &str) -> String {
    let words = name
        .split(|c: char| !c.is_alphanumeric())
        .filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").to_lowercase()
}

impl Layout {
    pub(super) fn detect(head: &[u8], options: &Options) -> Result<Self, String> {
        let encoding = decode::encoding(head)?;
        let mut tables = Vec::new();
        // On a tie the last wins: commas may be decimal ones.
        for delimiter in *b",|\t;" {
            tables.extend(Table::split(head, encoding, delimiter)?);
        }
        let Some(table) = tables.into_iter().max_by_key(|table| table.score) else {
            return Err(no_data(head, encoding));
        };
        let (names, header, first) = table.header();
        let named = |wanted: &[&str]| {
            names
                .iter()
                .position(|name| wanted.contains(&&*plain(name)))
        };
        let entity = named(&["entity_id", "statistic_id"]);
        let mut wanted_entity = options.entity.clone();
        if wanted_entity.is_some() && entity.is_none() {
            return Err("has no entity_id column for --entity to choose from; use --column".into());
        }
        let state = entity.and(named(&["state"]));
        let (power, guessed) = match (&options.column, state) {
            (Some(wanted), _) => match (find_column(&names, wanted), state) {
                // To a user, the entities of an export are its columns.
                (Err(_), Some(state)) if wanted.contains('.') && wanted_entity.is_none() => {
                    wanted_entity = Some(wanted.clone());
                    (state, false)
                }
                (found, _) => (found?, false),
            },
            (None, Some(state)) => (state, false),
            (None, None) => guess_column(&table, &names)?,
        };
        if table.time.includes(power) {
            return Err(format!(
                "{} holds the time; give the power's name with --column",
                quoted(&names[power])
            ));
        }
        Ok(Self {
            encoding,
            delimiter: table.delimiter,
            first_line: table.rows[first].0,
            title_rows: header as u64,
            time: table.time,
            power,
            guessed,
            unit: named(&["unit", "unit_of_measurement", "einheit", "eenheid"]),
            entity,
            wanted_entity,
            names,
        })
    }
}

fn no_data(head: &[u8], encoding: &'static Encoding) -> String {
    let text = encoding.decode(head).0;
    let lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
    match lines.take(5).last() {
        None => "is empty".into(),
        Some(line) => format!(
            "none of its first rows, such as {}, has a date with a time and a power; expected rows like \
             2026-01-05 17:24:00,4216 with commas, semicolons, tabs or bars between the columns",
            quoted(line)
        ),
    }
}

fn find_column(names: &[String], wanted: &str) -> Result<usize, String> {
    let without_unit = |name: &str| {
        let name = plain(name);
        let stem = unit_in_name(&name).and_then(|unit| name.strip_suffix(unit));
        plain(stem.unwrap_or(&name))
    };
    let rules: [&dyn Fn(&str) -> bool; 3] = [
        &|name| name == wanted,
        &|name| plain(name) == plain(wanted),
        &|name| without_unit(name) == plain(wanted),
    ];
    for rule in rules {
        let found: Vec<usize> = (0..names.len())
            .filter(|&column| rule(&names[column]))
            .collect();
        match found[..] {
            [] => {}
            [column] => return Ok(column),
            [first, second, ..] => {
                return Err(format!(
                    "columns {} and {} are both named {}; give the number, as in --column {0}",
                    first + 1,
                    second + 1,
                    quoted(wanted)
                ));
            }
        }
    }
    match wanted.parse::<usize>() {
        Ok(number) if (1..=names.len()).contains(&number) => Ok(number - 1),
        _ => Err(format!(
            "has no column {} for --column, only {}{}",
            quoted(wanted),
            listed(names),
            nearest(wanted, names.iter().map(String::as_str)).escape_debug()
        )),
    }
}

/// Gives the column, and whether there were others.
fn guess_column(table: &Table, names: &[String]) -> Result<(usize, bool), String> {
    let numeric: Vec<usize> = (0..names.len())
        .filter(|&column| table.has_numbers(column))
        .collect();
    let sounds_like_power = |&column: &usize| {
        let name = plain(&names[column]);
        let has = |words: &[&str]| words.iter().any(|word| name.contains(word));
        let by_unit = unit_in_name(&names[column]).map(|unit| Unit::parse(unit).is_ok());
        by_unit.unwrap_or_else(|| has(&["power", "leistung", "vermogen"]))
            && !has(&["reactive", "apparent", "factor", "blind", "schein"])
    };
    let likely: Vec<usize> = numeric.iter().copied().filter(sounds_like_power).collect();
    match (&numeric[..], &likely[..]) {
        (&[column], _) => Ok((column, false)),
        (_, &[column]) => Ok((column, true)),
        ([], _) => Err(format!(
            "its first rows have no numbers; name the power among {} with --column",
            listed(names)
        )),
        _ => Err(format!(
            "the power could be in {}; choose with --column",
            listed(numeric.iter().map(|&column| &names[column]))
        )),
    }
}
