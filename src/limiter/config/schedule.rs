//! Spans of local time: by weekday, on every day, or by date.

use jiff::civil::{DateTime, Time, Weekday};

use crate::limiter::core::{Schedule, Span, WeekSpan};
use crate::toml::{Field, Table};

/// The manual has seven for each load.
const MAX_ENTRIES: usize = 256;

const DAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];

enum Moment {
    Daily(Time),
    Weekly(Weekday, Time),
    Dated(DateTime),
}

/// `6:00` or `06:00`; `24:00` is midnight.
pub(super) fn time_of_day(text: &str) -> Option<Time> {
    match text.trim() {
        "24:00" => Some(Time::midnight()),
        text if text.find(':') == Some(1) => format!("0{text}").parse().ok(),
        text if text.find(':') == Some(2) => text.parse().ok(),
        _ => None,
    }
}

fn weekday(text: &str) -> Option<Weekday> {
    let text = text.to_lowercase();
    let index = DAYS
        .iter()
        .position(|day| text.len() >= 2 && day.starts_with(&text))?;
    Weekday::from_monday_zero_offset(index as i8).ok()
}

fn moment(field: &Field<'_>) -> Option<Moment> {
    let text = field.text()?.trim();
    let weekly = || {
        let (day, time) = text.split_once(' ')?;
        let days_later = i64::from(time.trim() == "24:00");
        Some(Moment::Weekly(
            weekday(day)?.wrapping_add(days_later),
            time_of_day(time)?,
        ))
    };
    let dated = || {
        text.parse()
            .ok()
            .filter(|_| text.contains(':'))
            .map(Moment::Dated)
    };
    time_of_day(text)
        .map(Moment::Daily)
        .or_else(weekly)
        .or_else(dated)
        .or_else(|| {
            field.error(format!(
                "{text:?} is not a time; write \"22:00\", \"Mon 10:30\" or \"2026-03-30 07:00\""
            ))
        })
}

/// The spans that `from`, `to` and `days` describe.
pub(super) fn spans(table: &Table<'_>) -> Option<Vec<Span>> {
    let end = |key, example| moment(&table.require(key, example)?);
    let (from, to) = (end("from", "\"Mon 10:30\""), end("to", "\"Mon 11:00\""));
    let days = table.get("days").map(|days| {
        let day = |field: &Field<'_>| {
            weekday(field.text()?).or_else(|| field.error("expected a weekday, such as \"Mon\""))
        };
        days.list().iter().filter_map(day).collect::<Vec<_>>()
    });
    let weekly = |from, to| Span::Weekly(WeekSpan::new(from, to));
    match (from?, to?, days) {
        (Moment::Daily(from), Moment::Daily(to), days) => {
            let days = days.unwrap_or_else(|| Weekday::Monday.cycle_forward().take(7).collect());
            let span =
                |day: Weekday| weekly((day, from), (if to > from { day } else { day.next() }, to));
            Some(days.into_iter().map(span).collect())
        }
        (.., Some(_)) => table.error("with days, from and to are times of day, such as \"22:00\""),
        (Moment::Weekly(from_day, from), Moment::Weekly(to_day, to), None) => {
            if (from_day, from) == (to_day, to) {
                return table.error("from and to are the same");
            }
            Some(vec![weekly((from_day, from), (to_day, to))])
        }
        (Moment::Dated(from), Moment::Dated(to), None) if from < to => {
            Some(vec![Span::dated(from, to)])
        }
        (Moment::Dated(_), Moment::Dated(_), None) => table.error("to must be later than from"),
        _ => table.error(
            "from and to must both be times of day, both have a weekday, or both have a date",
        ),
    }
}

/// A list of tables, each with a span and with `keys` from which `value` reads what applies.
pub(super) fn read<T: Copy>(
    field: &Field<'_>,
    keys: &[&str],
    value: impl Fn(&Table<'_>) -> Option<T>,
) -> Schedule<T> {
    let entries = field.list();
    if entries.len() > MAX_ENTRIES {
        field.report(format!(
            "{} entries, and the limit is {MAX_ENTRIES}",
            entries.len()
        ));
        return Schedule::default();
    }
    let mut found: Vec<(usize, Span, T)> = Vec::new();
    for (entry, number) in entries.iter().zip(1..) {
        let Some(table) = entry.table(&[&["from", "to", "days"], keys].concat()) else {
            continue;
        };
        let (Some(spans), Some(value)) = (spans(&table), value(&table)) else {
            continue;
        };
        let clash = found
            .iter()
            .find(|(_, other, _)| spans.iter().any(|span| span.conflicts_with(*other)));
        if let Some((other, ..)) = clash {
            entry.report(format!(
                "entry {number} overlaps entry {other}; shorten one of them"
            ));
        }
        found.extend(spans.into_iter().map(|span| (number, span, value)));
    }
    Schedule(
        found
            .into_iter()
            .map(|(_, span, value)| (span, value))
            .collect(),
    )
}
