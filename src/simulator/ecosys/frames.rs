//! The frames of the EcoSys bus.

use jiff::civil::DateTime;

use crate::simulator::framing::{Envelope, strip_crc};
use crate::simulator::pdu::{to_bytes, to_words};

pub(super) const READ: u8 = 0x03;
pub(super) const EXCHANGE: u8 = 0x17;
const WRITE: u8 = 0x10;

const CONTROL: u16 = 0xF000;
pub(super) const CONTROL_WORDS: u16 = 4;
/// Within the master's area. The other broadcasts address the whole system.
pub(super) const PRIORITY: u16 = 0x2018;
pub(super) const TOKEN: u16 = 0xF004;
pub(super) const CLOCK: u16 = 0xF005;
pub(super) const BAUD_RATE: u16 = 0xF009;
pub(super) const BUS_STOP: u16 = 0xF00A;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Block {
    pub address: u16,
    pub count: u16,
}

impl Block {
    /// Stands for "nothing to transfer".
    pub const DUMMY: Self = Self {
        address: 0xFFFF,
        count: 1,
    };
}

/// The first step: what does this participant want?
pub(super) fn poll(unit: u8) -> Vec<u8> {
    frame(unit, READ, &[to_bytes(&[CONTROL, CONTROL_WORDS])])
}

/// The second step: hand `words` over at `address`, and fetch `fetch`.
pub(super) fn exchange(unit: u8, fetch: Block, address: u16, words: &[u16]) -> Vec<u8> {
    let header = to_bytes(&[fetch.address, fetch.count, address, words.len() as u16]);
    frame(unit, EXCHANGE, &[header, counted(words)])
}

pub(super) fn broadcast(address: u16, words: &[u16]) -> Vec<u8> {
    frame(
        0,
        WRITE,
        &[to_bytes(&[address, words.len() as u16]), counted(words)],
    )
}

/// A participant's reply to either step.
pub(super) fn reply(unit: u8, function: u8, words: &[u16]) -> Vec<u8> {
    frame(unit, function, &[counted(words)])
}

pub(super) fn reply_length(count: u16) -> usize {
    5 + 2 * usize::from(count)
}

/// The words of a reply, if it is sound and comes from `unit` for `function`.
pub(super) fn parse_reply(bytes: &[u8], unit: u8, function: u8, count: u16) -> Option<Vec<u16>> {
    let data = strip_crc(bytes)?.strip_prefix(&[unit, function, (2 * count) as u8])?;
    (bytes.len() == reply_length(count)).then(|| to_words(data))
}

/// The manual's limits put the day before the month. That Monday is day 1 is an assumption.
pub(super) fn clock_words(time: DateTime) -> [u16; 4] {
    let pair = |high: i8, low: i8| u16::from_be_bytes([high as u8, low as u8]);
    [
        time.year() as u16,
        pair(time.day(), time.month()),
        pair(time.hour(), time.minute()),
        pair(time.second(), time.weekday().to_monday_one_offset()),
    ]
}

fn counted(words: &[u16]) -> Vec<u8> {
    [vec![(2 * words.len()) as u8], to_bytes(words)].concat()
}

fn frame(unit: u8, function: u8, parts: &[Vec<u8>]) -> Vec<u8> {
    Envelope::Rtu.wrap(unit, &[vec![function], parts.concat()].concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_clock_has_the_day_before_the_month_and_the_weekday_last() {
        let sunday = jiff::civil::datetime(2051, 12, 31, 23, 59, 59, 0);
        assert_eq!(clock_words(sunday), [0x0803, 0x1F0C, 0x173B, 0x3B07]);
    }
}
