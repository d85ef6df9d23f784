//! The fuse limit: room on each phase and in total, at this sample.

use super::{
    Limiter,
    load::{Load, Rule},
    reason::Reason,
    settings::Wiring,
};

/// L1, L2, L3 and the total.
const CHANNELS: usize = 4;

/// The share of a load's power that each channel carries, or might.
fn shares(wiring: Wiring) -> [f64; CHANNELS] {
    let Wiring::Phases(used) = wiring else {
        return [1.0; CHANNELS];
    };
    let [l1, l2, l3] = used.map(|used| {
        if used {
            1.0 / wiring.phase_count()
        } else {
            0.0
        }
    });
    [l1, l2, l3, 1.0]
}

/// The share of a watt saved on `other` that surely becomes room for `waiting` on its phases.
pub(super) fn relief(other: Wiring, waiting: Wiring) -> f64 {
    let channels = shares(other).into_iter().zip(shares(waiting));
    channels
        .filter(|&(_, needed)| needed > 0.0)
        .map(|(freed, needed)| freed / needed)
        .fold(1.0, f64::min)
}

impl Limiter {
    fn has_fuse(&self) -> bool {
        self.settings.fuse.power_w.is_some() || self.settings.fuse.current_a.is_some()
    }

    /// Watts left on each channel once every load's `change_w` shows. Infinite where unknown.
    fn fuse_room_w(&self, change_w: impl Fn(&Load) -> f64) -> [f64; CHANNELS] {
        let fuse = self.settings.fuse;
        let mut room_w = [f64::INFINITY; CHANNELS];
        for (room_w, reading) in room_w.iter_mut().zip(self.currents_a) {
            if let (Some(limit_a), Some(current_a)) =
                (fuse.current_a, reading.since(self.fresh_since_s()))
            {
                *room_w = (limit_a - current_a) * self.settings.voltage_v;
            }
        }
        if let (Some(limit_w), Some(power_w)) = (fuse.power_w, self.power_w()) {
            room_w[CHANNELS - 1] = limit_w - power_w;
        }
        for load in &self.loads {
            for (room_w, share) in room_w.iter_mut().zip(shares(load.settings.wiring)) {
                *room_w -= share * change_w(load);
            }
        }
        room_w
    }

    fn room_for(&self, index: usize, room_w: [f64; CHANNELS]) -> f64 {
        let channels = room_w
            .into_iter()
            .zip(shares(self.loads[index].settings.wiring));
        channels
            .filter(|&(_, share)| share > 0.0)
            .map(|(room_w, share)| room_w / share)
            .fold(f64::INFINITY, f64::min)
    }

    /// How much more this load may draw.
    pub(super) fn fuse_allows_w(&self, index: usize) -> f64 {
        if !self.has_fuse() {
            return f64::INFINITY;
        }
        self.room_for(index, self.fuse_room_w(|load| load.pending.up_w))
    }

    /// How much less this load must draw.
    fn fuse_excess_w(&self, index: usize) -> f64 {
        -self.room_for(index, self.fuse_room_w(|load| -load.pending.down_w))
    }

    /// How far the worst channel is over, after the sheds under way.
    pub(super) fn fuse_overload_w(&self) -> Option<f64> {
        let room_w = self
            .has_fuse()
            .then(|| self.fuse_room_w(|load| -load.pending.down_w))?;
        Some(-room_w.into_iter().fold(f64::INFINITY, f64::min)).filter(|&over_w| over_w > 0.0)
    }

    /// Turns down, then sheds, until the fuse is safe. Loads forced on go last.
    pub(super) fn protect_fuse(&mut self) {
        if self.fuse_overload_w().is_none() {
            return;
        }
        for rank in (0..self.order.len()).rev() {
            let index = self.order[rank];
            let (load, excess_w) = (&self.loads[index], self.fuse_excess_w(index));
            if excess_w > 0.0 && load.flexible_w() > 0.0 && !load.unswitchable {
                self.turn_down(index, excess_w, Reason::Fuse);
            }
        }
        for forced in [false, true] {
            for rank in (0..self.order.len()).rev() {
                let index = self.order[rank];
                let load = &self.loads[index];
                let can_stop = !load.unswitchable && !load.cannot_stop;
                let helps = load.is_on() && !load.is_idle() && can_stop;
                let its_turn = matches!(load.rule, Rule::Forced(..)) == forced;
                if helps && its_turn && self.fuse_excess_w(index) > 0.0 {
                    self.grant(index, 0.0, Reason::Fuse);
                }
            }
        }
    }
}
