//! Finds the reply to one request among the bytes that arrive.
//!
//! tokio-modbus compares only the unit and the function, takes an echo for a reply, and does not
//! check lengths. So it sees nothing but frames that have passed here.

use std::fmt;

/// The longest Modbus frame, with a TCP header.
const MAX_FRAME: usize = 260;
const TCP_HEADER: usize = 7;
const EXCEPTION: u8 = 0x80;

const CRC: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_MODBUS);

/// Zero for a whole frame with its checksum.
pub(crate) fn crc(bytes: &[u8]) -> u16 {
    CRC.checksum(bytes)
}

/// What an RTU reply looks like. Replies of one shape cannot be told apart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Shape {
    pub(super) unit: u8,
    pub(super) function: u8,
    /// From the function code on, without the checksum.
    pub(super) length: usize,
}

#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    Wait,
    Frame(Vec<u8>),
    /// A TCP stream that is out of step does not recover.
    Reject(&'static str),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Framing {
    #[default]
    Rtu,
    /// RTU through an adapter that hears what it sends.
    RtuWithEcho,
    Tcp {
        transaction: u16,
    },
}

#[derive(Default)]
pub(super) struct FrameFilter {
    pub(super) framing: Framing,
    shape: Shape,
    sent: Vec<u8>,
    received: Vec<u8>,
    pub(super) echoed: bool,
    /// A Modbus TCP reply to another request came during this one.
    pub(super) skipped_reply: bool,
}

/// The length of the Modbus TCP frame that `bytes` begin with, if they begin with a sound header.
fn tcp_frame_length(bytes: &[u8]) -> Option<usize> {
    match *bytes {
        [_, _, 0, 0, 0, length @ 3..=254, ..] => Some(TCP_HEADER - 1 + usize::from(length)),
        _ => None,
    }
}

/// Whether `bytes` are Modbus TCP frames and nothing else, so that their stream is still in step.
pub(super) fn are_tcp_frames(mut bytes: &[u8]) -> bool {
    while let Some(rest) = tcp_frame_length(bytes).and_then(|length| bytes.get(length..)) {
        bytes = rest;
    }
    bytes.is_empty()
}

impl Shape {
    /// The length that the function code and data at `body` must have, if they begin as this
    /// shape or its exception.
    fn body_length(&self, body: &[u8]) -> Option<usize> {
        match *body {
            [function, _, ..] if function == self.function | EXCEPTION => Some(2),
            [function, bytes, ..] if function == self.function => {
                (function > 4 || usize::from(bytes) + 2 == self.length).then_some(self.length)
            }
            _ => None,
        }
    }

    /// Where the first whole RTU frame of this shape lies.
    pub(super) fn find(&self, bytes: &[u8]) -> Option<std::ops::Range<usize>> {
        (0..bytes.len())
            .filter(|at| bytes[*at] == self.unit)
            .find_map(|at| {
                let frame = at..at + 3 + self.body_length(&bytes[at + 1..])?;
                (crc(bytes.get(frame.clone())?) == 0).then_some(frame)
            })
    }
}

impl FrameFilter {
    pub(super) fn expect(&mut self, framing: Framing, shape: Shape) {
        (self.framing, self.shape) = (framing, shape);
        (self.echoed, self.skipped_reply) = (false, false);
        self.sent.clear();
        self.received.clear();
    }

    pub(super) fn sent(&mut self, bytes: &[u8]) {
        self.sent.extend_from_slice(bytes);
    }

    pub(super) fn bytes_sent(&self) -> usize {
        self.sent.len()
    }

    pub(super) fn receive(&mut self, bytes: &[u8]) -> Verdict {
        // Whatever lies further back than one frame cannot be part of the reply.
        self.received
            .drain(..self.received.len().saturating_sub(MAX_FRAME));
        self.received.extend_from_slice(bytes);
        match self.framing {
            Framing::Rtu | Framing::RtuWithEcho => self.find_rtu(),
            Framing::Tcp { .. } => self.find_tcp(),
        }
    }

