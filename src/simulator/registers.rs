//! Sparse register storage. Every simulated meter puts the low word of a number first.

use std::collections::BTreeMap;

use super::pdu::{Request, to_words};

/// How a counter is laid out.
#[derive(Clone, Copy, Debug)]
pub(super) enum Format {
    U16,
    U32,
    F32,
    /// Two words of mantissa, then one that counts hundreds of millions.
    Decimal48,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Registers {
    words: BTreeMap<u16, u16>,
    /// What each counter has gathered below its resolution.
    remainders: BTreeMap<u16, f64>,
}

impl Registers {
    pub fn get(&self, address: u16) -> Option<u16> {
        self.words.get(&address).copied()
    }

    /// Like `get`, for a register that the model itself has defined.
    pub fn word(&self, address: u16) -> u16 {
        self.get(address).unwrap_or(0)
    }

    /// `None` unless every register exists.
    pub fn read(&self, address: u16, count: u16) -> Option<Vec<u16>> {
        (0..count)
            .map(|offset| self.get(address.checked_add(offset)?))
            .collect()
    }

    /// Whether every register of the request exists.
    pub fn covers(&self, request: &Request) -> bool {
        self.read(request.address, request.count).is_some()
    }

    pub fn set(&mut self, address: u16, word: u16) {
        self.words.insert(address, word);
        self.remainders.remove(&address);
    }

    pub fn set_all(&mut self, address: u16, words: &[u16]) {
        for (address, &word) in (address..=u16::MAX).zip(words) {
            self.set(address, word);
        }
    }

    pub fn set_text(&mut self, address: u16, text: &[u8]) {
        self.set_all(address, &to_words(text));
    }

    pub fn set_i16(&mut self, address: u16, value: f64) {
        self.set(address, value.round() as i16 as u16);
    }

    pub fn set_i32(&mut self, address: u16, value: f64) {
        self.set_pair(address, value.round() as i32 as u32);
    }

    pub fn number(&self, address: u16, format: Format) -> f64 {
        let pair = || u32::from(self.word(address)) | u32::from(self.word(address + 1)) << 16;
        match format {
            Format::U16 => self.word(address).into(),
            Format::U32 => pair().into(),
            Format::F32 => f32::from_bits(pair()).into(),
            Format::Decimal48 => f64::from(pair()) + f64::from(self.word(address + 2)) * 1e8,
        }
    }

    /// Integers are rounded, and stop at the ends of their range.
    pub fn set_number(&mut self, address: u16, format: Format, value: f64) {
        match format {
            Format::U16 => self.set(address, value.round() as u16),
            Format::U32 => self.set_pair(address, value.round() as u32),
            Format::F32 => self.set_pair(address, (value as f32).to_bits()),
            Format::Decimal48 => {
                self.set_pair(address, (value.round() % 1e8) as u32);
                self.set(address + 2, (value.round() / 1e8) as u16);
            }
        }
    }

    /// Adds to a counter without losing steps that are too small to show.
    pub fn count(&mut self, address: u16, format: Format, step: f64) {
        let remainder = self.remainders.get(&address).unwrap_or(&0.0);
        let exact = self.number(address, format) + remainder + step;
        if step != 0.0 && exact.is_finite() {
            self.set_number(address, format, exact);
            self.remainders
                .insert(address, exact - self.number(address, format));
        }
    }

    fn set_pair(&mut self, address: u16, bits: u32) {
        self.set_all(address, &[bits as u16, (bits >> 16) as u16]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_steps_add_up_and_carry_into_the_multiplier() {
        let mut registers = Registers::default();
        registers.set_number(0, Format::Decimal48, 99_999_999.0);
        for _ in 0..30 {
            registers.count(0, Format::Decimal48, 0.1);
        }
        assert_eq!(registers.read(0, 3), Some(vec![2, 0, 1]));
    }
}
