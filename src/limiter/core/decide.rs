//! One round of decisions: the rules first, then the fuse, then the method.

use super::{
    Action, Event, Limiter,
    load::{Pending, Rule},
    reason::Reason,
    settings::Fallback,
};

/// How long a new output may take to say whether it is on.
const REPORT_WAIT_S: f64 = 5.0;

impl Limiter {
    pub(super) fn decide(&mut self) {
        self.refresh_loads();
        self.obey_off_rules();
        self.protect_fuse();
        self.obey_on_rules();
        let outlook = self.power_w().map(|power_w| self.outlook(power_w));
        self.disposable_w = outlook.as_ref().map(|outlook| outlook.disposable_w());
        match outlook {
            _ if !self.enabled => self.release_all(),
            Some(outlook) if !self.is_stale() => self.regulate(outlook),
            _ => self.fall_back(self.settings.on_stale, Reason::Stale),
        }
        // An output of unknown state may have been on until now, so `min_off` protects it.
        for load in &mut self.loads {
            if load.decided
                && load.reported_w.is_none()
                && !load.is_on()
                && load.since_s.is_infinite()
            {
                load.since_s = self.now_s;
            }
        }
    }

    pub(super) fn refresh_loads(&mut self) {
        let local_ms = self.follow_calendar();
        let (now_s, sampled_s, fresh_since_s) =
            (self.now_s, self.shown_until_s(), self.fresh_since_s());
        let starting = self.is_starting();
        for load in &mut self.loads {
            // A meter that has gone stale will show the change whenever it returns.
            if load
                .pending
                .until_s
                .is_some_and(|until_s| sampled_s.max(fresh_since_s) >= until_s)
            {
                load.pending = Pending::default();
            }
            load.estimate_draw(fresh_since_s);
            load.apply_rules(now_s, local_ms);
            let unheard = load.settings.reports_state && load.reported_w.is_none() && !load.decided;
            let patient = now_s - load.added_s < REPORT_WAIT_S;
            if self.master_off {
                load.rule = Rule::Forced(false, Reason::MasterOff);
            } else if starting || (unheard && patient) {
                load.rule = Rule::Skipped(Reason::Starting);
                continue;
            }
            load.decided = true;
        }
        // Among equals, the one longest on is shed first and the one longest off restored first.
        let loads = &self.loads;
        self.order.sort_unstable_by(|&a, &b| {
            let turn = |index: usize| {
                let load = &loads[index];
                (
                    (load.priority, load.is_on()),
                    if load.is_on() {
                        -load.since_s
                    } else {
                        load.since_s
                    },
                )
            };
            let ((group_a, time_a), (group_b, time_b)) = (turn(a), turn(b));
            group_a
                .cmp(&group_b)
                .then(time_a.total_cmp(&time_b))
                .then(a.cmp(&b))
        });
    }

    pub(super) fn obey_off_rules(&mut self) {
        for index in 0..self.loads.len() {
            let load = &mut self.loads[index];
            match load.rule {
                Rule::Forced(false, reason) => {
                    // `max_off` limits regulation, not the user's own wishes.
                    load.waiting_since_s = self.now_s;
                    self.grant(index, 0.0, reason);
                }
                Rule::Skipped(reason) => load.reason = reason,
                // The arithmetic of the last decision says more than the blocking time does.
                Rule::Blocked(_, reason @ (Reason::MinOn | Reason::MinOff))
                    if !load.reason.explains_a_decision() =>
                {
                    load.reason = reason;
                }
                _ => {}
            }
        }
    }

    pub(super) fn obey_on_rules(&mut self) {
        for rank in 0..self.order.len() {
            let index = self.order[rank];
            let load = &self.loads[index];
            match load.rule {
                Rule::Forced(true, reason) => {
                    self.grant_within_fuse(index, load.settings.rated_w, reason)
                }
                Rule::Blocked(true, reason) if !load.is_on() => {
                    self.grant_within_fuse(index, load.min_w(), reason);
                }
                _ => {}
            }
        }
    }