    fn find_rtu(&mut self) -> Verdict {
        let expect_echo = self.framing == Framing::RtuWithEcho;
        // A single write's reply equals its request, so only the setting can tell them apart.
        let may_be_echo = expect_echo || !matches!(self.shape.function, 5 | 6);
        if may_be_echo && !self.echoed && !self.sent.is_empty() {
            let mut windows = self.received.windows(self.sent.len());
            if let Some(at) = windows.position(|window| window == self.sent) {
                self.received.drain(..at + self.sent.len());
                self.echoed = true;
            } else if expect_echo && self.sent.starts_with(&self.received) {
                return Verdict::Wait;
            }
        }
        match self.shape.find(&self.received) {
            Some(frame) => self.take(frame),
            None => Verdict::Wait,
        }
    }

    fn find_tcp(&mut self) -> Verdict {
        while let Some(length) = tcp_frame_length(&self.received)
            && self.sent.get(..2) != Some(&self.received[..2])
        {
            if self.received.len() < length {
                return Verdict::Wait;
            }
            self.received.drain(..length);
            self.skipped_reply = true;
        }
        let Some((header, body)) = self.received.split_at_checked(TCP_HEADER) else {
            return Verdict::Wait;
        };
        let length = usize::from(u16::from_be_bytes([header[4], header[5]])).saturating_sub(1);
        if self.sent.get(..4) != Some(&header[..4]) {
            Verdict::Reject("it is not Modbus TCP")
        } else if header[6] != self.shape.unit {
            Verdict::Reject("from another unit")
        } else if length != self.shape.length && length != 2 {
            Verdict::Reject("wrong length")
        } else if body.len() < length {
            Verdict::Wait
        } else if body[0] & !EXCEPTION != self.shape.function {
            Verdict::Reject("wrong function")
        } else if self.shape.body_length(body) != Some(length) {
            Verdict::Reject("wrong length")
        } else {
            self.take(0..TCP_HEADER + length)
        }
    }

    fn take(&mut self, frame: std::ops::Range<usize>) -> Verdict {
        let bytes = self.received[frame.clone()].to_vec();
        self.received.drain(frame);
        Verdict::Frame(bytes)
    }

    /// What arrived besides the echo and the reply.
    pub(super) fn leftovers(&self) -> &[u8] {
        &self.received
    }

    /// Whether what came was the reply itself, damaged, so that it cannot come late any more.
    pub(super) fn saw_damaged_reply(&self) -> bool {
        self.received
            .starts_with(&[self.shape.unit, self.shape.function])
    }

    /// What was wrong with the bytes that came instead of a reply.
    pub(super) fn diagnose(&self) -> Option<&'static str> {
        Some(match self.received[..] {
            [] => return None,
            _ if matches!(self.framing, Framing::Tcp { .. }) => "cut short",
            [unit, function, _, _, ..] if crc(&self.received) == 0 => match () {
                () if unit != self.shape.unit => "from another unit",
                () if function & !EXCEPTION != self.shape.function => "wrong function",
                () => "wrong length",
            },
            [unit, function, ..] if (unit, function) == (self.shape.unit, self.shape.function) => {
                match self.received.len() < self.shape.length + 3 {
                    true => "cut short; check the wiring and the termination",
                    false => "wrong checksum; check the wiring and the termination",
                }
            }
            _ => {
                "noise; check the baud rate and the parity, and that no two units share an address"
            }
        })
    }
}

/// Bytes for the frame trace.
pub(crate) struct Hex<'a>(pub(crate) &'a [u8]);

