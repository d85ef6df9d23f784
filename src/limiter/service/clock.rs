//! Where the limiter's time comes from.

use jiff::Timestamp;
use tokio::time::Instant;

use crate::limiter::core::Now;

#[derive(Clone, Copy)]
pub(crate) struct Clock {
    started: Instant,
    /// What the wall clock read at the start, if it runs with tokio's time and not the system's.
    epoch: Option<Timestamp>,
}

impl Clock {
    pub(crate) fn system() -> Self {
        Self {
            started: Instant::now(),
            epoch: None,
        }
    }

    #[cfg(test)]
    pub(super) fn starting_at(epoch: Timestamp) -> Self {
        Self {
            epoch: Some(epoch),
            ..Self::system()
        }
    }

    pub(super) fn now(self) -> Now {
        let mono = self.started.elapsed();
        let wall = self.epoch.map_or_else(Timestamp::now, |epoch| epoch + mono);
        Now { mono, wall }
    }
}
