//! One load: its state, and the rules that outrank the method.

use super::{
    meter::Reading,
    reason::Reason,
    schedule::BlockAction,
    settings::{Force, LoadSettings, Modulation},
};
use crate::model::Range;

/// Below this share of its rated power a load is idle, and shedding it would gain nothing.
const IDLE_SHARE: f64 = 0.02;

/// What the rules leave to the method.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Rule {
    /// On at full power, or off, whatever the blocking times say.
    Forced(bool, Reason),
    /// On or off for a blocking time. A running load may still be turned up and down.
    Blocked(bool, Reason),
    /// Left alone.
    Skipped(Reason),
    Free,
}

/// Changes of power that the meter may not show yet.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pending {
    pub(super) up_w: f64,
    pub(super) down_w: f64,
    /// A sample from this time on shows them.
    pub(super) until_s: Option<f64>,
}

#[derive(Debug)]
pub(super) struct Load {
    pub(super) settings: LoadSettings,
    /// The power that the load may draw; 0 while it is shed.
    pub(super) granted_w: f64,
    /// When the limiter was given this load.
    pub(super) added_s: f64,
    /// When it last went on or off.
    pub(super) since_s: f64,
    /// Since when nothing but regulation has kept it off.
    pub(super) waiting_since_s: f64,
    pub(super) shed_by_fuse: bool,
    /// A decision stands, so reports from the output are no longer adopted.
    pub(super) decided: bool,
    pub(super) reported_w: Option<f64>,
    pub(super) unswitchable: bool,
    /// A charger whose output goes no lower than a running current.
    pub(super) cannot_stop: bool,
    pub(super) known_idle: bool,
    pub(super) has_demand: bool,
    pub(super) user_override: Force,
    pub(super) input_closed: Option<bool>,
    pub(super) reading_w: Reading,
    pub(super) pending: Pending,
    pub(super) writes_today: u32,
    pub(super) reason: Reason,
    // Worked out afresh at each tick.
    pub(super) rule: Rule,
    pub(super) priority: u16,
    pub(super) draw_w: f64,
}

impl Load {
    pub(super) fn new(settings: LoadSettings, now_s: f64) -> Self {
        Self {
            priority: settings.priority,
            settings,
            granted_w: 0.0,
            added_s: now_s,
            since_s: f64::NEG_INFINITY,
            waiting_since_s: now_s,
            shed_by_fuse: false,
            decided: false,
            reported_w: None,
            unswitchable: false,
            cannot_stop: false,
            known_idle: false,
            has_demand: true,
            user_override: Force::Auto,
            input_closed: None,
            reading_w: Reading::NONE,
            pending: Pending::default(),
            writes_today: 0,
            reason: Reason::Starting,
            rule: Rule::Free,
            draw_w: 0.0,
        }
    }

    pub(super) fn is_on(&self) -> bool {
        self.granted_w > 0.0
    }

    pub(super) fn is_idle(&self) -> bool {
        self.draw_w <= IDLE_SHARE * self.settings.rated_w
    }

    pub(super) fn budget_spent(&self) -> bool {
        self.settings
            .writes_per_day
            .is_some_and(|budget| self.writes_today >= budget)
    }

    /// Whether the method may shed it, and would gain by that.
    pub(super) fn is_sheddable(&self) -> bool {
        self.rule == Rule::Free && self.is_on() && !self.is_idle()
    }

    /// Whether the method may turn it up and down.
    pub(super) fn is_adjustable(&self) -> bool {
        self.settings.modulation.is_some()
            && self.is_on()
            && matches!(self.rule, Rule::Free | Rule::Blocked(true, _))
    }

    /// The power at a current, for a load that modulates; else the rated power.
    pub(super) fn power_at(&self, current_a: f64) -> f64 {
        let rated_w = self.settings.rated_w;
        self.settings
            .modulation
            .map_or(rated_w, |range| rated_w * current_a / range.max_a)
    }

    pub(super) fn current_a(&self) -> Option<f64> {
        let share = self.granted_w / self.settings.rated_w;
        self.settings
            .modulation
            .map(|range| (share * range.max_a * 1000.0).round() / 1000.0)
    }

    /// The least that it runs on.
    pub(super) fn min_w(&self) -> f64 {
        self.power_at(self.settings.modulation.map_or(0.0, |range| range.min_a))
    }

    pub(super) fn step_w(&self) -> f64 {
        self.power_at(self.settings.modulation.map_or(0.0, |range| range.step_a))
    }