impl fmt::Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(f, " {byte:02X}"))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const READ: [u8; 8] = [0x01, 0x03, 0x00, 0x00, 0x00, 0x01, 0x84, 0x0A];
    const REPLY: [u8; 7] = [0x01, 0x03, 0x02, 0x00, 0x2A, 0x39, 0x9B];
    const WRITE: [u8; 8] = [0x01, 0x06, 0x00, 0x01, 0x00, 0x03, 0x98, 0x0B];
    const TCP_READ: [u8; 12] = [0, 7, 0, 0, 0, 6, 1, 3, 0, 0, 0, 1];

    fn filter(sent: &[u8], function: u8, length: usize, echo: bool) -> FrameFilter {
        let mut filter = FrameFilter::default();
        let framing = match (sent.len(), echo) {
            (8, false) => Framing::Rtu,
            (8, true) => Framing::RtuWithEcho,
            _ => Framing::Tcp { transaction: 7 },
        };
        let shape = Shape {
            unit: 1,
            function,
            length,
        };
        filter.expect(framing, shape);
        filter.sent(sent);
        filter
    }

    #[test]
    fn a_reply_is_found_behind_an_echo_and_noise_one_byte_at_a_time() {
        let mut filter = filter(&READ, 3, 4, false);
        let line = [&READ[..], &[0x00, 0x01, 0x03, 0xFF], &REPLY].concat();
        let (last, rest) = line.split_last().unwrap();
        assert!(
            rest.iter()
                .all(|byte| filter.receive(&[*byte]) == Verdict::Wait)
        );
        assert_eq!(filter.receive(&[*last]), Verdict::Frame(REPLY.into()));
        assert!(filter.echoed);
    }

    #[test]
    fn the_echo_of_a_single_write_is_not_its_confirmation() {
        let mut filter = filter(&WRITE, 6, 5, true);
        assert_eq!(filter.receive(&WRITE), Verdict::Wait);
        assert_eq!(filter.receive(&WRITE), Verdict::Frame(WRITE.into()));
    }

    #[test]
    fn a_reply_of_another_length_is_not_taken() {
        let mut filter = filter(&READ, 3, 6, false);
        assert_eq!(filter.receive(&REPLY), Verdict::Wait);
        assert_eq!(filter.diagnose(), Some("wrong length"));
    }

    #[test]
    fn the_iotmeters_frame_of_length_zero_is_rejected() {
        let verdict = filter(&TCP_READ, 3, 4, false).receive(&[0, 7, 0, 0, 0, 0, 1, 3, 0]);
        assert_eq!(verdict, Verdict::Reject("wrong length"));
    }

    #[test]
    fn a_tcp_reply_to_another_request_is_passed_over() {
        let (late, own) = (
            [0, 6, 0, 0, 0, 5, 1, 3, 2, 0, 9],
            [0, 7, 0, 0, 0, 5, 1, 3, 2, 0, 1],
        );
        let mut filter = filter(&TCP_READ, 3, 4, false);
        assert_eq!(filter.receive(&late[..8]), Verdict::Wait);
        let rest = [&late[8..], &own].concat();
        assert_eq!(filter.receive(&rest), Verdict::Frame(own.into()));
        assert!(are_tcp_frames(&[late, own].concat()));
        assert!(!are_tcp_frames(&late[..10]) && !are_tcp_frames(b"heartbeat"));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn noise_neither_hides_a_reply_nor_piles_up(noise in vec(vec(any::<u8>(), 0..300), 0..8)) {
            let mut filter = filter(&READ, 3, 4, false);
            for chunk in &noise {
                prop_assume!(filter.receive(chunk) == Verdict::Wait);
                prop_assert!(filter.leftovers().len() <= MAX_FRAME + 300);
            }
            prop_assert_eq!(filter.receive(&REPLY), Verdict::Frame(REPLY.into()));
        }

        #[test]
        fn a_damaged_rtu_reply_never_passes(at in 0..7usize, flip in 1..=255u8, echo: bool) {
            let mut damaged = REPLY;
            damaged[at] ^= flip;
            prop_assert_eq!(filter(&READ, 3, 4, echo).receive(&damaged), Verdict::Wait);
        }

        #[test]
        fn a_tcp_frame_passes_only_with_the_shape_asked_for(rest in vec(prop_oneof![0..6u8, Just(0x83)], 0..9)) {
            let bytes = [&[0, 7, 0, 0, 0], &rest[..]].concat();
            if let Verdict::Frame(frame) = filter(&TCP_READ, 3, 4, false).receive(&bytes) {
                prop_assert!(matches!(frame[5..], [5, 1, 3, 2, _, _] | [3, 1, 0x83, _]));
            }
        }
    }
}
