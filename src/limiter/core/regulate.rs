//! Chooses the loads that carry out a method's verdict.

use super::{
    Limiter,
    fuse::relief,
    load::{Load, Rule},
    method::{Band, Limit, Situation},
    reason::Reason,
    settings::Method,
};

/// This near a period's end, a burst would reach a late car only in time to spoil the next one.
const LAST_SETTLES: f64 = 4.0;

/// The state of one round.
pub(super) struct Outlook {
    /// For class 1 and class 2.
    limits: [Limit; 2],
    class_2_from: Option<u16>,
    left_s: f64,
    /// The power if the sheds under way are yet to show. Shedding goes by this.
    low_w: f64,
    /// The power if the restores under way are yet to show. Restoring goes by this.
    high_w: f64,
    /// No shed is under way.
    may_shed_one: bool,
    /// No change is under way.
    may_restore_one: bool,
}

impl Outlook {
    pub(super) fn disposable_w(&self) -> f64 {
        self.limits[0].disposable_w
    }

    fn limit(&self, load: &Load) -> &Limit {
        &self.limits[usize::from(self.class_2_from.is_some_and(|from| load.priority >= from))]
    }

    /// By how much, and why, the power must fall to be within `bound_w`.
    fn excess(&self, load: &Load, bound_w: f64) -> Option<(f64, Reason)> {
        let (limit, excess_w) = (self.limit(load), self.low_w - bound_w);
        match limit.band {
            Some(Band::Above(reason)) if self.may_shed_one => {
                Some((excess_w.max(load.step_w()), reason))
            }
            Some(Band::Above(reason)) if excess_w > 0.0 => Some((excess_w, reason)),
            None if excess_w > 0.0 => {
                let (power_w, disposable_w, left_s) = (self.low_w, limit.disposable_w, self.left_s);
                Some((
                    excess_w,
                    Reason::Excess {
                        power_w,
                        disposable_w,
                        left_s,
                    },
                ))
            }
            _ => None,
        }
    }

    /// How much more this load may draw.
    fn room_w(&self, load: &Load) -> f64 {
        let limit = self.limit(load);
        let room_w = limit.disposable_w - self.high_w;
        match limit.band {
            None => room_w,
            Some(Band::Below(_)) if self.may_restore_one => room_w.max(if load.is_on() {
                load.step_w()
            } else {
                load.min_w()
            }),
            Some(_) => 0.0,
        }
    }

    /// Whether the budget covers the load for its minimum on-time.
    fn covers(&self, load: &Load) -> bool {
        let (limit, min_on_s) = (self.limit(load), load.settings.min_on.as_secs_f64());
        let beyond_s = min_on_s - self.left_s;
        load.min_w() * min_on_s.min(self.left_s) <= limit.spare_ws
            && (beyond_s <= 0.0 || load.min_w() * beyond_s <= limit.spare_next_ws)
    }

    fn note_shed(&mut self, saved_w: f64) {
        self.low_w -= saved_w;
        (self.may_shed_one, self.may_restore_one) = (false, false);
    }

    /// Books `added_w` more for the load, and gives the reason.
    fn note_restore(&mut self, load: &Load, added_w: f64) -> Reason {
        let Limit {
            band, disposable_w, ..
        } = *self.limit(load);
        let fits = Reason::Fits {
            power_w: self.high_w,
            added_w,
            disposable_w,
            left_s: self.left_s,
        };
        self.high_w += added_w;
        self.may_restore_one = false;
        if !load.is_on() {
            for limit in &mut self.limits {
                limit.spare_ws -=
                    load.min_w() * load.settings.min_on.as_secs_f64().min(self.left_s);
            }
        }
        if let Some(Band::Below(reason)) = band {
            reason
        } else {
            fits
        }
    }
}