    /// The highest running level within `power_w`, or else the lowest there is.
    pub(super) fn level_within(&self, power_w: f64) -> f64 {
        if power_w >= self.settings.rated_w {
            return self.settings.rated_w;
        }
        // The small addend keeps a level that fits exactly from being rounded away.
        let steps = ((power_w - self.min_w()) / self.step_w() + 1e-9)
            .floor()
            .max(0.0);
        (self.min_w() + steps * self.step_w()).min(self.settings.rated_w)
    }

    /// Keeps to the configured currents that lie within `range`, if there are any.
    pub(super) fn narrow(&mut self, configured: &LoadSettings, range: Range) {
        let Some(wide) = configured.modulation else {
            return;
        };
        let (min_a, max_a) = (wide.min_a.max(range.min), wide.max_a.min(range.max));
        if min_a > max_a {
            return;
        }
        let within = |current_a: f64| {
            if current_a > 0.0 {
                current_a.clamp(min_a, max_a)
            } else {
                0.0
            }
        };
        let narrow = Some(Modulation {
            min_a,
            max_a,
            step_a: wide.step_a.max(range.step.unwrap_or(0.0)),
            safe_a: wide.safe_a.map(within),
        });
        if self.settings.modulation != narrow {
            self.settings.modulation = narrow;
            self.settings.rated_w = configured.rated_w * max_a / wide.max_a;
            if self.is_on() {
                self.granted_w = self.level_within(self.granted_w);
            }
        }
    }

    /// What turning it down to its lowest level would save.
    pub(super) fn flexible_w(&self) -> f64 {
        (self.draw_w.min(self.granted_w) - self.min_w()).max(0.0)
    }

    /// The best guess at what it draws once pending changes are through.
    pub(super) fn estimate_draw(&mut self, fresh_since_s: f64) {
        self.draw_w = match self.reading_w.since(fresh_since_s) {
            _ if self.known_idle => 0.0,
            Some(_) if self.pending.up_w > 0.0 => self.granted_w,
            Some(reading_w) if self.pending.until_s.is_some() => {
                reading_w.clamp(0.0, self.granted_w)
            }
            Some(reading_w) => reading_w.max(0.0),
            None if self.unswitchable => self.reported_w.unwrap_or(self.granted_w),
            None => self.granted_w,
        };
    }

    /// Applies the order of precedence below Master OFF and the fuse.
    pub(super) fn apply_rules(&mut self, now_s: f64, local_ms: i64) {
        let block = self.settings.blocks.at(local_ms);
        self.priority = match block {
            Some(BlockAction::Priority(priority)) => priority,
            _ => self.settings.priority,
        };
        let input = self
            .input_closed
            .map_or(Force::Auto, |c| self.settings.forcing[usize::from(c)]);
        self.rule = if self.user_override != Force::Auto {
            Rule::Forced(self.user_override == Force::On, Reason::Override)
        } else if input != Force::Auto {
            Rule::Forced(input == Force::On, Reason::ForcingInput)
        } else if let Some(action @ (BlockAction::On | BlockAction::Off)) = block {
            Rule::Forced(action == BlockAction::On, Reason::TimeBlock)
        } else if !self.has_demand {
            Rule::Forced(false, Reason::NoDemand)
        } else {
            self.blocking_rule(now_s)
        };
    }

    fn blocking_rule(&self, now_s: f64) -> Rule {
        let waited_s = now_s - self.waiting_since_s;
        if self.unswitchable {
            Rule::Skipped(Reason::Unswitchable)
        } else if self.cannot_stop {
            Rule::Blocked(true, Reason::CannotStop)
        } else if self.blocked_s(now_s) > 0.0 {
            Rule::Blocked(
                self.is_on(),
                if self.is_on() {
                    Reason::MinOn
                } else {
                    Reason::MinOff
                },
            )
        } else if !self.is_on()
            && self
                .settings
                .max_off
                .is_some_and(|max| waited_s >= max.as_secs_f64())
        {
            Rule::Blocked(true, Reason::MaxOff)
        } else {
            Rule::Free
        }
    }

    /// What is left of `min_on` or `min_off`.
    pub(super) fn blocked_s(&self, now_s: f64) -> f64 {
        let least = if self.is_on() {
            self.settings.min_on
        } else {
            self.settings.min_off
        };
        (least.as_secs_f64() - (now_s - self.since_s)).max(0.0)
    }
}
