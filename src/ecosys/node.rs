//! The slave's side of the two-step access (ECO-8III manual, 3.1.2). No socket and no clock.
//!
//! First the master reads our control registers, which say what we want to send and to get.
//! Then it does both in one read/write request. Addresses are those of the master's memory.

use std::collections::BTreeMap;

use super::frame::{self, Frame, READ, READ_WRITE, WRITE};

const CONTROL: u16 = 0xF000;
/// From the token to the bus stop: the control registers that a master sets (table 3-1).
const SET_BY_MASTER: std::ops::RangeInclusive<u16> = 0xF004..=0xF00A;
const DUMMY: u16 = 0xFFFF;
/// Each master owns this many addresses (table 3-2).
const AREA: u16 = 0x3000;
const MAX_WORDS: usize = 32;
/// Many frames' worth; only a line that is never silent fills it.
const MAX_BUFFER: usize = 4096;
const MAX_FRAME: usize = 270;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Transfer {
    Fetch { address: u16, count: u16 },
    Store { address: u16, words: Vec<u16> },
}

pub(super) struct Node {
    unit: u8,
    area: u16,
    buffer: Vec<u8>,
    wanted: Option<Transfer>,
    /// What our last first-step reply promised.
    announced: Option<Transfer>,
    done: Option<Vec<u16>>,
    heard: BTreeMap<u16, u16>,
}

impl Node {
    /// `master` is from 1 to 5.
    pub(super) fn new(unit: u8, master: u8) -> Self {
        Self {
            unit,
            area: u16::from(master.clamp(1, 5) - 1) * AREA,
            buffer: Vec::new(),
            wanted: None,
            announced: None,
            done: None,
            heard: BTreeMap::new(),
        }
    }

    /// Asks for a transfer in the next access. Its address counts from the master's own area.
    /// Refuses one that would cross from one of the master's memories into the next (3.1.7).
    pub(super) fn begin(&mut self, mut transfer: Transfer) -> bool {
        let (address, count) = match &mut transfer {
            Transfer::Fetch { address, count } => (address, usize::from(*count)),
            Transfer::Store { address, words } => (address, words.len()),
        };
        let fits = *address < AREA && usize::from(*address % 0x1000) + count <= 0x1000;
        if !fits || !(1..=MAX_WORDS).contains(&count) {
            return false;
        }
        *address += self.area;
        (self.wanted, self.done) = (Some(transfer), None);
        true
    }

    /// After this, the transfer does not happen, even if it was announced.
    pub(super) fn cancel(&mut self) {
        (self.wanted, self.announced, self.done) = (None, None, None);
    }

    /// The fetched words, or none for a store, once the transfer is over.
    pub(super) fn poll_done(&mut self) -> Option<Vec<u16>> {
        self.done.take()
    }

    pub(super) fn broadcast(&self, address: u16, count: u16) -> Option<Vec<u16>> {
        let start = if address < AREA {
            address + self.area
        } else {
            address
        };
        (0..count)
            .map(|at| self.heard.get(&start.checked_add(at)?).copied())
            .collect()
    }

    /// The master has fallen silent, so what it said last no longer holds.
    pub(super) fn forget_broadcasts(&mut self) {
        self.heard.clear();
    }

    pub(super) fn handle_bytes(&mut self, bytes: &[u8]) {
        if self.buffer.len() > MAX_BUFFER {
            // More bytes follow, so no request in the buffer can be answered any more.
            self.scan(false);
        }
        self.buffer.extend_from_slice(bytes);
    }

    /// The line has been silent for 3.5 characters. Gives the reply to send, if we were asked.
    pub(super) fn handle_silence(&mut self) -> Option<Vec<u8>> {
        self.scan(true)
    }

    fn scan(&mut self, may_reply: bool) -> Option<Vec<u8>> {
        let (mut at, mut consumed, mut reply) = (0, 0, None);
        while at < self.buffer.len() {
            let Some((frame, length)) = frame::recognise(&self.buffer[at..]) else {
                at += 1;
                continue;
            };
            let unit = self.buffer[at];
            at += length;
            consumed = at;
            match frame {
                Frame::Write { address, words } if unit == 0 => self.hear(address, &words),
                // If anything follows a request, the master has stopped waiting for its reply.
                _ if unit == self.unit && may_reply && at == self.buffer.len() => {
                    reply = self.answer(frame);
                }
                _ => {}
            }
        }
        // The rest may be the first part of a frame.
        self.buffer
            .drain(..consumed.max(self.buffer.len().saturating_sub(MAX_FRAME)));
        reply
    }

    fn hear(&mut self, start: u16, words: &[u16]) {
        for (address, word) in (start..=u16::MAX).zip(words) {
            if SET_BY_MASTER.contains(&address) || (self.area..self.area + AREA).contains(&address)
            {
                self.heard.insert(address, *word);
            }
        }
    }

    fn answer(&mut self, frame: Frame) -> Option<Vec<u8>> {
        let (function, words) = match frame {
            Frame::Reply => return None,
            Frame::Read { address, count } => (READ, self.first_step(address, count)),
            Frame::ReadWrite {
                read,
                count,
                write,
                words,
            } => (READ_WRITE, self.second_step(read, count, write, words)),
            Frame::Write { address, words } if SET_BY_MASTER.contains(&address) => {
                self.hear(address, &words);
                let [high, low] = address.to_be_bytes();
                return Some(frame::seal(vec![
                    self.unit,
                    WRITE,
                    high,
                    low,
                    0,
                    words.len() as u8,
                ]));
            }
            Frame::Write { .. } => (WRITE, None),
        };
        Some(match words {
            Some(words) => frame::words_reply(self.unit, function, &words),
            None => frame::illegal_address(self.unit, function),
        })
    }

    fn first_step(&mut self, address: u16, count: u16) -> Option<Vec<u16>> {
        // In F002 the high byte counts what the master writes, the low byte what it reads.
        let (send, get, counts) = match &self.wanted {
            None => (DUMMY, DUMMY, 0x0101),
            Some(Transfer::Fetch { address, count }) => (DUMMY, *address, count << 8 | 1),
            Some(Transfer::Store { address, words }) => {
                (*address, DUMMY, 0x0100 | words.len() as u16)
            }
        };
        // F003 is always 0. Anything else claims to be a master, and can bring Master OFF.
        let set = SET_BY_MASTER.map(|address| self.heard.get(&address).copied().unwrap_or(0));
        let registers: Vec<u16> = [send, get, counts, 0].into_iter().chain(set).collect();
        let start = usize::from(address.checked_sub(CONTROL)?);
        let words = registers.get(start..start + usize::from(count))?.to_vec();
        self.announced.clone_from(&self.wanted);
        Some(words)
    }

    /// The master stores whatever we send, so it gets data only for the block that we announced.
    fn second_step(
        &mut self,
        read: u16,
        count: u16,
        write: u16,
        data: Vec<u16>,
    ) -> Option<Vec<u16>> {
        let (reply, result) = match &self.announced {
            Some(Transfer::Store { address, words })
                if (read, count.into()) == (*address, words.len()) =>
            {
                (words.clone(), Some(Vec::new()))
            }
            _ if (read, count) != (DUMMY, 1) => return None,
            Some(Transfer::Fetch { address, count })
                if (write, data.len()) == (*address, (*count).into()) =>
            {
                (vec![0], Some(data))
            }
            _ => (vec![0], None),
        };
        if result.is_some() && self.wanted == self.announced {
            (self.wanted, self.done) = (None, result);
        }
        Some(reply)
    }
}
