//! What a load asks for, and what it gets.

use jiff::{civil::Date, tz::TimeZone};

use super::format::timestamp;
use crate::limiter::config::DailyNeed;

/// A day is short if it lacks more than this share of its energy.
const TOLERANCE: f64 = 0.001;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LoadScore {
    pub(super) energy_ws: f64,
    pub(super) switchings: u64,
    /// Daily windows that the recording covers from end to end.
    pub(super) days: u64,
    pub(super) days_short: u64,
}

/// One load's need, followed from window to window.
pub(super) struct Demand {
    need: DailyNeed,
    rated_w: f64,
    zone: TimeZone,
    /// The day on which the present or next window opens.
    date: Date,
    from_ms: i64,
    to_ms: i64,
    given_ws: f64,
    observed_ms: i64,
}

impl Demand {
    pub(super) fn new(need: DailyNeed, rated_w: f64, zone: &TimeZone, start_ms: i64) -> Self {
        // Yesterday's window may still be open.
        let today = zone.to_datetime(timestamp(start_ms)).date();
        let mut demand = Self {
            need,
            rated_w,
            zone: zone.clone(),
            date: today.yesterday().unwrap_or(today),
            from_ms: 0,
            to_ms: 0,
            given_ws: 0.0,
            observed_ms: 0,
        };
        demand.open();
        demand
    }

    fn open(&mut self) {
        let at_ms = |date: Date, time| {
            let at = self.zone.to_timestamp(date.to_datetime(time));
            at.map_or(i64::MAX, |at| at.as_millisecond())
        };
        let overnight = self.need.to <= self.need.from;
        let last_date = if overnight {
            self.tomorrow()
        } else {
            self.date
        };
        (self.from_ms, self.to_ms) = (
            at_ms(self.date, self.need.from),
            at_ms(last_date, self.need.to),
        );
        (self.given_ws, self.observed_ms) = (0.0, 0);
    }

    fn tomorrow(&self) -> Date {
        self.date.tomorrow().unwrap_or(Date::MAX)
    }

    pub(super) fn book(&mut self, from_ms: i64, to_ms: i64, power_w: f64) {
        let within_ms = (to_ms.min(self.to_ms) - from_ms.max(self.from_ms)).max(0);
        self.observed_ms += within_ms;
        self.given_ws += power_w * within_ms as f64 / 1e3;
    }

    /// Closes the windows that have ended, and says whether the load wants to run.
    pub(super) fn wants_power(&mut self, now_ms: i64, score: &mut LoadScore) -> bool {
        let needed_ws = self.need.energy_wh * 3600.0;
        while now_ms >= self.to_ms {
            if self.observed_ms > 0 && self.observed_ms == self.to_ms - self.from_ms {
                score.days += 1;
                score.days_short += u64::from(self.given_ws < needed_ws * (1.0 - TOLERANCE));
            }
            self.date = self.tomorrow();
            self.open();
        }
        // The load is taken to have run while nothing was recorded. Otherwise all loads would
        // start together where the recording does, and make a peak that no real day has.
        let unobserved_s = (now_ms - self.from_ms - self.observed_ms) as f64 / 1e3;
        now_ms >= self.from_ms && self.given_ws + self.rated_w * unobserved_s < needed_ws
    }
}