impl Limiter {
    pub(super) fn outlook(&mut self, power_w: f64) -> Outlook {
        let period = self.ledger.period;
        let elapsed_s = self.ledger.elapsed_s();
        let (mut up_w, mut down_w, mut settled) = (0.0, 0.0, true);
        let (mut all_loads_w, mut regulated_w, mut committed_ws) = (0.0, 0.0, 0.0);
        for load in &self.loads {
            up_w += load.pending.up_w;
            down_w += load.pending.down_w;
            settled &= load.pending.until_s.is_none();
            all_loads_w += load.draw_w;
            if load.is_on() && matches!(load.rule, Rule::Free | Rule::Blocked(..)) {
                regulated_w += load.draw_w;
                let left_s = period.length_s() - elapsed_s;
                let held_s = match load.cannot_stop {
                    true => left_s,
                    false => load.blocked_s(self.now_s).min(left_s),
                };
                committed_ws += load.draw_w.min(load.min_w()) * held_s;
            }
        }
        // A released load may be idle, but that cannot turn import into export.
        let without = |loads_w: f64| (power_w + up_w - down_w - loads_w).max(power_w.min(0.0));
        if settled {
            self.background_w = Some(without(all_loads_w));
        }
        // While a change may or may not show, the last clear view of the building stands.
        let background_w = self.background_w.unwrap_or_else(|| without(all_loads_w));
        let now = Situation {
            length_s: period.length_s(),
            elapsed_s,
            energy_ws: period.counted_ws,
            power_w,
            uncontrolled_w: background_w + all_loads_w - regulated_w,
            committed_ws,
        };
        let limit = |setpoint_w| {
            Limit::new(
                self.method,
                setpoint_w,
                self.settings.span,
                &now,
                &self.reserve,
            )
        };
        let setpoint_w = self.ledger.setpoint_w();
        let class_1 = limit(setpoint_w);
        Outlook {
            limits: [
                class_1,
                self.ledger
                    .setpoint_2_w
                    .map_or(class_1, |w| limit(w.min(setpoint_w))),
            ],
            class_2_from: self
                .settings
                .second_setpoint
                .as_ref()
                .map(|second| second.from_priority),
            left_s: now.left_s(),
            low_w: power_w - down_w,
            high_w: power_w + up_w,
            may_shed_one: down_w == 0.0,
            may_restore_one: settled,
        }
    }

    pub(super) fn regulate(&mut self, mut outlook: Outlook) {
        self.shed(&mut outlook);
        if self.restore(&mut outlook) {
            self.turn_up(&mut outlook);
        }
    }

    fn shed(&mut self, outlook: &mut Outlook) {
        for rank in (0..self.order.len()).rev() {
            let index = self.order[rank];
            let load = &self.loads[index];
            if load.is_adjustable()
                && load.flexible_w() > 0.0
                && let Some((excess_w, reason)) =
                    outlook.excess(load, outlook.limit(load).disposable_w)
            {
                outlook.note_shed(self.turn_down(index, excess_w, reason));
            }
        }
        for rank in (0..self.order.len()).rev() {
            let index = self.order[rank];
            let load = &self.loads[index];
            let limit = outlook.limit(load);
            let modulates = load.settings.modulation.is_some();
            let bound_w = if modulates {
                limit.stop_above_w
            } else {
                limit.shed_above_w
            };
            if load.is_sheddable()
                && let Some((_, reason)) = outlook.excess(load, bound_w)
            {
                outlook.note_shed(load.draw_w);
                self.grant(index, 0.0, reason);
            } else if load.rule == Rule::Free && load.is_on() && load.pending.until_s.is_none() {
                self.loads[index].reason = Reason::WithinLimit;
            }
        }
    }

