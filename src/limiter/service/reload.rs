//! Changes the configuration of a running limiter, switching only the loads that it gives up.

use jiff::tz::TimeZone;

use super::{Control, commands, points};
use crate::limiter::config::{LimiterConfig, LoadConfig};
use crate::limiter::core::{Kept, Limiter, Measured};
use crate::model::LIMITER;

/// For each reading of a `kind` in `new`, its index in `old`.
fn kept_readings(
    kind: fn(usize) -> Measured,
    new: &LimiterConfig,
    old: &LimiterConfig,
) -> Vec<Option<usize>> {
    let count = |config: &LimiterConfig| {
        (0..)
            .take_while(|index| config.measures.contains_key(&kind(*index)))
            .count()
    };
    let position =
        |index| (0..count(old)).find(|before| new.measures_alike(kind(index), old, kind(*before)));
    (0..count(new)).map(position).collect()
}

/// A load is known by the output that stops it, so it may be renamed. One that is only watched has
/// none.
fn kept_loads(new: &LimiterConfig, old: &LimiterConfig) -> Vec<Option<usize>> {
    let is_same = |new_load: &LoadConfig, old_load: &LoadConfig| {
        let stopper = old_load.outputs().next().map(|output| &output.to.wiring);
        match (new.is_monitor_only(), old.is_monitor_only()) {
            (false, false) => new_load
                .outputs()
                .any(|output| Some(&output.to.wiring) == stopper),
            (true, true) => new_load.name == old_load.name,
            _ => false,
        }
    };
    let position = |load| old.loads.iter().position(|other| is_same(load, other));
    new.loads.iter().map(position).collect()
}

impl Control {
    /// Applies `on_exit` to the loads that `new` does not drive. Call it while their outputs are
    /// still in the hub, and [`Control::reconfigure`] before the limiter runs again.
    pub(crate) async fn give_up_loads(&mut self, new: &LimiterConfig) {
        if self.config.is_monitor_only() {
            return;
        }
        let kept = kept_loads(new, &self.config);
        let mut leaving: Vec<usize> = (0..self.outputs.len()).collect();
        leaving.retain(|load| !kept.contains(&Some(*load)));
        // An alarm that nothing drives any longer must not go on for ever.
        self.alarm_ends = self.problem_count > 0
            && (new.is_monitor_only() || new.problem_output != self.config.problem_output);
        self.limiter.handle_removal(self.now(), &leaving);
        self.await_outputs(&leaving).await;
        self.alarm_ends = false;
    }

    /// Gives up every output, saves, and leaves the hub.
    pub(crate) async fn remove(mut self) {
        let hub = self.hub.clone();
        self.alarm_ends = true;
        self.exit().await;
        hub.remove(LIMITER);
    }

    /// The points that `new` names must be in the hub.
    pub(crate) fn reconfigure(&mut self, new: LimiterConfig, zone: TimeZone) {
        let now = self.now();
        self.read_inputs(now);
        let kept = Kept {
            meters: kept_readings(Measured::Power, &new, &self.config),
            currents: kept_readings(Measured::Current, &new, &self.config),
            loads: kept_loads(&new, &self.config),
        };
        for (load, before) in new.loads.iter().zip(&kept.loads) {
            if let Some(before) = before.map(|index| &self.config.loads[index]) {
                let [from, to] = [before, load].map(|load| commands::override_key(&load.name));
                self.choices.rename(&from, to);
            }
        }
        let successor = Limiter::new(new.settings(zone), now);
        let predecessor = std::mem::replace(&mut self.limiter, successor);
        self.config = new;
        self.bind(&kept.loads);
        self.renew_points();
        self.recall_choices();
        self.read_inputs(now);
        self.limiter.take_over(predecessor, now, &kept);
        self.announce_log();
        self.step();
    }

    fn renew_points(&mut self) {
        let (roles, identity, points) = points::describe(&self.config, self.limiter.settings());
        self.roles = roles;
        self.source = self.hub.renew(identity, points);
        self.reported_loads.clear();
        self.snapshot
            .send_modify(|snapshot| snapshot.set_loads(&self.limiter, &self.config));
    }
}
