//! Requests and replies, apart from their framing.

pub(super) const ILLEGAL_FUNCTION: Reply = Reply::Exception(1);
pub(super) const ILLEGAL_ADDRESS: Reply = Reply::Exception(2);
pub(super) const ILLEGAL_VALUE: Reply = Reply::Exception(3);
pub(super) const ACKNOWLEDGE: Reply = Reply::Exception(5);

/// What a master asked for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Request {
    pub unit: u8,
    pub function: u8,
    pub address: u16,
    /// Registers or bits; 0 if the request was malformed or its function unknown.
    pub count: u16,
    /// The words written, high byte first as on the wire. A coil is 0 or 1.
    pub words: Vec<u16>,
}

/// What a device does about a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reply {
    Words(Vec<u16>),
    Bits(Vec<bool>),
    Written,
    Exception(u8),
    Silence,
    /// Closes the socket. On a serial line this is silence.
    Close,
}

impl Request {
    /// An FC03 request.
    pub fn read(unit: u8, address: u16, count: u16) -> Self {
        Self {
            unit,
            function: 3,
            address,
            count,
            words: Vec::new(),
        }
    }

    /// An FC16 request.
    pub fn write(unit: u8, address: u16, words: &[u16]) -> Self {
        Self {
            unit,
            function: 16,
            address,
            count: words.len() as u16,
            words: words.to_vec(),
        }
    }

    pub fn is_write(&self) -> bool {
        matches!(self.function, 5 | 6 | 15 | 16)
    }

    pub(super) fn parse(unit: u8, function: u8, data: &[u8]) -> Self {
        let (address, count, words) = parse_data(function, data).unwrap_or_default();
        Self {
            unit,
            function,
            address,
            count,
            words,
        }
    }

    /// Whether the count is within the Modbus specification's limit for the function.
    pub(super) fn has_legal_count(&self) -> bool {
        let limit = match self.function {
            1 | 2 => 2000,
            3 | 4 => 125,
            15 => 1968,
            16 => 123,
            _ => 1,
        };
        (1..=limit).contains(&self.count)
    }

    /// Each word written, with its address.
    pub(super) fn writes(&self) -> impl Iterator<Item = (u16, u16)> {
        (self.address..=u16::MAX).zip(self.words.iter().copied())
    }
}

fn parse_data(function: u8, data: &[u8]) -> Option<(u16, u16, Vec<u16>)> {
    let (&[a, b, c, d], rest) = data.split_first_chunk()?;
    let (address, field) = (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]));
    let count = usize::from(field);
    match (function, rest) {
        (1..=4, []) => Some((address, field, Vec::new())),
        (5, []) if matches!(field, 0 | 0xFF00) => Some((address, 1, vec![u16::from(field != 0)])),
        (6, []) => Some((address, 1, vec![field])),
        (15, [_, bytes @ ..]) if bytes.len() == count.div_ceil(8) => {
            let bits = (0..count).map(|i| u16::from(bytes[i / 8] >> (i % 8) & 1));
            Some((address, field, bits.collect()))
        }
        (16, [_, bytes @ ..]) if bytes.len() == count * 2 => {
            Some((address, field, to_words(bytes)))
        }
        _ => None,
    }
}

impl Reply {
    /// The PDU, or `None` if nothing is sent.
    pub(super) fn encode(&self, request: &Request) -> Option<Vec<u8>> {
        let counted = |data: Vec<u8>| [vec![request.function, data.len() as u8], data].concat();
        match self {
            Self::Words(words) => Some(counted(to_bytes(words))),
            Self::Bits(bits) => {
                let pack =
                    |bits: &[bool]| bits.iter().rfold(0, |byte, &bit| byte << 1 | u8::from(bit));
                Some(counted(bits.chunks(8).map(pack).collect()))
            }
            Self::Written => {
                let field = match (request.function, request.words.as_slice()) {
                    (5, [1]) => 0xFF00,
                    (5 | 6, &[word]) => word,
                    _ => request.count,
                };
                Some([vec![request.function], to_bytes(&[request.address, field])].concat())
            }
            Self::Exception(code) => Some(vec![request.function | 0x80, *code]),
            Self::Silence | Self::Close => None,
        }
    }
}

pub(super) fn to_bytes(words: &[u16]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// An odd last byte is dropped.
pub(super) fn to_words(bytes: &[u8]) -> Vec<u16> {
    bytes
        .as_chunks()
        .0
        .iter()
        .map(|&pair| u16::from_be_bytes(pair))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn coils_are_packed_lowest_bit_first_in_both_directions() {
        let write = Request::parse(1, 15, &[0, 0x13, 0, 10, 2, 0xCD, 0x01]);
        assert_eq!(write.words, [1, 0, 1, 1, 0, 0, 1, 1, 1, 0]);

        let bits = Reply::Bits(write.words.iter().map(|&bit| bit == 1).collect());
        let read = Request::parse(1, 1, &[0, 0x13, 0, 10]);
        assert_eq!(bits.encode(&read), Some(vec![1, 2, 0xCD, 0x01]));
    }

    #[test]
    fn a_write_with_too_few_bytes_has_no_legal_count() {
        assert!(!Request::parse(1, 16, &[0, 0, 0, 2, 4, 0xAA, 0xBB]).has_legal_count());
    }
}
