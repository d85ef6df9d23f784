//! Durations and quantities as people type them.

use std::ops::RangeInclusive;
use std::time::Duration;

pub(crate) fn duration(text: &str, range: RangeInclusive<Duration>) -> Result<Duration, String> {
    let plain = text.trim().replace(',', ".").replace('\u{a0}', " ");
    let duration = humantime::parse_duration(&plain)
        .map_err(|_| format!("{text:?} is not a duration; write for example 500ms, 30s or 15m"))?;
    if range.contains(&duration) {
        return Ok(duration);
    }
    let hint = if plain.ends_with('M') {
        " (M means months, m minutes)"
    } else {
        ""
    };
    Err(format!(
        "{text} is out of range{hint}: use {} to {}",
        humantime::format_duration(*range.start()),
        humantime::format_duration(*range.end())
    ))
}

pub(crate) fn power_w(text: &str) -> Result<f64, String> {
    if text.trim_end().ends_with("mW") || text.trim_end().ends_with("mw") {
        return Err(format!("{text:?} is ambiguous; write MW, kW or W"));
    }
    parse(text, &[("W", 1.0), ("kW", 1e3), ("MW", 1e6)], "5 kW")
}

/// Reads a number that is not negative, followed by one of `units` in any letter case.
pub(crate) fn parse(text: &str, units: &[(&str, f64)], example: &str) -> Result<f64, String> {
    let names = || {
        units
            .iter()
            .map(|(name, _)| *name)
            .collect::<Vec<_>>()
            .join(", ")
    };
    let text = text.trim();
    let end = text.find(|c: char| !c.is_ascii_digit() && c != '.' && c != ',');
    let (digits, unit) = text.split_at(end.unwrap_or(text.len()));
    let factor = units
        .iter()
        .find(|(name, _)| name.eq_ignore_ascii_case(unit.trim()));
    let number = digits
        .replace(',', ".")
        .parse::<f64>()
        .ok()
        .filter(|n| *n < 1e12);
    let (Some(number), Some((_, factor))) = (number, factor) else {
        return Err(format!(
            "{text:?} is not a number with a unit ({}); write for example {example}",
            names()
        ));
    };
    // `5,000 W` is five thousand in London and five in Vienna, and `5.000 W` the reverse.
    let grouped = |mark| {
        let parts = digits.split_once(mark);
        parts.is_some_and(|(whole, rest)| rest.len() == 3 && (1..=3).contains(&whole.len()))
            && !digits.starts_with('0')
    };
    if grouped(',') || (grouped('.') && *factor == 1.0) {
        let (unit, thousands) = (unit.trim(), digits.replace([',', '.'], ""));
        return Err(format!(
            "{text:?} is ambiguous; write {thousands} {unit} or {number} {unit}"
        ));
    }
    Ok(crate::model::tidy(number * factor))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn powers_are_read_as_people_type_them() {
        for (text, watts) in [
            ("5kW", 5000.0),
            ("5 kw", 5000.0),
            ("5,5 kW", 5500.0),
            ("2000W", 2000.0),
            ("1.1\u{a0}kW", 1100.0),
            ("0,125 MW", 125_000.0),
        ] {
            assert_eq!(power_w(text), Ok(watts), "{text}");
        }
    }

    #[test]
    fn an_ambiguous_or_unitless_power_is_refused() {
        for (text, cause) in [
            ("5,000 W", "5000 W or 5 W"),
            ("5.000 W", "5000 W or 5 W"),
            ("5 mW", "ambiguous"),
            ("5000", "with a unit"),
            ("5 kWh", "with a unit"),
            ("-5 kW", "with a unit"),
        ] {
            assert!(power_w(text).unwrap_err().contains(cause), "{text}");
        }
    }

    #[test]
    fn a_capital_m_is_explained() {
        let hour = Duration::ZERO..=Duration::from_secs(3600);
        assert_eq!(
            duration("1,5 s", hour.clone()),
            Ok(Duration::from_millis(1500))
        );
        assert!(duration("15M", hour).unwrap_err().contains("months"));
    }
}