    fn release_all(&mut self) {
        for rank in 0..self.order.len() {
            let index = self.order[rank];
            let load = &self.loads[index];
            if load.rule == Rule::Free || load.is_adjustable() {
                self.grant_within_fuse(index, load.settings.rated_w, Reason::Disabled);
            }
        }
    }

    /// Sets the loads that no rule holds to what is right without a meter.
    pub(super) fn fall_back(&mut self, fallback: Fallback, reason: Reason) {
        for rank in 0..self.order.len() {
            let index = self.order[rank];
            let load = &self.loads[index];
            if load.rule != Rule::Free && !load.is_adjustable() {
                continue;
            }
            let safe_a = load.settings.modulation.and_then(|range| range.safe_a);
            let wanted_w = match (safe_a, fallback) {
                (Some(safe_a), _) if reason == Reason::Stale || fallback == Fallback::Release => {
                    load.power_at(safe_a)
                }
                (_, Fallback::Shed) => 0.0,
                (_, Fallback::Hold) => load.granted_w,
                (_, Fallback::Release) => load.min_w(),
            };
            let floor_w = if load.rule == Rule::Free {
                0.0
            } else {
                load.min_w()
            };
            self.grant_within_fuse(index, wanted_w.max(floor_w), reason);
        }
    }

    /// Grants as much of `wanted_w` as the fuse allows.
    fn grant_within_fuse(&mut self, index: usize, wanted_w: f64, reason: Reason) {
        let load = &self.loads[index];
        if wanted_w <= load.granted_w {
            return self.grant(index, wanted_w, reason);
        }
        let most_w = load.draw_w.min(load.granted_w) + self.fuse_allows_w(index);
        let level_w = load.level_within(wanted_w.min(most_w));
        // Without this rest, a load that draws more than its rating would chatter.
        let resting = load.shed_by_fuse
            && (load.blocked_s(self.now_s) > 0.0 || load.pending.until_s.is_some());
        if level_w <= most_w && level_w > load.granted_w && !resting {
            self.grant(index, level_w, reason);
        } else {
            self.loads[index].reason = Reason::Fuse;
        }
    }

    /// Turns a running load down by `excess_w`, but not off. Returns what that saves.
    pub(super) fn turn_down(&mut self, index: usize, excess_w: f64, reason: Reason) -> f64 {
        let load = &self.loads[index];
        let before_w = load.draw_w;
        let level_w = load.level_within(before_w.min(load.granted_w) - excess_w);
        self.grant(index, level_w, reason);
        before_w - self.loads[index].draw_w
    }

    /// The one place where a load's output changes.
    pub(super) fn grant(&mut self, index: usize, power_w: f64, reason: Reason) {
        let load = &mut self.loads[index];
        load.reason = reason;
        if (power_w - load.granted_w).abs() < 1e-6 {
            return;
        }
        let (was_on, raised) = (load.is_on(), power_w > load.granted_w);
        let draw_w = if raised {
            power_w
        } else {
            load.draw_w.min(power_w)
        };
        load.pending.up_w += (draw_w - load.draw_w).max(0.0);
        load.pending.down_w += (load.draw_w - draw_w).max(0.0);
        let settle = load.settings.settle.unwrap_or(self.settings.settle);
        // Even with no settling time, only a later sample can show the change.
        load.pending.until_s = Some(self.now_s + settle.as_secs_f64().max(1e-6));
        (load.granted_w, load.draw_w) = (power_w, draw_w);
        load.writes_today = load.writes_today.saturating_add(1);
        let switched = was_on != load.is_on();
        if switched {
            (load.since_s, load.waiting_since_s) = (self.now_s, self.now_s);
            load.shed_by_fuse = reason == Reason::Fuse;
            if !matches!(load.rule, Rule::Forced(..)) {
                // Nothing switches twice in one round.
                load.rule = Rule::Blocked(load.is_on(), reason);
            }
        }
        self.events.push_back(Event::Action(Action {
            load: index,
            power_w,
            current_a: load.current_a(),
            switched,
            reason,
        }));
    }
}
