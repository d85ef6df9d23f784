//! Every point that the limiter uses, listed for people.

use std::ops::RangeInclusive;

use super::{Contact, LimiterConfig, Measure, Meter, Output};
use crate::hub::adapter::PointRef;

/// Hardly any building takes or gives less for long.
const LEAST_BUILDING_W: f64 = 30.0;

pub(crate) struct Usage<'a> {
    /// Its key within `[limiter]`.
    pub(crate) key: String,
    pub(crate) point: &'a PointRef,
    pub(crate) kind: UsageKind,
}

pub(crate) enum UsageKind {
    Reading {
        /// From the point's unit to watts or amperes.
        factor: f64,
        /// For a power: the sizes that would be no surprise.
        likely_w: Option<RangeInclusive<f64>>,
    },
    Other,
}

impl LimiterConfig {
    pub(crate) fn usages(&self) -> Vec<Usage<'_>> {
        fn reading(
            measure: &Measure,
            likely_w: Option<RangeInclusive<f64>>,
        ) -> (&PointRef, UsageKind) {
            let factor = measure.factor;
            (&measure.from, UsageKind::Reading { factor, likely_w })
        }
        fn contact(contact: &Option<Contact>) -> Option<(&PointRef, UsageKind)> {
            Some((&contact.as_ref()?.from, UsageKind::Other))
        }
        fn output(output: &Option<Output>) -> Option<(&PointRef, UsageKind)> {
            Some((&output.as_ref()?.to, UsageKind::Other))
        }
        let mut usages = Vec::new();
        let mut add = |key: &str, found: Option<_>| {
            let key = key.into();
            usages.extend(found.map(|(point, kind)| Usage { key, point, kind }));
        };
        let setpoint_w = self
            .settings
            .setpoints_w
            .iter()
            .copied()
            .fold(0.0, f64::max);
        let least_w = LEAST_BUILDING_W.max(setpoint_w / 200.0);
        for meter in &self.meters {
            let found = match meter {
                Meter::Power(power) => reading(power, Some(least_w..=1000.0 * least_w)),
                Meter::Pulses { from, .. } => (from, UsageKind::Other),
            };
            add("power", Some(found));
        }
        for current in &self.fuse_currents {
            add("fuse.currents", Some(reading(current, None)));
        }
        add("tariff_input", contact(&self.tariff_input));
        add("sync", contact(&self.sync_input));
        add("master_off", contact(&self.master_off));
        add("problem_output", output(&self.problem_output));
        for (load, settings) in self.loads.iter().zip(&self.settings.loads) {
            let key = |key| format!("load.{}.{key}", load.name);
            let running_w = 0.1 * settings.rated_w..=3.0 * settings.rated_w;
            add(&key("output"), output(&load.switch));
            add(&key("current"), output(&load.current));
            add(
                &key("power"),
                load.power.as_ref().map(|p| reading(p, Some(running_w))),
            );
            add(&key("forcing"), contact(&load.forcing));
        }
        usages
    }
}
