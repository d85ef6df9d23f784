//! `daily_energy` and `window`: what a load asks for in a replay.

use jiff::civil::Time;

use super::schedule::time_of_day;
use crate::toml::Table;

/// The energy that a load wants once a day, between two local times.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct DailyNeed {
    pub(crate) energy_wh: f64,
    pub(crate) from: Time,
    /// On the next day, unless it is later than `from`.
    pub(crate) to: Time,
}

pub(super) fn read(load: &Table<'_>) -> Option<DailyNeed> {
    let Some(energy) = load.get("daily_energy") else {
        return load
            .get("window")?
            .error("needs daily_energy, such as \"6 kWh\"");
    };
    let energy_wh = energy.quantity(&[("Wh", 1.0), ("kWh", 1e3), ("MWh", 1e6)], "6 kWh");
    let (from, to) = match load.get("window") {
        None => (Some(Time::midnight()), Some(Time::midnight())),
        Some(field) => {
            let window = field.table(&["from", "to"])?;
            let time = |key| {
                let field = window.require(key, "\"22:00\"")?;
                time_of_day(field.text()?)
                    .or_else(|| field.error("expected a time of day such as \"22:00\""))
            };
            (time("from"), time("to"))
        }
    };
    if energy_wh == Some(0.0) {
        return energy.error("must be above 0 kWh");
    }
    Some(DailyNeed {
        energy_wh: energy_wh?,
        from: from?,
        to: to?,
    })
}
