//! The building's power: the sum of power readings and S0 pulse rates.

use super::settings::MeterKind;

/// No building draws a terawatt. Anything beyond is a "no value" code, and could overflow a sum.
const MAX_READING: f64 = 1e12;

/// The time between a meter's reports, until two have come.
const USUAL_GAP_S: f64 = 10.0;
/// A report that has not come after this many gaps had the same value, and so was not sent.
const OVERDUE_GAPS: f64 = 1.5;

/// The latest value of something measured.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) value: f64,
    /// When it was last known to hold.
    pub(super) at_s: f64,
    /// When it was reported, and how long after the report before.
    reported_s: f64,
    gap_s: f64,
}

/// These readings show every change of power from before this time.
///
/// A meter that reports only changes is silent both while nothing changes and until its next
/// report. Its value counts as new once another of the readings has moved, as import and export
/// do together, or once its own report is overdue.
pub(super) fn shown_until_s(readings: impl Iterator<Item = Reading> + Clone) -> f64 {
    let reports = readings.clone().map(|reading| reading.reported_s);
    let newest_s = reports.fold(f64::NEG_INFINITY, f64::max);
    let shown_s = |reading: Reading| match reading.at_s > reading.reported_s {
        true => newest_s.max(reading.at_s - OVERDUE_GAPS * reading.gap_s),
        false => reading.reported_s,
    };
    readings.map(shown_s).fold(f64::INFINITY, f64::min)
}

impl Reading {
    pub(super) const NONE: Self = Self {
        value: 0.0,
        at_s: f64::NEG_INFINITY,
        reported_s: f64::NEG_INFINITY,
        gap_s: USUAL_GAP_S,
    };

    /// Keeps the old reading if `value` is not a usable number.
    pub(super) fn update(&mut self, value: f64, at_s: f64) {
        if value.abs() < MAX_READING {
            if self.reported_s.is_finite() && at_s > self.reported_s {
                self.gap_s = at_s - self.reported_s;
            }
            (self.value, self.at_s, self.reported_s) = (value, at_s, at_s);
        }
    }

    /// Only a value that differs counts as a report.
    pub(super) fn hold(&mut self, value: f64, at_s: f64) {
        match value == self.value && self.reported_s.is_finite() {
            true => self.at_s = at_s,
            false => self.update(value, at_s),
        }
    }

    pub(super) fn since(self, oldest_s: f64) -> Option<f64> {
        (self.at_s >= oldest_s).then_some(self.value)
    }
}

#[derive(Clone, Copy, Debug)]
struct Meter {
    kind: MeterKind,
    power_w: Reading,
    last_pulse_s: Option<f64>,
    /// Pulses that arrived too soon after the last to give a rate.
    bunched_ws: f64,
}

#[derive(Debug)]
pub(super) struct Meters(Vec<Meter>);

impl Meters {
    /// Messages arrive in bursts, so a rate is taken over at least this long.
    const MIN_PULSE_GAP_S: f64 = 1.0;

    pub(super) fn new(kinds: &[MeterKind]) -> Self {
        let meter = |&kind| Meter {
            kind,
            power_w: Reading::NONE,
            last_pulse_s: None,
            bunched_ws: 0.0,
        };
        Self(kinds.iter().map(meter).collect())
    }

    pub(super) fn take_over(&mut self, index: usize, old: &Self, old_index: usize) {
        self.0[index] = old.0[old_index];
    }

    pub(super) fn sample(&mut self, index: usize, power_w: f64, now_s: f64) {
        if let Some(meter) = self.0.get_mut(index) {
            meter.power_w.update(power_w, now_s);
        }
    }

    pub(super) fn reading(&mut self, index: usize) -> Option<&mut Reading> {
        self.0.get_mut(index).map(|meter| &mut meter.power_w)
    }

    pub(super) fn readings(&self) -> impl Iterator<Item = Reading> + Clone {
        self.0.iter().map(|meter| meter.power_w)
    }

    /// Returns the energy that the pulses stand for.
    pub(super) fn pulses(&mut self, index: usize, count: u32, now_s: f64) -> f64 {
        let Some(meter) = self.0.get_mut(index) else {
            return 0.0;
        };
        let MeterKind::Pulses { energy_wh } = meter.kind else {
            return 0.0;
        };
        let energy_ws = energy_wh * 3600.0 * f64::from(count);
        match meter.last_pulse_s {
            // An unchanged counter shows that the meter is alive.
            _ if count == 0 => meter.power_w.update(meter.power_w.value, now_s),
            Some(last_s) if now_s - last_s < Self::MIN_PULSE_GAP_S => meter.bunched_ws += energy_ws,
            Some(last_s) => {
                let gathered_ws = energy_ws + std::mem::take(&mut meter.bunched_ws);
                meter.power_w.update(gathered_ws / (now_s - last_s), now_s);
                meter.last_pulse_s = Some(now_s);
            }
            None => meter.last_pulse_s = Some(now_s),
        }
        energy_ws
    }

    /// When the meter heard from longest ago last spoke.
    pub(super) fn oldest_s(&self) -> f64 {
        self.0
            .iter()
            .map(|meter| meter.power_w.at_s)
            .fold(f64::INFINITY, f64::min)
    }

    /// The power of the meters that report power, and of those that send pulses.
    pub(super) fn split_w(&self, now_s: f64) -> (f64, f64) {
        let (mut sampled_w, mut pulsed_w) = (0.0, 0.0);
        for meter in &self.0 {
            match (meter.kind, meter.last_pulse_s) {
                (MeterKind::Pulses { energy_wh }, Some(last_s)) => {
                    // Once the next pulse is overdue, the power falls as 1/t (ECO-8III manual, 1.2).
                    let at_most_w = (energy_wh * 3600.0 + meter.bunched_ws) / (now_s - last_s);
                    pulsed_w += meter.power_w.value.min(at_most_w);
                }
                _ => sampled_w += meter.power_w.value,
            }
        }
        (sampled_w, pulsed_w)
    }
}
