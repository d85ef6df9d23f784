//! Everything that is measured of the building, and whether it can be trusted just now.

use super::meter::Meter;
use super::reading::{self, Reading};
use super::reason::Problem;
use super::settings::{LoadSettings, Measured, MeterKind, Settings, Wiring};
use super::stillness::{Glance, Stillness};

/// By default a meter is believed up to this: more than a house connection of 3 × 63 A carries.
const LEAST_BOUND_W: f64 = 50_000.0;
/// A meter is frozen if its value has not moved although the loads have, by this much.
const NOTICEABLE_W: f64 = 200.0;
/// The same for currents, which many meters give in whole amperes.
const NOTICEABLE_A: f64 = 2.0;
/// Even a coarse counter steps within this time while a large load runs.
const LONG_REST_S: f64 = 180.0;
/// How far a power may be from current times nominal voltage, and still belong to that current.
const MATCH: std::ops::RangeInclusive<f64> = 0.6..=1.15;

#[derive(Debug)]
pub(super) struct Senses {
    pub(super) meters: Vec<Meter>,
    pub(super) currents: Vec<Reading>,
    pub(super) phase_powers: Vec<Reading>,
    pub(super) still_power: Stillness,
    pub(super) still_currents: Stillness,
    /// The meter has been below zero, so zero is no value for it to rest at.
    shows_export: bool,
    /// What the loads have added since the meter last moved, and it does not show.
    pub(super) unseen_w: f64,
    /// After an outage of a link, stale readings are awaited until this time. They get that once.
    grace_until_s: Option<f64>,
}

/// The most that the building's power is taken to be, unless a reading has a range of its own.
pub(super) fn bound_w(settings: &Settings) -> f64 {
    let setpoint_w = settings.setpoints_w.iter().copied().fold(0.0, f64::max);
    let loads_w: f64 = settings.loads.iter().map(|load| load.rated_w).sum();
    let fuse_w = settings.fuse.power_w.unwrap_or(0.0);
    LEAST_BOUND_W
        .max(10.0 * setpoint_w)
        .max(2.0 * (loads_w + fuse_w))
}

/// The longest time between reports, of the readings that repeat an equal value.
fn rhythm_s<'a>(readings: impl Iterator<Item = &'a Reading>) -> f64 {
    let repeating = readings.filter(|reading| !reading.is_on_change());
    repeating.map(|r| r.rhythm_s).fold(0.0, f64::max)
}

impl Senses {
    pub(super) fn new(settings: &Settings, now_s: f64) -> Self {
        let bound_w = bound_w(settings);
        let reading =
            |measured, bound| Reading::new(settings.gauges.get(&measured), bound, settings, now_s);
        let setpoint_w = settings.setpoints_w.first().copied().unwrap_or(1.0);
        let meter = |(index, kind): (usize, &MeterKind)| {
            Meter::new(*kind, reading(Measured::Power(index), bound_w), setpoint_w)
        };
        let phases = 0..settings.fuse.measured_phases;
        let bound_a = 5.0 * settings.fuse.current_a.unwrap_or(0.0);
        Self {
            meters: settings.meters.iter().enumerate().map(meter).collect(),
            currents: phases
                .clone()
                .map(|phase| reading(Measured::Current(phase), bound_a))
                .collect(),
            phase_powers: phases
                .map(|phase| reading(Measured::PhasePower(phase), bound_w))
                .collect(),
            still_power: Stillness::default(),
            still_currents: Stillness::default(),
            shows_export: false,
            unseen_w: 0.0,
            grace_until_s: None,
        }
    }

    /// Carries on with the same meters and loads.
    pub(super) fn take_over_doubts(&mut self, old: &Self) {
        (self.still_power, self.still_currents) = (old.still_power, old.still_currents);
        (self.shows_export, self.grace_until_s) = (old.shows_export, old.grace_until_s);
    }

    fn of_meters(&self) -> impl Iterator<Item = &Reading> + Clone {
        self.meters.iter().map(|meter| &meter.reading)
    }

    /// The readings that decisions depend on.
    pub(super) fn needed(&self) -> impl Iterator<Item = &Reading> + Clone {
        self.of_meters().chain(&self.currents)
    }

    pub(super) fn needed_mut(&mut self) -> impl Iterator<Item = &mut Reading> {
        let of_meters = self.meters.iter_mut().map(|meter| &mut meter.reading);
        of_meters.chain(&mut self.currents)
    }

    /// When the building's power ceases to be known, unless a meter speaks before.
    pub(super) fn expiry_s(&self) -> f64 {
        match self.still_power.frozen {
            true => f64::NEG_INFINITY,
            false => self
                .of_meters()
                .map(Reading::expiry_s)
                .fold(f64::INFINITY, f64::min),
        }
    }

