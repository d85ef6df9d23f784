//! Replies that RTU units still owe.
//!
//! An RTU reply does not say which request it answers. After a timeout the missing reply may
//! still come, and would pass for the answer to any read of the same length. So such a read is
//! asked once more for each reply that is owed, and only the last answer counts.

use std::time::Duration;

use tokio::time::Instant;

use super::sieve::Shape;

/// A reply is given up after this many timeouts.
const PATIENCE: u32 = 10;

struct Debt {
    shape: Shape,
    /// `None` once it may be the reply to any read of this shape.
    address: Option<u16>,
    until: Instant,
    timeout: Duration,
}

#[derive(Default)]
pub(super) struct Debts(Vec<Debt>);

impl Debts {
    pub(super) fn add(&mut self, shape: Shape, address: u16, timeout: Duration, now: Instant) {
        self.0
            .retain(|debt| debt.until > now || debt.address.is_none());
        let (address, until) = (Some(address), now + timeout * PATIENCE);
        self.0.push(Debt {
            shape,
            address,
            until,
            timeout,
        });
    }

    /// Starts the wait for every reply anew.
    pub(super) fn prolong(&mut self, now: Instant) {
        for debt in &mut self.0 {
            debt.until = now + debt.timeout * PATIENCE;
        }
    }

    pub(super) fn is_owing(&self, unit: u8, now: Instant) -> bool {
        self.0
            .iter()
            .any(|debt| debt.shape.unit == unit && debt.until > now)
    }

    /// Strikes off the replies found among bytes that answered no open request.
    pub(super) fn settle(&mut self, stray: &[u8]) {
        if self.0.is_empty() || stray.is_empty() {
            return;
        }
        let mut stray = stray.to_vec();
        self.0.retain(|debt| {
            debt.shape
                .find(&stray)
                .map(|frame| stray.drain(frame).count())
                .is_none()
        });
    }

    /// How many answers to this read must be thrown away. `quiet` is how long the unit has not
    /// been asked anything.
    pub(super) fn doubts(
        &mut self,
        shape: Shape,
        address: u16,
        quiet: Duration,
        now: Instant,
    ) -> usize {
        // A unit that runs one reply behind shows it only when it is left alone.
        self.0.retain(|debt| {
            let left_alone = debt.shape.unit == shape.unit && quiet >= debt.timeout;
            debt.until > now || (debt.address.is_none() && !left_alone)
        });
        let alike = |debt: &&mut Debt| debt.shape == shape;
        if self
            .0
            .iter_mut()
            .filter(alike)
            .all(|debt| debt.address == Some(address))
        {
            return 0;
        }
        self.0
            .iter_mut()
            .filter(alike)
            .map(|debt| debt.address = None)
            .count()
    }

    /// How long to leave `unit` alone, so that an old doubt can end.
    pub(super) fn rest(&self, unit: u8, now: Instant) -> Option<Duration> {
        let overdue = |debt: &&Debt| debt.address.is_none() && debt.until <= now;
        self.0
            .iter()
            .filter(overdue)
            .filter(|d| d.shape.unit == unit)
            .map(|d| d.timeout)
            .max()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SHAPE: Shape = Shape {
        unit: 1,
        function: 3,
        length: 4,
    };
    const TIMEOUT: Duration = Duration::from_millis(500);
    const BUSY: Duration = Duration::ZERO;

    fn owing() -> (Debts, Instant) {
        let (mut debts, now) = (Debts::default(), Instant::now());
        debts.add(SHAPE, 100, TIMEOUT, now);
        (debts, now)
    }

    #[test]
    fn only_another_read_of_the_same_shape_is_doubted() {
        let (mut debts, now) = owing();
        assert_eq!(debts.doubts(SHAPE, 100, BUSY, now), 0);
        assert_eq!(
            debts.doubts(Shape { length: 6, ..SHAPE }, 200, BUSY, now),
            0
        );
        assert_eq!(debts.doubts(SHAPE, 200, BUSY, now), 1);
        // What is owed now may be the second reply for 200.
        assert_eq!(debts.doubts(SHAPE, 100, BUSY, now), 1);
    }

    #[test]
    fn a_late_reply_that_is_seen_ends_the_doubt() {
        let (mut debts, now) = owing();
        debts.settle(&[0xFF, 0x01, 0x03, 0x02, 0x00, 0x2A, 0x39, 0x9B]);
        assert_eq!(debts.doubts(SHAPE, 200, BUSY, now), 0);
    }

    #[test]
    fn a_doubt_outlives_its_time_until_the_unit_has_been_left_alone() {
        let (mut debts, now) = owing();
        assert_eq!(debts.doubts(SHAPE, 200, BUSY, now), 1);
        let later = now + TIMEOUT * 11;
        assert_eq!(debts.doubts(SHAPE, 200, BUSY, later), 1);
        assert_eq!(debts.rest(1, later), Some(TIMEOUT));
        assert_eq!(debts.doubts(SHAPE, 200, TIMEOUT, later), 0);
        assert_eq!(debts.rest(1, later), None);
    }
}
