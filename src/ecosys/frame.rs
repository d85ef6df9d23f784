//! Recognises the frames on an EcoSys line, ours and everyone else's.
//!
//! A USB adapter blurs the silences between frames, so they are told apart by their layout and
//! checksum. Other nodes' frames are recognised too, so that their data is never mistaken for
//! the start of a frame.

use crate::modbus::crc;

pub(super) const READ: u8 = 0x03;
pub(super) const WRITE: u8 = 0x10;
pub(super) const READ_WRITE: u8 = 0x17;

#[derive(Debug, PartialEq)]
pub(super) enum Frame {
    Read {
        address: u16,
        count: u16,
    },
    Write {
        address: u16,
        words: Vec<u16>,
    },
    ReadWrite {
        read: u16,
        count: u16,
        write: u16,
        words: Vec<u16>,
    },
    Reply,
}

/// The frame that `bytes` begin with, and its length.
pub(super) fn recognise(bytes: &[u8]) -> Option<(Frame, usize)> {
    request(bytes).or_else(|| {
        let length = match *bytes.get(1)? {
            READ | READ_WRITE => 5 + usize::from(*bytes.get(2)?),
            WRITE => 8,
            0x83 | 0x90 | 0x97 => 5,
            _ => return None,
        };
        (crc(bytes.get(..length)?) == 0).then_some((Frame::Reply, length))
    })
}

fn request(bytes: &[u8]) -> Option<(Frame, usize)> {
    let word = |at: usize| Some(u16::from_be_bytes([*bytes.get(at)?, *bytes.get(at + 1)?]));
    // A count of words, the same in bytes, then the words.
    let data = |at: usize| {
        let count = usize::from(word(at)?);
        let agrees = usize::from(*bytes.get(at + 2)?) == 2 * count;
        let words = (0..count).map(|index| word(at + 3 + 2 * index));
        Some((
            agrees.then(|| words.collect::<Option<Vec<_>>>())??,
            at + 5 + 2 * count,
        ))
    };
    let (frame, length) = match *bytes.get(1)? {
        READ => {
            let count = word(4).filter(|count| (1..=125).contains(count))?;
            (
                Frame::Read {
                    address: word(2)?,
                    count,
                },
                8,
            )
        }
        WRITE => {
            let (words, length) = data(4)?;
            (
                Frame::Write {
                    address: word(2)?,
                    words,
                },
                length,
            )
        }
        READ_WRITE => {
            let (words, length) = data(8)?;
            (
                Frame::ReadWrite {
                    read: word(2)?,
                    count: word(4)?,
                    write: word(6)?,
                    words,
                },
                length,
            )
        }
        _ => return None,
    };
    (crc(bytes.get(..length)?) == 0).then_some((frame, length))
}

pub(super) fn seal(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc(&bytes).to_le_bytes());
    bytes
}

pub(super) fn words_reply(unit: u8, function: u8, words: &[u16]) -> Vec<u8> {
    let data = words.iter().flat_map(|word| word.to_be_bytes());
    seal(
        [unit, function, 2 * words.len() as u8]
            .into_iter()
            .chain(data)
            .collect(),
    )
}

pub(super) fn illegal_address(unit: u8, function: u8) -> Vec<u8> {
    seal(vec![unit, function | 0x80, 2])
}
