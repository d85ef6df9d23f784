//! The metrics' names, which are a public contract, and the one that each point belongs to.

use crate::model::{Kind, Point, Quantity as Measured, StateClass};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Family {
    /// After `peakbridge_`. A name that ends in `_total` is a counter's.
    pub(super) name: &'static str,
    pub(super) help: &'static str,
}

const fn family(name: &'static str, help: &'static str) -> Family {
    Family { name, help }
}

pub(super) const BUILD: Family = family("build_info", "The bridge's version.");
pub(super) const BROKER: Family = family("broker_connected", "1 while the broker is connected.");
pub(super) const BUS_LOAD: Family = family("bus_load_ratio", "Share of time that a bus is busy.");
pub(super) const INFO: Family = family("device_info", "A device's display name, model and bus.");
pub(super) const UP: Family = family("device_up", "1 while a device answers.");
pub(super) const ERRORS: Family = family("device_errors_total", "Failed Modbus requests.");
pub(super) const RESPONSE: Family = family(
    "device_response_seconds",
    "Moving average of a device's response time.",
);

/// The families of points, by the unit that they are measured in.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Quantity {
    Volts,
    Amperes,
    Hertz,
    Watts,
    Voltamperes,
    Vars,
    Joules,
    JoulesTotal,
    VoltampereSeconds,
    VoltampereSecondsTotal,
    VarSeconds,
    VarSecondsTotal,
    Ratio,
    State,
    Value,
    ValueTotal,
}

#[rustfmt::skip]
pub(super) const OF_POINTS: [(Quantity, Family); 16] = [
    (Quantity::Volts, family("point_volts", "Voltage.")),
    (Quantity::Amperes, family("point_amperes", "Current.")),
    (Quantity::Hertz, family("point_hertz", "Frequency.")),
    (Quantity::Watts, family("point_watts", "Active power.")),
    (Quantity::Voltamperes, family("point_voltamperes", "Apparent power.")),
    (Quantity::Vars, family("point_vars", "Reactive power.")),
    (Quantity::Joules, family("point_joules", "Active energy that may fall.")),
    (Quantity::JoulesTotal, family("point_joules_total", "Active energy counted.")),
    (Quantity::VoltampereSeconds, family("point_voltampere_seconds", "Apparent energy that may fall.")),
    (Quantity::VoltampereSecondsTotal, family("point_voltampere_seconds_total", "Apparent energy counted.")),
    (Quantity::VarSeconds, family("point_var_seconds", "Reactive energy that may fall.")),
    (Quantity::VarSecondsTotal, family("point_var_seconds_total", "Reactive energy counted.")),
    (Quantity::Ratio, family("point_ratio", "A power factor, or a percentage as a ratio.")),
    (Quantity::State, family("point_state", "1 for the option that a point has, 0 for its others.")),
    (Quantity::Value, family("point_value", "A flag as 0 or 1, or a number in any other unit.")),
    (Quantity::ValueTotal, family("point_value_total", "A count in any other unit.")),
];

/// A point's family, and the factor to that family's unit. Text has none.
pub(super) fn quantity(point: &Point) -> Option<(Quantity, f64)> {
    use Quantity::*;
    match point.kind {
        Kind::Number(_) => {}
        Kind::Flag => return Some((Value, 1.0)),
        Kind::Choice(_) => return Some((State, 1.0)),
        Kind::Text | Kind::Timestamp | Kind::Records | Kind::Button => return None,
    }
    let counts = point.state_class == Some(StateClass::TotalIncreasing);
    let known = point
        .measure()
        .filter(|(_, factor)| (1e-3..=1e6).contains(factor));
    let (measured, factor) = known.unwrap_or((Measured::Other, 1.0));
    let hours = 3600.0 * factor;
    Some(match (measured, counts) {
        (Measured::Voltage, false) => (Volts, factor),
        (Measured::Current, false) => (Amperes, factor),
        (Measured::Frequency, false) => (Hertz, factor),
        (Measured::Power, false) => (Watts, factor),
        (Measured::ApparentPower, false) => (Voltamperes, factor),
        (Measured::ReactivePower, false) => (Vars, factor),
        (Measured::Energy, false) => (Joules, hours),
        (Measured::Energy, true) => (JoulesTotal, hours),
        (Measured::ApparentEnergy, false) => (VoltampereSeconds, hours),
        (Measured::ApparentEnergy, true) => (VoltampereSecondsTotal, hours),
        (Measured::ReactiveEnergy, false) => (VarSeconds, hours),
        (Measured::ReactiveEnergy, true) => (VarSecondsTotal, hours),
        (_, true) => (ValueTotal, 1.0),
        (Measured::Percentage, _) => (Ratio, 0.01),
        _ if point.device_class.as_deref() == Some("power_factor") => (Ratio, 1.0),
        _ => (Value, 1.0),
    })
}