    /// The power of the meters that give a power, and of those that send pulses.
    pub(super) fn split_w(&self, now_s: f64) -> (f64, f64) {
        let (mut sampled_w, mut pulsed_w) = (0.0, 0.0);
        for meter in &self.meters {
            match meter.kind {
                MeterKind::Pulses { .. } => pulsed_w += meter.power_w(now_s),
                _ => sampled_w += meter.power_w(now_s),
            }
        }
        (sampled_w, pulsed_w)
    }

    /// The sum of the meters, unless one of them is stale.
    pub(super) fn power_w(&self, now_s: f64) -> Option<f64> {
        let (sampled_w, pulsed_w) = self.split_w(now_s);
        (now_s <= self.expiry_s()).then_some(sampled_w + pulsed_w)
    }

    pub(super) fn is_stale(&self, now_s: f64) -> bool {
        self.is_frozen() || self.needed().any(|reading| reading.fresh(now_s).is_none())
    }

    /// Only readings that have yet to speak for the first time are missing.
    pub(super) fn is_starting(&self, now_s: f64) -> bool {
        let is_excused =
            |reading: &Reading| reading.fresh(now_s).is_some() || reading.is_awaited(now_s);
        self.is_stale(now_s) && !self.is_frozen() && self.needed().all(is_excused)
    }

    /// Readings are missing, and it is too early to give them up.
    pub(super) fn is_waiting(&self, now_s: f64) -> bool {
        let has_grace = self.grace_until_s.is_some_and(|until_s| now_s <= until_s);
        self.is_starting(now_s) || (has_grace && self.is_stale(now_s) && !self.is_frozen())
    }

    /// The last word of a needed reading was not believed.
    pub(super) fn has_outlier(&self) -> bool {
        self.needed().any(|reading| reading.refused.is_some())
    }

    pub(super) fn shown_until_s(&self, now_s: f64) -> f64 {
        let of_currents = reading::shown_until_s(self.currents.iter(), now_s);
        reading::shown_until_s(self.of_meters(), now_s).min(of_currents)
    }

    pub(super) fn give_grace(&mut self, now_s: f64) {
        let longest_s = self.needed().map(Reading::lifetime_s).fold(0.0, f64::max);
        self.grace_until_s.get_or_insert(now_s + longest_s);
    }

    fn is_frozen(&self) -> bool {
        self.still_power.frozen || self.still_currents.frozen
    }

    /// The limiter changes a load's power. So far, the meter may show up to `loads_w` of the loads.
    pub(super) fn note_step(&mut self, loads_w: f64) {
        if let (Some(first), 0) = (&mut self.still_power.first, self.still_power.steps) {
            first.witness_w = loads_w;
        }
        self.still_power.steps = self.still_power.steps.saturating_add(1);
    }

    /// Compares the readings with `loads_w`, what they should show of the loads by now.
    pub(super) fn watch(&mut self, loads_w: f64, settings: &Settings, now_s: f64) {
        if let Some(until_s) = self.grace_until_s
            && self.needed().all(|reading| reading.expiry_s() > until_s)
        {
            self.grace_until_s = None;
        }
        self.unseen_w = 0.0;
        if self.needed().any(|reading| reading.fresh(now_s).is_none()) {
            self.still_power.interrupt();
            return self.still_currents.interrupt();
        }
        self.watch_power(loads_w, now_s);
        self.watch_currents(loads_w, settings, now_s);
    }

    fn watch_power(&mut self, loads_w: f64, now_s: f64) {
        let (mut sampled_w, mut counted_ws) = (0.0, 0.0);
        for meter in &self.meters {
            match meter.kind {
                MeterKind::Power => sampled_w += meter.power_w(now_s),
                MeterKind::Counter { .. } => counted_ws += meter.total_ws(),
                MeterKind::Pulses { .. } => return,
            }
        }
        self.shows_export |= sampled_w < 0.0;
        let values = [sampled_w, counted_ws, 0.0];
        let noticeable_w = if self.may_rest(values) {
            f64::INFINITY
        } else {
            NOTICEABLE_W
        };
        let glance = Glance {
            values,
            witness_w: loads_w,
            at_s: now_s,
        };
        let lag_s = now_s - reading::shown_until_s(self.of_meters(), now_s);
        self.still_power
            .watch(glance, noticeable_w, lag_s, rhythm_s(self.of_meters()));
        if let Some(first) = self
            .still_power
            .first
            .filter(|_| self.still_power.steps > 0)
        {
            let (power_w, _) = self.split_w(now_s);
            self.unseen_w = (sampled_w + loads_w - first.witness_w - power_w).max(0.0);
        }
    }

