//! The limiter at a glance, for displays.

use serde::Serialize;

use crate::limiter::{Limiter, LoadView, PeriodView};

/// A period's trace has about this many points, however long the period is.
const TRACE_POINTS: f64 = 180.0;

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Snapshot {
    pub(crate) status: &'static str,
    pub(crate) problems: Vec<String>,
    pub(crate) power_w: Option<f64>,
    pub(crate) period: PeriodView,
    /// The turn-on limit of `integrating` lies this share below the set point's line.
    pub(crate) span: f64,
    /// Seconds into the period, and the watt-hours counted by then.
    pub(crate) trace: Vec<(f64, f64)>,
    /// Each load's display name and state.
    pub(crate) loads: Vec<(String, LoadView)>,
}

impl Snapshot {
    pub(super) fn new(limiter: &Limiter, labels: impl Iterator<Item = String>) -> Self {
        Self {
            status: "",
            problems: Vec::new(),
            power_w: None,
            period: limiter.period(),
            span: limiter.settings().span,
            trace: Vec::new(),
            loads: labels.zip(limiter.loads()).collect(),
        }
    }

    pub(super) fn update(&mut self, limiter: &Limiter, status: &'static str, problems: &[String]) {
        let period = limiter.period();
        if period.start != self.period.start {
            self.trace.clear();
        }
        // A clock that was set back takes the trace with it.
        self.trace.truncate(
            self.trace
                .partition_point(|&(at_s, _)| at_s <= period.elapsed_s),
        );
        if self
            .trace
            .last()
            .is_none_or(|&(at_s, _)| period.elapsed_s - at_s >= period.length_s / TRACE_POINTS)
        {
            self.trace.push((period.elapsed_s, period.energy_wh));
        }
        (self.status, self.power_w, self.period) = (status, limiter.power_w(), period);
        problems.clone_into(&mut self.problems);
        for ((_, shown), load) in self.loads.iter_mut().zip(limiter.loads()) {
            *shown = load;
        }
    }
}
