//! Follows one shed entity, to tell its own answers from its owner's changes.

use std::time::Duration;

use tokio::time::Instant;

use super::shedding::{Change, Setting};
use super::state::EntityState;

/// A thermostat behind a cloud may take minutes to follow, and show old states meanwhile. Only
/// after this long in another state has the owner surely changed it.
const LATEST_FOLLOWING: Duration = Duration::from_secs(600);

pub(super) struct Note {
    pub(super) change: Change,
    /// The limiter has asked for the old setting.
    pub(super) restoring: bool,
    has_followed: bool,
    /// A setting between the two that has appeared since. It is the lowest that the device takes
    /// if it comes back after another shed, and otherwise it was the owner's.
    between: Option<Setting>,
    other_state_since: Option<Instant>,
}

#[derive(PartialEq)]
pub(super) enum Verdict {
    Shed,
    Released,
    /// There is nothing left to put back.
    Over,
}

impl Note {
    pub(super) fn new(change: Change) -> Self {
        Self {
            change,
            restoring: false,
            has_followed: false,
            between: None,
            other_state_since: None,
        }
    }

    pub(super) fn handle_state(&mut self, state: &EntityState) -> Verdict {
        if let Some(lowest) = self.change.before.lowered(state)
            && self.change.is_in_force(state) == Some(false)
            && !self.restoring
            && (!self.has_followed
                || (self.between.as_ref() == Some(&lowest) && self.other_state_since.is_none()))
        {
            (self.change.shed, self.between) = (lowest, None);
        }
        let has_nothing_to_restore = self.restoring && self.change.before == self.change.shed;
        match self.change.is_in_force(state) {
            None if self.restoring => Verdict::Released,
            None => Verdict::Shed,
            Some(true) if !has_nothing_to_restore => {
                (self.has_followed, self.other_state_since) = (true, None);
                Verdict::Shed
            }
            Some(_) => {
                let since = *self.other_state_since.get_or_insert_with(Instant::now);
                match self.restoring || since.elapsed() >= LATEST_FOLLOWING {
                    true => Verdict::Over,
                    false => Verdict::Released,
                }
            }
        }
    }

    /// The limiter sheds the entity again. Gives false if its owner has chosen another setting,
    /// which needs a note of its own.
    pub(super) fn shed_again(&mut self, state: &EntityState) -> bool {
        self.restoring = false;
        if self.change.is_in_force(state) != Some(false) {
            return true;
        }
        self.between = self.change.before.lowered(state);
        let is_unheeded = !self.has_followed && matches!(self.change.before, Setting::Mode(_));
        self.between.is_some() || is_unheeded
    }

    /// The limiter restores the entity.
    pub(super) fn restore(&mut self, state: &EntityState) {
        // A shed that has yet to show must be remembered until the restore has gone through.
        if self.change.is_in_force(state) == Some(true) {
            self.restoring = true;
            if let Some(owners) = self.between.take() {
                self.change.before = owners;
            }
        }
    }
}
