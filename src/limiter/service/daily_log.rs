//! The daily log as users get it: JSON on MQTT, and CSV from the command line.

use std::io;
use std::path::Path;

use jiff::{Timestamp, civil::Date, tz::TimeZone};
use serde::Serialize;

use super::store;
use crate::limiter::core::DayRecord;

const COLUMNS: [&str; 9] = [
    "date",
    "average_w",
    "average_within_setpoint_2_w",
    "peak_w",
    "peak_time",
    "setpoint_w",
    "setpoint_2_w",
    "energy_kwh",
    "observed_hours",
];

/// In the order of `COLUMNS`.
#[derive(Serialize)]
struct Row {
    date: Date,
    average_w: i64,
    average_within_setpoint_2_w: i64,
    peak_w: i64,
    peak_time: String,
    setpoint_w: i64,
    setpoint_2_w: Option<i64>,
    energy_kwh: f64,
    observed_hours: f64,
}

pub(super) fn local_time(at: Timestamp, zone: &TimeZone) -> String {
    format!("{:.0}", at.display_with_offset(zone.to_offset(at)))
}

fn rows(days: &[DayRecord], zone: &TimeZone) -> Vec<Row> {
    let whole = |power_w: f64| power_w.round() as i64;
    let row = |day: &DayRecord| Row {
        date: day.date,
        average_w: whole(day.average_w()),
        average_within_setpoint_2_w: whole(day.average_within_setpoint_2_w()),
        peak_w: whole(day.peak_w),
        peak_time: local_time(day.peak_at, zone),
        setpoint_w: whole(day.setpoint_w),
        setpoint_2_w: day.setpoint_2_w.map(whole),
        energy_kwh: day.energy_wh.round() / 1000.0,
        observed_hours: (day.observed_s / 36.0).round() / 100.0,
    };
    let mut rows: Vec<Row> = days.iter().map(row).collect();
    rows.sort_by_key(|row| row.date);
    rows
}

pub(super) fn json(days: &[DayRecord], zone: &TimeZone) -> String {
    serde_json::to_string(&rows(days, zone)).unwrap_or_default()
}

/// Reads the log that a limiter, running or not, keeps in `state_dir`.
pub(crate) fn read(state_dir: &Path) -> Result<Vec<DayRecord>, String> {
    let loaded = store::load(state_dir);
    if let Some((path, why)) = loaded.damaged.first() {
        return Err(format!("cannot use {}: {why}", path.display()));
    }
    if loaded.state.is_none() && loaded.days.is_empty() {
        return Err(format!(
            "no limiter has saved its state in {}; set state_dir to the folder that `peakbridge run` uses",
            state_dir.display()
        ));
    }
    Ok(loaded.days)
}

pub(crate) fn write_csv(
    days: &[DayRecord],
    zone: &TimeZone,
    out: impl io::Write,
) -> io::Result<()> {
    // The header is written by hand, so that an empty log has one too.
    let mut writer = csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(out);
    writer.write_record(COLUMNS)?;
    for row in rows(days, zone) {
        writer.serialize(row)?;
    }
    writer.flush()
}
