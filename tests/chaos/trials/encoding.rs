//! How the manuals store a number.

use crate::common::ecap_float;

#[derive(Clone, Copy)]
pub enum Encoding {
    /// The soak counts it in quarters, which a float holds exactly.
    EcapFloat,
    /// Registers, low word first, and the counts in one unit.
    Counts(usize, u32),
}

impl Encoding {
    pub fn per_unit(self) -> u32 {
        match self {
            Self::EcapFloat => 4,
            Self::Counts(_, per_unit) => per_unit,
        }
    }

    pub fn value(self, counts: u32) -> f64 {
        f64::from(counts) / f64::from(self.per_unit())
    }

    pub fn words(self, counts: u32) -> Vec<u16> {
        match self {
            Self::EcapFloat => ecap_float(self.value(counts) as f32).into(),
            Self::Counts(length, _) => [counts as u16, (counts >> 16) as u16, 0][..length].into(),
        }
    }
}
