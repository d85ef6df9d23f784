//! Keeps a counter's false falls from being published.
//!
//! Home Assistant takes a fall for a meter reset, and then books the whole reading as
//! consumption when the true value returns.

use tokio::time::Instant;

/// Polls in a row that must agree on a fall, or on a zero at start.
const CONFIRMATIONS: u8 = 3;

#[derive(Clone, Debug, Default)]
pub(super) struct CounterGuard {
    accepted: Option<f64>,
    /// The last doubtful reading, and how many like it came in a row.
    doubt: Option<(f64, u8)>,
    reset_until: Option<Instant>,
}

impl CounterGuard {
    /// Whether `reading` may be published.
    pub(super) fn admit(&mut self, reading: f64, now: Instant) -> bool {
        let falls = self.accepted.map_or(reading == 0.0, |accepted| {
            reading < accepted || (reading == 0.0 && accepted != 0.0)
        });
        if falls && self.reset_until.take().is_none_or(|until| until < now) {
            // A small true fall must not vouch for a false zero that follows it.
            let alike = (0.1 * self.accepted.unwrap_or(0.0).abs()).max(1.0);
            let count = match self.doubt {
                Some((before, count)) if (reading - before).abs() <= alike => count + 1,
                _ => 1,
            };
            if count < CONFIRMATIONS {
                self.doubt = Some((reading, count));
                return false;
            }
        }
        (self.accepted, self.doubt) = (Some(reading), None);
        true
    }

    /// We have told the device to reset: one fall before `until` needs no confirmation.
    pub(super) fn expect_reset(&mut self, until: Instant) {
        self.reset_until = Some(until);
    }

    pub(super) fn in_doubt(&self) -> bool {
        self.doubt.is_some()
    }

    /// A poll without a number breaks the row.
    pub(super) fn interrupt(&mut self) {
        self.doubt = None;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn published(guard: &mut CounterGuard, readings: &[f64]) -> Vec<f64> {
        readings
            .iter()
            .copied()
            .filter(|reading| guard.admit(*reading, Instant::now()))
            .collect()
    }

    #[test]
    fn a_fall_is_published_only_when_three_polls_confirm_it() {
        for (readings, expected) in [
            (&[5000.0, 0.0, 5000.1][..], &[5000.0, 5000.1][..]),
            (&[215.7, 215.6, 215.8], &[215.7, 215.8]),
            (&[215.7, 215.5, 215.5, 215.6, 215.6], &[215.7, 215.6, 215.6]),
            (&[0.0, 0.0, 5000.0], &[5000.0]),
            (&[0.0, 0.0, 0.0, 0.0], &[0.0, 0.0]),
            (&[5000.0, 4999.9, 4999.9, 0.0, 5000.0], &[5000.0, 5000.0]),
            (&[-40.0, 0.0, -39.0], &[-40.0, -39.0]),
        ] {
            assert_eq!(published(&mut CounterGuard::default(), readings), expected);
        }
    }

    #[test]
    fn our_own_reset_is_believed_at_once_and_only_once() {
        let mut guard = CounterGuard::default();
        guard.admit(5000.0, Instant::now());
        guard.expect_reset(Instant::now() + std::time::Duration::from_secs(60));
        assert_eq!(
            published(&mut guard, &[5000.0, 0.0, 7.0, 0.0]),
            [5000.0, 0.0, 7.0]
        );
    }
}
