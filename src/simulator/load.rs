//! The three-phase load that every simulated meter measures.

use std::time::Duration;

pub(super) const DEFAULT_POWER_W: f64 = 6000.0;
pub(super) const FREQUENCY_HZ: f64 = 50.0;

// The phases differ in everything, so that a swapped address shows.
const SHARES: [f64; 3] = [0.40, 0.35, 0.25];
const VOLTAGES_V: [f64; 3] = [230.0, 231.0, 229.0];
const POWER_FACTORS: [f64; 3] = [0.96, 0.92, 0.88];

#[derive(Clone, Copy, Debug)]
pub(super) struct Phase {
    pub voltage_v: f64,
    /// Negative on export.
    pub active_w: f64,
    pub power_factor: f64,
}

impl Phase {
    pub fn apparent_va(&self) -> f64 {
        self.active_w.abs() / self.power_factor
    }

    /// Always inductive.
    pub fn reactive_var(&self) -> f64 {
        self.apparent_va() * (1.0 - self.power_factor.powi(2)).sqrt()
    }

    pub fn current_a(&self) -> f64 {
        self.apparent_va() / self.voltage_v
    }

    /// Negative on export.
    pub fn signed_current_a(&self) -> f64 {
        self.current_a().copysign(self.active_w)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Load {
    pub phases: [Phase; 3],
}

impl Load {
    pub fn new(total_w: f64) -> Self {
        let phases = std::array::from_fn(|i| Phase {
            voltage_v: VOLTAGES_V[i],
            active_w: total_w * SHARES[i],
            power_factor: POWER_FACTORS[i],
        });
        Self { phases }
    }

    /// The load as it appears through transformer factors that are off by these gains.
    pub fn scaled(mut self, voltage_gain: f64, current_gains: [f64; 3]) -> Self {
        for (phase, current_gain) in self.phases.iter_mut().zip(current_gains) {
            phase.voltage_v *= voltage_gain;
            phase.active_w *= voltage_gain * current_gain;
        }
        self
    }

    /// Each phase with its index, typed for address arithmetic.
    pub fn numbered(&self) -> impl Iterator<Item = (u16, Phase)> + use<> {
        (0..).zip(self.phases)
    }

    /// Between a phase and the next, 120 degrees on.
    pub fn line_voltage_v(&self, index: u16) -> f64 {
        let [a, b] = [index, index + 1].map(|i| self.phases[usize::from(i % 3)].voltage_v);
        (a * a + a * b + b * b).sqrt()
    }

    pub fn active_w(&self) -> f64 {
        self.phases.iter().map(|phase| phase.active_w).sum()
    }

    pub fn apparent_va(&self) -> f64 {
        self.phases.iter().map(Phase::apparent_va).sum()
    }

    pub fn reactive_var(&self) -> f64 {
        self.phases.iter().map(Phase::reactive_var).sum()
    }

    /// `None` without a load.
    pub fn power_factor(&self) -> Option<f64> {
        (self.apparent_va() > 0.0).then(|| self.active_w().abs() / self.apparent_va())
    }
}

pub(super) fn hours(elapsed: Duration) -> f64 {
    elapsed.as_secs_f64() / 3600.0
}
