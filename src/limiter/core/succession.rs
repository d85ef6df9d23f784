//! A limiter with new settings carries on where the one with the old settings is.

use super::{Limiter, load::Load, time::Now};

/// For each meter, phase current and load of the new settings: its index in the old ones.
pub(crate) struct Kept {
    pub(crate) meters: Vec<Option<usize>>,
    pub(crate) currents: Vec<Option<usize>>,
    pub(crate) loads: Vec<Option<usize>>,
}

/// The pairs of a new and an old index.
fn pairs(kept: &[Option<usize>]) -> impl Iterator<Item = (usize, usize)> {
    let indexed = kept.iter().enumerate();
    indexed.filter_map(|(new, old)| Some((new, (*old)?)))
}

impl Limiter {
    /// Like [`Limiter::resume`], but readings and decisions carry on too. Overrides and forcing
    /// inputs do not: set them on this limiter.
    pub(crate) fn take_over(&mut self, mut old: Self, now: Now, kept: &Kept) {
        old.advance(now);
        self.events.append(&mut old.events);
        self.resume(old.days().to_vec(), Some(&old.save()));
        self.ledger.take_over_pulses(&old.ledger);
        self.overshoot_since_s = old.overshoot_since_s;
        for (new, before) in pairs(&kept.meters) {
            self.meters.take_over(new, &old.meters, before);
        }
        for (new, before) in pairs(&kept.currents) {
            self.currents_a[new] = old.currents_a[before];
        }
        for (new, before) in pairs(&kept.loads) {
            self.loads[new].take_over(&old.loads[before]);
        }
        // A new reading gets the time to arrive that it would get after a start.
        if kept
            .meters
            .iter()
            .chain(&kept.currents)
            .all(Option::is_some)
        {
            self.started_s = old.started_s;
        }
        // Otherwise the background power would step, and that would be learned as a surprise.
        let is_same_building = |kept: &[Option<usize>], before: usize| {
            kept.len() == before && kept.iter().all(Option::is_some)
        };
        if is_same_building(&kept.meters, old.settings.meters.len())
            && is_same_building(&kept.loads, old.loads.len())
            && self.settings.period == old.settings.period
        {
            (self.background_w, self.reserve) = (old.background_w, old.reserve);
        }
    }
}

impl Load {
    /// It stays on or off, and a charger stays at its current where that is still allowed.
    fn take_over(&mut self, old: &Self) {
        let running_w = match old.current_a() {
            Some(current_a) => self.level_within(self.power_at(current_a)),
            None => self.settings.rated_w,
        };
        *self = Self {
            settings: self.settings.clone(),
            granted_w: if old.is_on() { running_w } else { 0.0 },
            user_override: self.user_override,
            input_closed: self.input_closed,
            ..*old
        };
    }
}
