//! Notices readings that stay exactly the same although something has moved that they should show.

/// One load that is switched may just be idle, so that takes longer to count than several steps.
const FROZEN_AFTER_STEPS_S: f64 = 60.0;
const FROZEN_AFTER_ONE_STEP_S: f64 = 600.0;
/// A slow meter may repeat a value by chance, but hardly this often.
const LEAST_REPEATS: f64 = 4.0;

/// What the readings say, and a power that they should follow.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Glance {
    pub(super) values: [f64; 3],
    pub(super) witness_w: f64,
    pub(super) at_s: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Stillness {
    /// When the readings last moved.
    pub(super) first: Option<Glance>,
    last_s: f64,
    /// The steps of the witness since then, and for how long in all it has been noticeably away.
    pub(super) steps: u32,
    differed_s: f64,
    pub(super) frozen: bool,
}

impl Stillness {
    /// Frozen until the readings are other than `values`.
    pub(super) fn frozen_at(values: [f64; 3]) -> Self {
        let first = Some(Glance {
            values,
            ..Glance::default()
        });
        Self {
            first,
            frozen: true,
            ..Self::default()
        }
    }

    pub(super) fn frozen_values(&self) -> Option<[f64; 3]> {
        Some(self.first.filter(|_| self.frozen)?.values)
    }

    /// The readings cannot yet show what has happened in the last `lag_s`.
    pub(super) fn watch(&mut self, now: Glance, noticeable_w: f64, lag_s: f64, rhythm_s: f64) {
        let passed_s = now.at_s - std::mem::replace(&mut self.last_s, now.at_s);
        let Some(first) = self.first.filter(|first| first.values == now.values) else {
            *self = Self {
                first: Some(now),
                last_s: now.at_s,
                ..Self::default()
            };
            return;
        };
        let patience_s = match self.steps {
            0 => return,
            1 => FROZEN_AFTER_ONE_STEP_S,
            _ => FROZEN_AFTER_STEPS_S,
        };
        let has_repeated = now.at_s - first.at_s >= LEAST_REPEATS * rhythm_s;
        self.frozen |= has_repeated && self.differed_s - lag_s >= patience_s;
        if (now.witness_w - first.witness_w).abs() >= noticeable_w {
            self.differed_s += passed_s;
        }
    }

    /// One equal value after a silence proves nothing, but a verdict stands.
    pub(super) fn interrupt(&mut self) {
        if !self.frozen {
            *self = Self::default();
        }
    }
}