    /// Returns false if room is being cleared for a load, and must be left to it.
    fn restore(&mut self, outlook: &mut Outlook) -> bool {
        let strict = self.method != Method::Predictive;
        // The priority of the first load left waiting, if the rest must wait behind it.
        let mut waiting = None;
        let mut clearing = false;
        for rank in 0..self.order.len() {
            let index = self.order[rank];
            let load = &self.loads[index];
            if load.is_on() || load.rule != Rule::Free {
                continue;
            }
            let (priority, needed_w) = (load.priority, load.min_w());
            let fuse_w = self.fuse_allows_w(index);
            let room_w = outlook.room_w(load);
            self.loads[index].reason = if load.budget_spent() {
                Reason::WriteBudget
            } else if clearing || waiting.is_some_and(|first| first < priority) {
                Reason::Queued
            } else if outlook.covers(load) && needed_w <= room_w.min(fuse_w) {
                let level_w = load.level_within(room_w.min(fuse_w));
                let reason = outlook.note_restore(load, level_w);
                self.grant(index, level_w, reason);
                continue;
            } else {
                let by_power = outlook.limit(load).band.is_none() || needed_w <= room_w;
                clearing = by_power
                    && outlook.covers(load)
                    && self.make_room(index, needed_w - room_w.min(fuse_w), outlook);
                waiting = waiting.or(strict.then_some(priority));
                if needed_w > fuse_w {
                    Reason::Fuse
                } else {
                    Reason::NoRoom
                }
            };
        }
        !clearing
    }

    /// Frees `missing_w` for a waiting load by turning loads down and by shedding less important
    /// ones, if that is enough. Returns whether it is.
    fn make_room(&mut self, waiting: usize, mut missing_w: f64, outlook: &mut Outlook) -> bool {
        let load = &self.loads[waiting];
        let (priority, wiring) = (load.priority, load.settings.wiring);
        let by_phase =
            self.settings.fuse.current_a.is_some() && load.min_w() > self.fuse_allows_w(waiting);
        let worth = |load: &Load| {
            if by_phase {
                relief(load.settings.wiring, wiring)
            } else {
                1.0
            }
        };
        let yields = |load: &Load| load.is_sheddable() && load.priority > priority;
        let mut spare_w = 0.0;
        for load in &self.loads {
            missing_w -= worth(load) * load.pending.down_w;
            if yields(load) {
                spare_w += worth(load) * load.draw_w;
            } else if load.is_adjustable() {
                spare_w += worth(load) * load.flexible_w();
            }
        }
        if missing_w > spare_w {
            return false;
        }
        for shedding in [false, true] {
            for rank in (0..self.order.len()).rev() {
                let index = self.order[rank];
                let load = &self.loads[index];
                let (worth, draw_w) = (worth(load), load.draw_w);
                let saved_w = if missing_w <= 0.0 || worth == 0.0 {
                    continue;
                } else if shedding && yields(load) {
                    self.grant(index, 0.0, Reason::MadeRoom);
                    draw_w
                } else if load.is_adjustable() && load.flexible_w() > 0.0 {
                    self.turn_down(index, missing_w / worth, Reason::MadeRoom)
                } else {
                    continue;
                };
                missing_w -= worth * saved_w;
                outlook.note_shed(saved_w);
            }
        }
        true
    }

    fn turn_up(&mut self, outlook: &mut Outlook) {
        for rank in 0..self.order.len() {
            let index = self.order[rank];
            let load = &self.loads[index];
            if !load.is_adjustable() || load.pending.until_s.is_some() || load.budget_spent() {
                continue;
            }
            let mut room_w = outlook.room_w(load).min(self.fuse_allows_w(index));
            let settle = load.settings.settle.unwrap_or(self.settings.settle);
            if outlook.left_s < LAST_SETTLES * settle.as_secs_f64() {
                room_w = room_w.min(outlook.limit(load).next_w - outlook.high_w);
            }
            // A quarter step is kept clear, so that noise does not move the current to and fro.
            let clear_w = if outlook.limit(load).band.is_none() {
                load.step_w() / 4.0
            } else {
                0.0
            };
            let level_w = load.level_within(load.draw_w.min(load.granted_w) + room_w - clear_w);
            if level_w > load.granted_w + 1e-6 {
                let reason = outlook.note_restore(load, level_w - load.draw_w);
                self.grant(index, level_w, reason);
            }
        }
    }
}
