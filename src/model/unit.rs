//! Units of measurement: how they are spelt, what they measure, and how large they are.

use std::fmt;
use std::ops::Deref;

use serde::{Serialize, Serializer};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Quantity {
    Voltage,
    Current,
    Frequency,
    Power,
    ApparentPower,
    ReactivePower,
    Energy,
    ApparentEnergy,
    ReactiveEnergy,
    Percentage,
    Temperature,
    Time,
    /// Any unit that a profile names and the bridge does not know.
    Other,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Unit {
    symbol: String,
    pub(crate) quantity: Quantity,
    /// Its size in the quantity's base unit, such as W or Wh.
    pub(crate) factor: f64,
}

const BASES: [(&str, Quantity); 9] = [
    ("V", Quantity::Voltage),
    ("A", Quantity::Current),
    ("Hz", Quantity::Frequency),
    ("W", Quantity::Power),
    ("VA", Quantity::ApparentPower),
    ("var", Quantity::ReactivePower),
    ("Wh", Quantity::Energy),
    ("VAh", Quantity::ApparentEnergy),
    ("varh", Quantity::ReactiveEnergy),
];
/// Micro is written with the micro sign or with the Greek letter.
#[rustfmt::skip]
const PREFIXES: [(&str, f64); 8] = [
    ("", 1.0), ("\u{b5}", 1e-6), ("\u{3bc}", 1e-6), ("m", 1e-3), ("k", 1e3), ("M", 1e6), ("G", 1e9), ("T", 1e12),
];
const UNPREFIXED: [(&str, Quantity, f64); 8] = [
    ("%", Quantity::Percentage, 1.0),
    ("°C", Quantity::Temperature, 1.0),
    ("ms", Quantity::Time, 1e-3),
    ("s", Quantity::Time, 1.0),
    ("min", Quantity::Time, 60.0),
    ("h", Quantity::Time, 3600.0),
    ("J", Quantity::Energy, 1.0 / 3600.0),
    ("Ws", Quantity::Energy, 1.0 / 3600.0),
];
/// These are corrected in case, because Home Assistant refuses any other spelling.
#[rustfmt::skip]
const COMMON: [&str; 15] = [
    "V", "A", "Hz", "W", "kW", "VA", "kVA", "var", "kvar", "Wh", "kWh", "VAh", "kVAh", "varh", "kvarh",
];

impl From<&str> for Unit {
    fn from(text: &str) -> Self {
        let common = COMMON
            .into_iter()
            .find(|known| known.eq_ignore_ascii_case(text));
        let symbol = common.unwrap_or(text);
        let prefixed = PREFIXES.into_iter().find_map(|(prefix, factor)| {
            let rest = symbol.strip_prefix(prefix)?;
            let (_, quantity) = BASES.into_iter().find(|(base, _)| *base == rest)?;
            Some((quantity, factor))
        });
        let unprefixed = UNPREFIXED.into_iter().find(|(known, ..)| *known == symbol);
        let (quantity, factor) = prefixed
            .or(unprefixed.map(|(_, quantity, factor)| (quantity, factor)))
            .unwrap_or((Quantity::Other, 1.0));
        Self {
            symbol: symbol.into(),
            quantity,
            factor,
        }
    }
}

impl Unit {
    /// Watt-hours of any kind and size, which is what a meter's counters have.
    pub(crate) fn is_counted(&self) -> bool {
        ["Wh", "VAh", "varh"]
            .iter()
            .any(|base| self.ends_with(base))
    }

    /// What turns a number in this unit into one in `other`, if they measure the same.
    pub(crate) fn factor_to(&self, other: &Self) -> Option<f64> {
        let same =
            self.quantity == other.quantity && (self.quantity != Quantity::Other || self == other);
        same.then(|| self.factor / other.factor)
    }
}

impl Deref for Unit {
    type Target = str;

    fn deref(&self) -> &str {
        &self.symbol
    }
}

impl fmt::Display for Unit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self)
    }
}

impl Serialize for Unit {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_keeps_its_case_and_a_common_unit_gets_its_own() {
        for (text, symbol, quantity, factor) in [
            ("KWH", "kWh", Quantity::Energy, 1e3),
            ("VAr", "var", Quantity::ReactivePower, 1.0),
            ("mA", "mA", Quantity::Current, 1e-3),
            ("mW", "mW", Quantity::Power, 1e-3),
            ("MW", "MW", Quantity::Power, 1e6),
            ("min", "min", Quantity::Time, 60.0),
            ("kg", "kg", Quantity::Other, 1.0),
        ] {
            let unit = Unit::from(text);
            assert_eq!(
                (&*unit, unit.quantity, unit.factor),
                (symbol, quantity, factor)
            );
        }
    }

    #[test]
    fn only_units_of_one_quantity_convert() {
        let factor = |from: &str, to: &str| Unit::from(from).factor_to(&to.into());
        assert_eq!(factor("kW", "W"), Some(1000.0));
        assert_eq!([factor("kVA", "W"), factor("kg", "m³")], [None, None]);
    }
}
