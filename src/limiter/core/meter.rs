//! One of the building's meters, as a power: sampled, or from S0 pulses, or from a counter.

use super::reading::Reading;
use super::settings::MeterKind;

/// Messages arrive in bursts, so a rate of pulses is taken over at least this long.
const MIN_PULSE_GAP_S: f64 = 1.0;
/// A counter is read at other moments than it steps, so its rate is taken over longer.
const MIN_COUNTING_S: f64 = 10.0;
/// Down to this share of the set point, a wait for the next pulse is a low power and no silence.
const LOWEST_SHARE: f64 = 0.01;

#[derive(Clone, Debug)]
pub(super) struct Meter {
    pub(super) kind: MeterKind,
    pub(super) reading: Reading,
    /// Where the next rate begins, and the energy since.
    since_s: Option<f64>,
    gathered_ws: f64,
    /// A counter's last total, and when it got there.
    total: Option<(f64, f64)>,
    /// What the next pulse or step of the counter is expected to add.
    step_ws: f64,
}

impl Meter {
    pub(super) fn new(kind: MeterKind, mut reading: Reading, setpoint_w: f64) -> Self {
        let step_wh = match kind {
            MeterKind::Power => 0.0,
            MeterKind::Pulses { energy_wh } => {
                reading.expect_silence(energy_wh * 3600.0 / (LOWEST_SHARE * setpoint_w));
                energy_wh
            }
            MeterKind::Counter { step_wh, .. } => step_wh,
        };
        Self {
            kind,
            reading,
            since_s: None,
            gathered_ws: 0.0,
            total: None,
            step_ws: step_wh * 3600.0,
        }
    }

    pub(super) fn take_over(&mut self, old: &Self) {
        self.reading.take_over(&old.reading);
        (self.since_s, self.gathered_ws) = (old.since_s, old.gathered_ws);
        (self.total, self.step_ws) = (old.total, old.step_ws);
    }

    /// Returns the energy that the pulses stand for.
    pub(super) fn pulses(&mut self, count: u32, now_s: f64) -> f64 {
        let energy_ws = self.step_ws * f64::from(count);
        let Some(since_s) = self.since_s else {
            self.since_s = Some(now_s);
            self.reading.await_from(now_s);
            return energy_ws;
        };
        self.gathered_ws += energy_ws;
        if now_s - since_s >= MIN_PULSE_GAP_S {
            self.end_span(since_s, now_s);
        }
        energy_ws
    }

    pub(super) fn count(&mut self, total_ws: f64, now_s: f64) {
        let Some(((before_ws, moved_s), since_s)) = self.total.zip(self.since_s) else {
            (self.total, self.since_s) = (Some((total_ws, now_s)), Some(now_s));
            return self.reading.await_from(now_s);
        };
        let step_ws = total_ws - before_ws;
        if step_ws != 0.0 {
            self.total = Some((total_ws, now_s));
        }
        // A counter that falls has restarted, and one that leaps has lied. Neither step is energy.
        if step_ws > 0.0
            && self
                .reading
                .admits(step_ws / (now_s - moved_s).max(MIN_COUNTING_S))
        {
            self.gathered_ws += step_ws;
            // Where an equal total is not reported, the next report may be all that is missing.
            self.step_ws = match self.reading.is_on_change() {
                true => step_ws,
                false => self.step_ws.min(step_ws),
            };
            if now_s - since_s >= MIN_COUNTING_S {
                self.end_span(since_s, now_s);
            }
        } else if now_s - since_s >= MIN_COUNTING_S
            && (step_ws <= 0.0 || self.reading.at_s.is_finite())
        {
            let at_most_w = (self.gathered_ws + self.step_ws) / (now_s - since_s);
            let known_w = self.reading.fresh(now_s).unwrap_or(at_most_w);
            self.reading.report(known_w.min(at_most_w), since_s, now_s);
        }
    }

    fn end_span(&mut self, since_s: f64, now_s: f64) {
        let power_w = std::mem::take(&mut self.gathered_ws) / (now_s - since_s);
        self.since_s = Some(now_s);
        self.reading.report(power_w, since_s, now_s);
    }

    pub(super) fn total_ws(&self) -> f64 {
        self.total.map_or(0.0, |(total_ws, _)| total_ws)
    }

    pub(super) fn power_w(&self, now_s: f64) -> f64 {
        match (self.kind, self.since_s) {
            (MeterKind::Pulses { .. }, Some(since_s)) => {
                // Once the next pulse is overdue, the power falls as 1/t (ECO-8III manual, 1.2).
                let at_most_w = (self.step_ws + self.gathered_ws) / (now_s - since_s);
                self.reading.value.min(at_most_w)
            }
            (MeterKind::Counter { exports: true, .. }, _) => -self.reading.value,
            _ => self.reading.value,
        }
    }
}
