//! Which points the limiter's readings come from, and which its commands go to.

use std::time::Duration;

use super::Catalog;
use crate::hub::adapter::{PointRef, Purpose, Updates};
use crate::model::Kind;
use crate::toml::{Field, Table};

type Units = &'static [(&'static str, f64)];

pub(super) const WATTS: Units = &[("W", 1.0), ("kW", 1e3), ("MW", 1e6)];
pub(super) const AMPERES: Units = &[("A", 1.0), ("mA", 1e-3)];
pub(super) const WATT_HOURS: Units = &[("Wh", 1.0), ("kWh", 1e3)];

/// A number that is measured.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Measure {
    pub(crate) from: PointRef,
    /// From the point's unit to watts or amperes.
    pub(crate) factor: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Meter {
    Power(Measure),
    /// Each value is a pulse or, with `counter`, the number of pulses so far.
    Pulses {
        from: PointRef,
        energy_wh: f64,
        counter: bool,
    },
}

/// A digital input.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Contact {
    pub(crate) from: PointRef,
    pub(crate) invert: bool,
}

/// A switch, or a current to set.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Output {
    pub(crate) to: PointRef,
    pub(crate) invert: bool,
}

impl Output {
    /// Whether anything can confirm a command.
    pub(crate) fn has_state(&self) -> bool {
        self.to.updates != Updates::Never
    }
}

/// Reads signals, checking them against the devices and against `stale_after`.
pub(super) struct Signals<'a> {
    pub(super) catalog: &'a Catalog<'a>,
    pub(super) stale_after: Duration,
}

impl Signals<'_> {
    pub(super) fn measure(&self, field: &Field<'_>, units: Units) -> Option<Measure> {
        self.measure_with(field, units, &["scale"])
    }

    fn measure_with(&self, field: &Field<'_>, units: Units, keys: &[&str]) -> Option<Measure> {
        let (from, table) = self.catalog.find(field, &Purpose::Reading(units), keys)?;
        let scale = table.and_then(|table| table.number("scale")).unwrap_or(1.0);
        if scale == 0.0 {
            field.report("a scale of 0 would hide every reading");
        }
        let (unit, base) = (from.point.unit.as_ref(), units[0].0);
        let Some(factor) = unit.and_then(|unit| unit.factor_to(&base.into())) else {
            return field.error(format!("{} is not measured in {base}", from.point.name));
        };
        self.check_rate(field, &from)?;
        Some(Measure {
            from,
            factor: factor * scale,
        })
    }

    fn check_rate(&self, field: &Field<'_>, found: &PointRef) -> Option<()> {
        match found.updates {
            Updates::Every(poll) if poll >= self.stale_after => field.error(format!(
                "{} is read only every {}, so it would keep going stale; poll it faster or raise stale_after",
                found.point.name,
                humantime::format_duration(poll)
            )),
            _ => Some(()),
        }
    }

    pub(super) fn meter(&self, field: &Field<'_>) -> Option<Meter> {
        const KEYS: &[&str] = &["scale", "pulse", "transformer_ratio", "counter"];
        let get = |key| field.entry(key);
        let Some(pulse) = get("pulse") else {
            for key in ["transformer_ratio", "counter"].into_iter().filter_map(get) {
                key.report("applies to S0 pulses; add for example pulse = \"1 Wh\"");
            }
            return self.measure_with(field, WATTS, KEYS).map(Meter::Power);
        };
        for key in ["unit", "scale"].into_iter().filter_map(get) {
            key.report("does not apply to S0 pulses; use pulse and transformer_ratio");
        }
        let ratio = get("transformer_ratio").and_then(|ratio| ratio.number());
        let counter = get("counter").and_then(|counter| counter.flag()) == Some(true);
        let purpose = match counter {
            true => Purpose::Counter,
            false => Purpose::Pulses,
        };
        let keys = [KEYS, &["unit"]].concat();
        let (from, _) = self.catalog.find(field, &purpose, &keys)?;
        let energy_wh = pulse.quantity(WATT_HOURS, "1 Wh")? * ratio.unwrap_or(1.0);
        if !(1e-6..=1e9).contains(&energy_wh) {
            return pulse.error("pulse times transformer_ratio must be above 0, and at most 1 GWh");
        }
        let counts = counter && matches!(from.point.kind, Kind::Number(_));
        if !counts && from.updates != Updates::OnReport {
            return field.error(
                "pulses would be missed; name a point or entity that counts them, with counter = true",
            );
        }
        self.check_rate(field, &from)?;
        Some(Meter::Pulses {
            from,
            energy_wh,
            counter,
        })
    }

    pub(super) fn contact(&self, field: &Field<'_>, purpose: &Purpose) -> Option<Contact> {
        let (from, table) = self.catalog.find(field, purpose, &["invert"])?;
        if from.point.kind != Kind::Flag {
            return field.error(format!("{} is not an ON/OFF point", from.point.name));
        }
        Some(Contact {
            from,
            invert: is_inverted(table),
        })
    }

    pub(super) fn switch(&self, field: &Field<'_>) -> Option<Output> {
        let output = self.output(field, &Purpose::Switch, &["invert"])?;
        if output.to.point.kind != Kind::Flag {
            return field.error(format!(
                "{} is not a switch; a charger's current goes under the key current",
                output.to.point.name
            ));
        }
        Some(output)
    }

    pub(super) fn current(&self, field: &Field<'_>) -> Option<Output> {
        let output = self.output(field, &Purpose::Current, &[])?;
        if output.to.point.unit.as_deref() != Some("A") {
            return field.error(format!("{} is not a current in A", output.to.point.name));
        }
        Some(output)
    }

    fn output(&self, field: &Field<'_>, purpose: &Purpose, keys: &[&str]) -> Option<Output> {
        let (to, table) = self.catalog.find(field, purpose, keys)?;
        if !to.point.settable {
            return field.error(format!("{} is read-only", to.point.name));
        }
        Some(Output {
            to,
            invert: is_inverted(table),
        })
    }
}

fn is_inverted(table: Option<Table<'_>>) -> bool {
    table.and_then(|table| table.flag("invert")) == Some(true)
}
