//! Replies that RTU units still owe.
//!
//! An RTU reply does not say which request it answers. After a timeout the missing reply may
//! still come, and would pass for the answer to any read of the same length. So such a read is
//! asked once more for each reply that is owed, and only the last answer counts.

use std::time::Duration;

use tokio::time::Instant;

use super::frame_filter::Shape;

/// A reply is given up after this many timeouts.
const PATIENCE: u32 = 10;

struct LateReply {
    shape: Shape,
    /// `None` once it may be the reply to any read of this shape.
    address: Option<u16>,
    until: Instant,
    timeout: Duration,
}

#[derive(Default)]
pub(super) struct LateReplies(Vec<LateReply>);

impl LateReplies {
    pub(super) fn add(&mut self, shape: Shape, address: u16, timeout: Duration, now: Instant) {
        self.0
            .retain(|late| late.until > now || late.address.is_none());
        let (address, until) = (Some(address), now + timeout * PATIENCE);
        self.0.push(LateReply {
            shape,
            address,
            until,
            timeout,
        });
    }

    /// Starts the wait for every reply anew.
    pub(super) fn prolong(&mut self, now: Instant) {
        for late in &mut self.0 {
            late.until = now + late.timeout * PATIENCE;
        }
    }

    pub(super) fn is_expected_from(&self, unit: u8, now: Instant) -> bool {
        self.0
            .iter()
            .any(|late| late.shape.unit == unit && late.until > now)
    }

    /// Strikes off the replies found among bytes that answered no open request.
    pub(super) fn settle(&mut self, stray: &[u8]) {
        if self.0.is_empty() || stray.is_empty() {
            return;
        }
        let mut stray = stray.to_vec();
        self.0.retain(|late| {
            let Some(frame) = late.shape.find(&stray) else {
                return true;
            };
            stray.drain(frame);
            false
        });
    }

    /// How many answers to this read must be thrown away. `quiet` is how long the unit has not
    /// been asked anything.
    pub(super) fn answers_to_discard(
        &mut self,
        shape: Shape,
        address: u16,
        quiet: Duration,
        now: Instant,
    ) -> usize {
        // A unit that answers each request with the reply to the one before looks prompt for as long
        // as it is kept busy. So such a reply is given up only after the unit has had a pause.
        self.0.retain(|late| {
            let left_alone = late.shape.unit == shape.unit && quiet >= late.timeout;
            late.until > now || (late.address.is_none() && !left_alone)
        });
        let alike = self.0.iter_mut().filter(|late| late.shape == shape);
        let mut alike: Vec<&mut LateReply> = alike.collect();
        if alike.iter().all(|late| late.address == Some(address)) {
            return 0;
        }
        for late in &mut alike {
            late.address = None;
        }
        alike.len()
    }

    /// How long to leave `unit` alone, so that an overdue reply can be given up.
    pub(super) fn rest(&self, unit: u8, now: Instant) -> Option<Duration> {
        let overdue = |late: &&LateReply| late.address.is_none() && late.until <= now;
        self.0
            .iter()
            .filter(overdue)
            .filter(|late| late.shape.unit == unit)
            .map(|late| late.timeout)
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

    fn owing() -> (LateReplies, Instant) {
        let (mut late_replies, now) = (LateReplies::default(), Instant::now());
        late_replies.add(SHAPE, 100, TIMEOUT, now);
        (late_replies, now)
    }

    #[test]
    fn only_another_read_of_the_same_shape_is_doubted() {
        let (mut late_replies, now) = owing();
        assert_eq!(late_replies.answers_to_discard(SHAPE, 100, BUSY, now), 0);
        assert_eq!(
            late_replies.answers_to_discard(Shape { length: 6, ..SHAPE }, 200, BUSY, now),
            0
        );
        assert_eq!(late_replies.answers_to_discard(SHAPE, 200, BUSY, now), 1);
        // What is owed now may be the second reply for 200.
        assert_eq!(late_replies.answers_to_discard(SHAPE, 100, BUSY, now), 1);
    }

    #[test]
    fn a_late_reply_that_is_seen_ends_the_doubt() {
        let (mut late_replies, now) = owing();
        late_replies.settle(&[0xFF, 0x01, 0x03, 0x02, 0x00, 0x2A, 0x39, 0x9B]);
        assert_eq!(late_replies.answers_to_discard(SHAPE, 200, BUSY, now), 0);
    }

    #[test]
    fn a_doubt_outlives_its_time_until_the_unit_has_been_left_alone() {
        let (mut late_replies, now) = owing();
        assert_eq!(late_replies.answers_to_discard(SHAPE, 200, BUSY, now), 1);
        let later = now + TIMEOUT * 11;
        assert_eq!(late_replies.answers_to_discard(SHAPE, 200, BUSY, later), 1);
        assert_eq!(late_replies.rest(1, later), Some(TIMEOUT));
        assert_eq!(
            late_replies.answers_to_discard(SHAPE, 200, TIMEOUT, later),
            0
        );
        assert_eq!(late_replies.rest(1, later), None);
    }
}
