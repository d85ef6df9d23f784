//! The building's power: the sum of power readings and S0 pulse rates.

use super::settings::MeterKind;

/// No building draws a terawatt. Anything beyond is a "no value" code, and could overflow a sum.
const MAX_READING: f64 = 1e12;

/// The latest value of something measured.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) value: f64,
    pub(super) at_s: f64,
}

impl Reading {
    pub(super) const NONE: Self = Self {
        value: 0.0,
        at_s: f64::NEG_INFINITY,
    };

    /// Keeps the old reading if `value` is not a usable number.
    pub(super) fn update(&mut self, value: f64, at_s: f64) {
        if value.abs() < MAX_READING {
            *self = Self { value, at_s };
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
            _ if count == 0 => meter.power_w.at_s = now_s,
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