    /// What a meter that may rest has not shown for long.
    pub(super) fn lasting_unseen_w(&self, now_s: f64) -> Option<f64> {
        let first = self.still_power.first?;
        (self.may_rest(first.values) && now_s > first.at_s + LONG_REST_S).then_some(self.unseen_w)
    }

    /// A counter, and a meter that knows no export, rest for as long as the sun covers the loads.
    fn may_rest(&self, [sampled_w, counted_ws, _]: [f64; 3]) -> bool {
        counted_ws != 0.0 || (sampled_w == 0.0 && !self.shows_export)
    }

    /// Three currents must follow the building's power, and fewer must follow the loads.
    fn watch_currents(&mut self, loads_w: f64, settings: &Settings, now_s: f64) {
        let phases = self.currents.len();
        let is_on_them = |load: &LoadSettings| {
            matches!(load.wiring, Wiring::Phases(_)) && load.wiring.lies_within(phases)
        };
        let (power_w, _) = self.split_w(now_s);
        let witness_w = match phases {
            3 => power_w,
            1 | 2 if settings.loads.iter().all(is_on_them) => loads_w,
            _ => {
                self.still_currents = Stillness::default();
                return;
            }
        };
        let values = [0, 1, 2].map(|phase| self.currents.get(phase).map_or(0.0, |c| c.value));
        // Without a sign, an export may look like an import of the same size.
        let witness_w = witness_w.abs();
        let lag_s = now_s - reading::shown_until_s(self.currents.iter(), now_s);
        let noticeable_w = NOTICEABLE_A * settings.voltage_v * phases as f64;
        self.still_currents.steps = if phases == 3 { u32::MAX } else { 1 };
        let glance = Glance {
            values,
            witness_w,
            at_s: now_s,
        };
        self.still_currents
            .watch(glance, noticeable_w, lag_s, rhythm_s(self.currents.iter()));
    }

    /// A phase's current, negative for export. Most meters give no sign, so it comes from a power.
    pub(super) fn current_a(&self, phase: usize, settings: &Settings, now_s: f64) -> Option<f64> {
        let current_a = self.currents.get(phase)?.fresh(now_s)?;
        let is_unsigned = self.currents.iter().all(|current| current.value >= 0.0);
        let exports = is_unsigned && self.exports(phase, settings, now_s) == Some(true);
        Some(if exports { -current_a } else { current_a })
    }

    fn exports(&self, phase: usize, settings: &Settings, now_s: f64) -> Option<bool> {
        let apparent_w = |phase: usize| self.currents[phase].value * settings.voltage_v;
        // A power that is far smaller than its current is from another moment, or mostly reactive.
        let is_export_of = |power_w: f64, phase| -power_w >= MATCH.start() * apparent_w(phase);
        if let Some(power_w) = self.phase_powers[phase].fresh(now_s) {
            return Some(is_export_of(power_w, phase));
        }
        let total_w = self.power_w(now_s)?;
        let phases = 0..self.currents.len();
        let matches = |phase: usize| {
            MATCH.contains(&(self.meters[phase].power_w(now_s).abs() / apparent_w(phase)))
        };
        if self.meters.len() == 3 && phases.len() == 3 && phases.clone().all(matches) {
            return Some(self.meters[phase].power_w(now_s) < 0.0);
        }
        // The total says something only if no unmeasured phase can be the one that exports.
        let is_measured = settings
            .loads
            .iter()
            .all(|load| load.wiring.lies_within(phases.len()));
        let all_w: f64 = phases.map(apparent_w).sum();
        let by_others_w = MATCH.end() * (all_w - apparent_w(phase));
        let is_explained = is_measured && -total_w <= MATCH.end() * all_w;
        Some(is_explained && -total_w > by_others_w && is_export_of(total_w, phase))
    }

    pub(super) fn problems(&self, now_s: f64) -> impl Iterator<Item = Problem<'_>> {
        let stale = self
            .needed()
            .filter(move |r| r.fresh(now_s).is_none() && !r.is_awaited(now_s));
        let stale = stale.map(|reading| match reading.refused {
            Some(value) => Problem::Implausible {
                reading: &reading.name,
                value,
            },
            None => Problem::Stale {
                reading: &reading.name,
            },
        });
        let power = self.still_power.frozen_values();
        stale
            .chain(power.map(|[power_w, ..]| Problem::Frozen { power_w }))
            .chain(
                self.still_currents
                    .frozen
                    .then_some(Problem::FrozenCurrents),
            )
    }
}
