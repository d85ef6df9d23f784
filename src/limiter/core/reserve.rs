//! How much energy to hold back for surprises, learned from the building itself.
//!
//! A surprise is how far the uncontrolled power, averaged over some horizon, rose above its
//! value just before. The reserve for a horizon covers the worst one of the present day, and the
//! worst that two different days have shown, so that one false reading does not cost for months.

use serde::{Deserialize, Serialize};

/// Horizons are this many equal parts of a period.
const SLICES: usize = 15;
const DAY_S: f64 = 86_400.0;
/// Peaks are billed by the month, so a surprise is half forgotten after about that long.
const HALF_LIFE_S: f64 = 30.0 * DAY_S;
/// The next surprise may be larger than any so far. One overshoot sets the month's bill, so
/// this is worth a point or two of headroom.
const SAFETY: f64 = 1.3;
/// Until the building is known, its power is expected to rise by this share of the set point.
const CAUTION: f64 = 0.75;
/// Habits repeat by the week, so the cautious start holds for one, and fades over the next.
const CAUTION_LASTS_S: f64 = 7.0 * DAY_S;

/// What has been learned; it outlives a restart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Experience {
    slice_s: f64,
    watched_s: f64,
    /// For horizons of 1, 2, ... slices.
    rises: [Rises; SLICES],
}

/// The largest rises over one horizon. Days are counted in time watched.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Rises {
    today_w: f64,
    worst_day_w: f64,
    second_worst_day_w: f64,
}

impl Rises {
    fn end_day(&mut self) {
        let kept = (-DAY_S / HALF_LIFE_S).exp2();
        let today_w = std::mem::take(&mut self.today_w);
        self.second_worst_day_w = kept * self.second_worst_day_w.max(today_w.min(self.worst_day_w));
        self.worst_day_w = kept * self.worst_day_w.max(today_w);
    }

    fn expected_w(self) -> f64 {
        SAFETY * self.today_w.max(self.second_worst_day_w)
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Slice {
    before_w: f64,
    energy_ws: f64,
    duration_s: f64,
}

#[derive(Debug)]
pub(super) struct Reserve {
    pub(super) experience: Experience,
    /// Newest first; the first `unbroken` follow each other without a gap.
    recent: [Slice; SLICES],
    unbroken: usize,
    open: Option<Slice>,
}

impl Reserve {
    pub(super) fn new(period_s: f64) -> Self {
        let slice_s = period_s / SLICES as f64;
        Self {
            experience: Experience {
                slice_s,
                watched_s: 0.0,
                rises: [Rises::default(); SLICES],
            },
            recent: [Slice::default(); SLICES],
            unbroken: 0,
            open: None,
        }
    }

    /// Experience with another period length is of no use.
    pub(super) fn recall(&mut self, experience: &Experience) {
        if experience.slice_s == self.experience.slice_s {
            self.experience = experience.clone();
        }
    }

    /// The uncontrolled power was `power_w`, or unknown, for the last `duration_s`.
    pub(super) fn observe(&mut self, power_w: Option<f64>, duration_s: f64) {
        let Some(power_w) = power_w else {
            (self.open, self.unbroken) = (None, 0);
            return;
        };
        let fresh = Slice {
            before_w: power_w,
            ..Slice::default()
        };
        let open = self.open.get_or_insert(fresh);
        open.energy_ws += power_w * duration_s;
        open.duration_s += duration_s;
        if open.duration_s >= self.experience.slice_s {
            self.recent.rotate_right(1);
            self.recent[0] = std::mem::replace(open, fresh);
            self.unbroken = SLICES.min(self.unbroken + 1);
            self.learn();
        }
    }

    fn learn(&mut self) {
        let Experience {
            watched_s, rises, ..
        } = &mut self.experience;
        let day = (*watched_s / DAY_S).floor();
        *watched_s += self.recent[0].duration_s;
        if (*watched_s / DAY_S).floor() > day {
            rises.iter_mut().for_each(Rises::end_day);
        }
        let (mut energy_ws, mut duration_s) = (0.0, 0.0);

        for (slice, rises) in self.recent[..self.unbroken].iter().zip(rises) {
            energy_ws += slice.energy_ws;
            duration_s += slice.duration_s;
            rises.today_w = rises.today_w.max(energy_ws / duration_s - slice.before_w);
        }
    }

    /// The rise in uncontrolled power to be ready for, on average over the next `horizon_s`.
    pub(super) fn rise_w(&self, horizon_s: f64, setpoint_w: f64) -> f64 {
        let Experience {
            slice_s,
            watched_s,
            rises,
        } = &self.experience;
        let position = (horizon_s / slice_s - 1.0).clamp(0.0, (SLICES - 1) as f64);
        let below = (position as usize).min(SLICES - 2);
        let (near_w, far_w) = (rises[below].expected_w(), rises[below + 1].expected_w());
        let learned_w = near_w + (far_w - near_w) * (position - below as f64);
        learned_w.max(CAUTION * setpoint_w * (2.0 - watched_s / CAUTION_LASTS_S).min(1.0))
    }
}
