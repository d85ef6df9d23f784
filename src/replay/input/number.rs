//! Numbers and units as people and spreadsheets write them.

/// The mark before a number's fraction.
#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub(crate) enum Decimal {
    #[value(alias = ".")]
    Point,
    #[value(alias = ",")]
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Unit {
    Watt,
    Kilowatt,
}

impl Unit {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Watt => "W",
            Self::Kilowatt => "kW",
        }
    }

    pub(super) fn watts(self) -> f64 {
        match self {
            Self::Watt => 1.0,
            Self::Kilowatt => 1e3,
        }
    }

    /// The error says why `name` is no unit of power, and what to do.
    pub(crate) fn parse(name: &str) -> Result<Self, String> {
        let is = |names: &[&str]| names.iter().any(|known| known.eq_ignore_ascii_case(name));
        if is(&["W", "watt", "watts"]) {
            Ok(Self::Watt)
        } else if is(&["kW", "kilowatt", "kilowatts"]) {
            Ok(Self::Kilowatt)
        } else if is(&["Wh", "kWh", "MWh"]) {
            Err(format!(
                "{name} is energy, and a replay needs power in W or kW; export a power reading, \
                 or divide each interval's energy by its hours"
            ))
        } else {
            let name = crate::replay::format::quoted(name);
            Err(format!("{name} is not a known unit of power; use W or kW"))
        }
    }
}

/// The unit that a column's name ends in or brackets, as in `power_kw` or `Power [W] total`.
pub(super) fn unit_in_name(name: &str) -> Option<&str> {
    const ANYWHERE: [&str; 12] = [
        "w", "kw", "mw", "watt", "watts", "wh", "kwh", "mwh", "va", "kva", "var", "kvar",
    ];
    const BRACKETED: [&str; 6] = ["v", "a", "hz", "hp", "gw", "%"];
    let among = |units: &[&str], word: &str| units.iter().any(|u| u.eq_ignore_ascii_case(word));
    let words: Vec<&str> = name.rsplit(|c: char| !c.is_alphanumeric()).collect();
    let found = words.iter().position(|word| among(&ANYWHERE, word));
    // Splitting `PowerKW` into words gives `Power K W`.
    let has_prefix = |at: usize| words.get(at + 1).is_some_and(|word| among(&["k"], word));
    let unit = found.map(|at| {
        if has_prefix(at) && among(&["w"], words[at]) {
            "kW"
        } else {
            words[at]
        }
    });
    unit.or_else(|| {
        let inner = name.rsplit_once(['(', '['])?.1.trim_end_matches([')', ']']);
        among(&BRACKETED, inner).then_some(inner)
    })
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Number {
    /// With the decimal mark that it gives away, if it does.
    Certain(f64, Option<Decimal>),
    /// Such as `1.234`: this value if the mark is the decimal one, else a thousand times more.
    Either(f64, Decimal),
}

/// Gives the number, and the unit after it or nothing.
pub(super) fn parse(cell: &str) -> Option<(Number, &str)> {
    let digits = cell.trim_end_matches(|c: char| c.is_alphabetic() || c == '%');
    let (digits, unit) = (digits.trim_end(), &cell[digits.len()..]);
    let bracketed = || digits.strip_prefix('(')?.strip_suffix(')');
    let negative = digits
        .strip_prefix(['-', '−', '–'])
        .or_else(|| digits.strip_suffix('-'));
    let (sign, digits) = match negative.or_else(bracketed) {
        Some(digits) => (-1.0, digits),
        None => (1.0, digits.strip_prefix('+').unwrap_or(digits)),
    };
    if !digits.starts_with(|c: char| c.is_ascii_digit() || c == '.' || c == ',') {
        return None;
    }
    let Some(at) = digits.rfind(['.', ',']) else {
        let value = digits.parse().ok().or_else(|| ungrouped(digits, "", ' '))?;
        return Some((Number::Certain(sign * value, None), unit));
    };
    let (whole, fraction) = (&digits[..at], &digits[at + 1..]);
    let (mark, this, other) = match digits.as_bytes()[at] {
        b'.' => ('.', Decimal::Point, Decimal::Comma),
        _ => (',', Decimal::Comma, Decimal::Point),
    };
    if whole.contains(mark) {
        let value = ungrouped(digits, "", ' ')?;
        return Some((Number::Certain(sign * value, Some(other)), unit));
    }
    let value = sign
        * digits
            .parse()
            .ok()
            .or_else(|| ungrouped(whole, fraction, mark))?;
    let might_group = (1..=3).contains(&whole.len())
        && !whole.starts_with('0')
        && fraction.len() == 3
        && fraction.bytes().all(|byte| byte.is_ascii_digit());
    let number = match might_group {
        true => Number::Either(value, this),
        false => Number::Certain(value, Some(this)),
    };
    Some((number, unit))
}

/// Reads a whole part that may be in groups of three, or of two and three as in India.
fn ungrouped(whole: &str, fraction: &str, decimal: char) -> Option<f64> {
    let is_mark =
        |c: char| matches!(c, '.' | ',' | '\'' | '’') && c != decimal || c.is_whitespace();
    let groups: Vec<&str> = whole.split(is_mark).collect();
    let regular = match groups[..] {
        [first, ref middle @ .., last] => {
            (1..=3).contains(&first.len())
                && middle.iter().all(|group| (2..=3).contains(&group.len()))
                && last.len() == 3
        }
        _ => true,
    };
    regular.then(|| format!("{}.{fraction}", groups.concat()).parse().ok())?
}
