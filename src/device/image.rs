//! What is known of one device's registers, and the values that follow from it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::counter::CounterGuard;
use crate::hub::{Value, tidy};
use crate::profile::{Block, Context, Group, Layout, Procedure, Raw};

/// How long after our reset command a counter may take to fall.
const RESET_WINDOW: Duration = Duration::from_secs(30);

pub(super) struct Image {
    layout: Arc<Layout>,
    raws: Vec<Option<Raw>>,
    values: Vec<Option<Value>>,
    /// The evaluation in which each point last got a value.
    evaluated_in: Vec<u32>,
    evaluation: u32,
    /// Points read since the last evaluation.
    pending: Vec<usize>,
    /// Points that are computed from others: first the scaled ones, then the sums.
    derived: Vec<usize>,
    guards: BTreeMap<usize, CounterGuard>,
    /// The last value above zero of each number that a switch resumes.
    resumed: BTreeMap<usize, f64>,
}

impl Image {
    pub(super) fn new(layout: Arc<Layout>) -> Self {
        let points = &layout.profile.points;
        let read = || (0..points.len()).filter(|at| layout.intervals[*at].is_some());
        let mut derived: Vec<_> = read()
            .filter(|at| points[*at].inputs().next().is_some())
            .collect();
        derived.sort_by_key(|at| !points[*at].sum.is_empty());
        let resumed = points
            .iter()
            .filter_map(|point| match point.write.as_ref()?.procedure? {
                Procedure::Resume { number } => Some((number, 0.0)),
                _ => None,
            });
        Self {
            raws: vec![None; points.len()],
            values: vec![None; points.len()],
            evaluated_in: vec![0; points.len()],
            evaluation: 0,
            pending: Vec::new(),
            derived,
            guards: read()
                .filter(|at| points[*at].guarded)
                .map(|at| (at, CounterGuard::default()))
                .collect(),
            resumed: resumed.collect(),
            layout,
        }
    }

    pub(super) fn store(&mut self, block: &Block, words: &[u16]) {
        for point in &block.points {
            let register = self.layout.profile.points[*point].register.as_ref();
            self.raws[*point] = register.map(|register| {
                let start = usize::from(register.address - block.address);
                let own = words.get(start..start + usize::from(register.length));
                own.map_or(Raw::Missing, |own| register.decode(own))
            });
        }
        self.pending.extend(&block.points);
    }

    /// After an outage, whatever is not read again before the next evaluation is unknown.
    pub(super) fn forget_readings(&mut self) {
        let points = &self.layout.profile.points;
        let old = |at: &usize| self.raws[*at].is_some() && points[*at].group != Group::Identity;
        self.forget(&(0..points.len()).filter(old).collect::<Vec<_>>());
    }

    /// Makes points unknown.
    pub(super) fn forget(&mut self, points: &[usize]) {
        points
            .iter()
            .for_each(|point| self.raws[*point] = Some(Raw::Missing));
        self.pending.extend(points);
    }

    /// Turns what was read into values. Gives them by their public index.
    pub(super) fn evaluate(&mut self, now: Instant) -> Vec<(usize, Value)> {
        let layout = self.layout.clone();
        let points = &layout.profile.points;
        let mut pending = std::mem::take(&mut self.pending);
        pending.sort_unstable();
        pending.dedup();
        self.evaluation = self.evaluation.wrapping_add(1);
        let mut readings = Vec::with_capacity(pending.len());
        let mut changed = Vec::new();
        for point in pending
            .iter()
            .filter(|point| points[**point].conversion.is_fixed())
        {
            let value = self.convert(*point);
            if !self.derived.is_empty() && value != self.values[*point] {
                changed.push(*point);
            }
            self.accept(*point, value, now, &mut readings);
        }
        for at in 0..self.derived.len() {
            let point = self.derived[at];
            let value = if !points[point].sum.is_empty() {
                self.add_up(point)
            } else if pending.binary_search(&point).is_ok() {
                self.convert(point)
            } else if points[point].inputs().any(|input| changed.contains(&input)) {
                // An old raw value under a new scale is a value that the device never had.
                self.convert(point).filter(|new| {
                    *new == Value::Unknown
                        || self.values[point].is_none()
                        || points[point].point.flash
                })
            } else {
                None
            };
            self.accept(point, value, now, &mut readings);
        }
        readings
    }

    fn convert(&self, point: usize) -> Option<Value> {
        self.layout.profile.points[point]
            .conversion
            .value(self.raws[point].as_ref()?, self)
    }

    /// A sum is new once each of its parts is, or as soon as one is unknown.
    fn add_up(&self, point: usize) -> Option<Value> {
        let definition = &self.layout.profile.points[point];
        let age = |point: usize| self.evaluation.wrapping_sub(self.evaluated_in[point]);
        let new = |part: &usize| age(*part) < age(point);
        let unknown = |part: &usize| self.values[*part] == Some(Value::Unknown);
        if definition.sum.iter().any(|part| new(part) && unknown(part)) {
            return Some(Value::Unknown);
        }
        let mut total = 0.0;
        for part in &definition.sum {
            total += self.values[*part]
                .as_ref()
                .filter(|_| new(part))?
                .as_number()?;
        }
        // Parts that nearly cancel leave noise where `tidy` does not reach.
        let total = if total.abs() < 1e6 {
            (total * 1e9).round() / 1e9
        } else {
            total
        };
        definition.conversion.value(&Raw::Float(tidy(total)), self)
    }

    fn accept(
        &mut self,
        point: usize,
        value: Option<Value>,
        now: Instant,
        into: &mut Vec<(usize, Value)>,
    ) {
        let Some(value) = value else {
            return;
        };
        match (self.guards.get_mut(&point), value.as_number()) {
            (Some(guard), Some(number)) => {
                if !guard.admit(number, now) {
                    return;
                }
            }
            (Some(guard), None) => guard.interrupt(),
            (None, Some(number)) if number > 0.0 => {
                self.resumed.entry(point).and_modify(|last| *last = number);
            }
            (None, _) => {}
        }
        into.extend(self.layout.public_index[point].map(|public| (public, value.clone())));
        self.values[point] = Some(value);
        self.evaluated_in[point] = self.evaluation;
    }

    /// Whether a counter of this block waits for its fall to be confirmed.
    pub(super) fn in_doubt(&self, block: &Block) -> bool {
        let mut doubted = self.guards.iter().filter(|(_, guard)| guard.in_doubt());
        doubted.any(|(point, _)| block.points.contains(point))
    }

    pub(super) fn expect_reset(&mut self, points: &[usize], now: Instant) {
        for (_, guard) in self
            .guards
            .iter_mut()
            .filter(|(point, _)| points.contains(point))
        {
            guard.expect_reset(now + RESET_WINDOW);
        }
    }

    /// A single reading has nothing to be compared with.
    pub(super) fn trust_counters(&mut self) {
        self.guards.clear();
    }

    pub(super) fn last_above_zero(&self, number: usize) -> f64 {
        self.resumed.get(&number).copied().unwrap_or(0.0)
    }
}

impl Context for Image {
    fn raw(&self, point: usize) -> Option<&Raw> {
        self.raws[point].as_ref()
    }

    fn value(&self, point: usize) -> Option<&Value> {
        self.values[point].as_ref()
    }

    fn name(&self, point: usize) -> &str {
        &self.layout.profile.points[point].point.name
    }
}
