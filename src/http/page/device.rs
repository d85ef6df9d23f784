//! A device as a card of everyday values, and as the list of all its points.

use maud::{Markup, html};

use super::{Tone, badge, words};
use crate::http::{error_count, is_online, response_ms};
use crate::hub::Source;
use crate::model::{Category, Point, StateClass, Value};

/// The last word of a label that puts its point in a column, and that column's heading.
const COLUMNS: [(&str, &str); 4] = [("L1", "L1"), ("L2", "L2"), ("L3", "L3"), ("total", "Total")];
/// A user's profile may call hundreds of points everyday ones.
const MAX_CARD_VALUES: usize = 80;

/// One quantity across the phases.
struct Row<'a> {
    label: &'a str,
    unit: Option<&'a str>,
    cells: [Option<String>; 4],
}

pub(super) fn link(source: &Source) -> String {
    let mut query = form_urlencoded::Serializer::new(String::new());
    format!(
        "?{}",
        query.append_pair("device", &source.identity.name).finish()
    )
}

/// The points that `wanted` accepts, each with its present value.
fn values(source: &Source, wanted: impl Fn(&Point) -> bool) -> Vec<(&Point, Value)> {
    let online = is_online(source);
    let points = source.points.iter().enumerate();
    points
        .filter(|(_, point)| point.has_state() && wanted(point))
        .map(|(at, point)| {
            (
                &**point,
                source.value(at).filter(|_| online).unwrap_or_default(),
            )
        })
        .collect()
}

pub(super) fn card(source: &Source) -> Markup {
    let mut everyday = values(source, |point| {
        point.everyday && point.category == Category::Primary
    });
    everyday.truncate(MAX_CARD_VALUES);
    let (rows, others) = by_phase(&everyday);
    html! {
        article.card {
            div.heading { h3 { (source.identity.label) } (state(source)) }
            (health(source))
            @if is_online(source) {
                @if !rows.is_empty() { (phase_table(&rows)) }
                dl.values {
                    @for (point, value) in others {
                        div { dt { (point.label) } dd { (words::with_unit(point, value)) } }
                    }
                }
            }
            a.more href=(link(source)) aria-label={ "All values of " (source.identity.label) } {
                "All values"
            }
        }
    }
}

pub(super) fn details(source: &Source) -> Markup {
    html! {
        section.card.narrow {
            div.heading { h2 { (source.identity.label) } (state(source)) }
            (health(source))
            (all_points(source))
        }
    }
}

fn state(source: &Source) -> Markup {
    match source.online() {
        Some(true) => badge(Tone::Good, "Online"),
        Some(false) => badge(Tone::Bad, "Offline"),
        None => badge(Tone::Plain, "Starting"),
    }
}

fn health(source: &Source) -> Markup {
    let errors = error_count(source);
    let alarms = values(source, |point| {
        point.device_class.as_deref() == Some("problem")
    });
    html! {
        p.note {
            (source.identity.model) " on " (source.identity.bus.as_deref().unwrap_or_default())
            " · " (errors) @if errors == 1.0 { "\u{a0}error" } @else { "\u{a0}errors" }
            @if let Some(ms) = response_ms(source) {
                " · answers\u{a0}in\u{a0}" (words::fixed(ms, (ms < 10.0).into())) "\u{a0}ms"
            }
        }
        ul.problems {
            @if source.online() == Some(false) { li { "It does not answer. The log says why." } }
            @for (point, value) in alarms { @if value == Value::Flag(true) { li { (point.label) } } }
        }
    }
}

/// Sorts values into rows of phases, and the rest.
fn by_phase<'a>(values: &'a [(&'a Point, Value)]) -> (Vec<Row<'a>>, Vec<&'a (&'a Point, Value)>) {
    let (mut rows, mut others) = (Vec::<Row<'_>>::new(), Vec::new());
    for entry @ (point, value) in values {
        let (label, last) = point.label.rsplit_once(' ').unwrap_or_default();
        let Some(column) = COLUMNS.iter().position(|(word, _)| *word == last) else {
            others.push(entry);
            continue;
        };
        // Four counters side by side are too wide for a phone, and their total is what is read.
        if let Some(StateClass::Total | StateClass::TotalIncreasing) = point.state_class {
            let total = format!("{label} total");
            if point.label == total || values.iter().all(|(other, _)| other.label != total) {
                others.push(entry);
            }
            continue;
        }
        let unit = point.unit.as_deref();
        let fits =
            |row: &Row<'_>| (row.label, row.unit, &row.cells[column]) == (label, unit, &None);
        let at = rows.iter().position(fits).unwrap_or_else(|| {
            let cells = Default::default();
            rows.push(Row { label, unit, cells });
            rows.len() - 1
        });
        rows[at].cells[column] = Some(words::bare(point, value));
    }
    (rows, others)
}

fn phase_table(rows: &[Row<'_>]) -> Markup {
    let is_used = |column: &usize| rows.iter().any(|row| row.cells[*column].is_some());
    let columns: Vec<usize> = (0..COLUMNS.len()).filter(is_used).collect();
    html! {
        div.scroll {
            table.phases {
                thead { tr { td {} @for &column in &columns { th scope="col" { (COLUMNS[column].1) } } } }
                tbody {
                    @for row in rows {
                        tr {
                            th scope="row" {
                                (row.label)
                                @if let Some(unit) = row.unit { " " span.note { (unit) } }
                            }
                            @for &column in &columns {
                                td { (row.cells[column].as_deref().unwrap_or_default()) }
                            }
                        }
                    }
                }
            }
        }
    }
}

pub(super) fn all_points(source: &Source) -> Markup {
    let groups = [
        ("Values", Category::Primary),
        ("Settings", Category::Config),
        ("Diagnostics", Category::Diagnostic),
    ];
    html! {
        @for (heading, category) in groups {
            @let values = values(source, |point| point.category == category);
            @if !values.is_empty() {
                h3.group { (heading) }
                dl.values.all {
                    @for (point, value) in values {
                        div {
                            dt { (point.label) " " code.note { (point.name) } }
                            dd { (words::with_unit(point, &value)) }
                        }
                    }
                }
            }
        }
    }
}
