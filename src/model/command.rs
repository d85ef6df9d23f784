//! Commands: from text to a checked value, and why they fail.

use std::fmt::Display;

use serde::Serialize;

use super::{Kind, Point, Value};

/// Longer than any number, option or text that a register can hold.
pub(crate) const MAX_COMMAND_BYTES: usize = 1024;

/// The value that the device reports after the command, or why it failed.
pub(crate) type Outcome = Result<Value, CommandError>;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct CommandError {
    pub(crate) kind: ErrorKind,
    pub(crate) message: String,
}

/// Why a command failed. The names are part of the `result` topic.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum ErrorKind {
    /// There is no such device or point.
    NotFound,
    /// The point is read-only, disabled or dangerous.
    NotSettable,
    /// The point cannot take this payload.
    Invalid,
    /// The broker replayed the command.
    Retained,
    /// A newer command for the point came before this one's turn.
    Superseded,
    /// The device does not answer, and nothing was written.
    Offline,
    /// The device, its present mode or an input says no.
    Refused,
    /// It may or may not have taken effect.
    Unconfirmed,
    /// It has taken effect, but will not outlast a restart.
    NotSaved,
    /// The bridge stopped first, so it may or may not have taken effect.
    Stopped,
}

impl ErrorKind {
    pub(crate) fn because(self, message: impl Display) -> CommandError {
        CommandError {
            kind: self,
            message: message.to_string(),
        }
    }
}

#[cfg(test)]
impl CommandError {
    pub(crate) fn contains(&self, text: &str) -> bool {
        self.message.contains(text)
    }
}

impl Point {
    /// Reads a command's payload as a value of this point's kind.
    pub(crate) fn parse(&self, payload: &[u8]) -> Outcome {
        if payload.len() > MAX_COMMAND_BYTES {
            return Err(too_long(payload.len()));
        }
        self.read(payload)
            .map_err(|why| ErrorKind::Invalid.because(why))
    }

    fn read(&self, payload: &[u8]) -> Result<Value, String> {
        let text = str::from_utf8(payload).map_err(|_| "the payload is not UTF-8 text")?;
        let text = unquoted(text);
        if text.is_empty() {
            return Err("the payload is empty".into());
        }
        let is = |words: &[&str]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
        let refuse = |wanted: &str| {
            let shown: String = text.chars().take(40).collect();
            Err(format!("{shown:?} is not {wanted}"))
        };
        match &self.kind {
            Kind::Button if is(&["press", "true", "1"]) => Ok(Value::Unknown),
            Kind::Button => refuse("PRESS"),
            Kind::Flag if is(&["on", "true", "1"]) => Ok(Value::Flag(true)),
            Kind::Flag if is(&["off", "false", "0"]) => Ok(Value::Flag(false)),
            Kind::Flag => refuse("ON or OFF"),
            Kind::Number(_) => match text.parse::<f64>() {
                Ok(number) if number.is_finite() => Ok(Value::number(number)),
                _ if text.contains(',') => refuse("a number; write decimals with a point"),
                _ => refuse("a number"),
            },
            Kind::Choice(options) => {
                let find = |name: &str| options.iter().find(|o| o.eq_ignore_ascii_case(name));
                let alias = match () {
                    () if is(&["true", "1"]) => find("on"),
                    () if is(&["false", "0"]) => find("off"),
                    () => None,
                };
                match find(text).or(alias) {
                    Some(option) => Ok(Value::text(option)),
                    None => refuse(&format!("one of {}", options.join(", "))),
                }
            }
            Kind::Text | Kind::Timestamp | Kind::Records => Ok(Value::text(text)),
        }
    }

    /// Checks that `value` may be sent to this point.
    pub(crate) fn accepts(&self, value: &Value) -> Result<(), CommandError> {
        if !self.settable {
            return Err(ErrorKind::NotSettable.because(format!("{} is read-only", self.name)));
        }
        let checked = match (&self.kind, value) {
            (Kind::Number(range), Value::Number(number)) => range.check(*number),
            (Kind::Choice(options), Value::Text(text)) if options.iter().any(|o| **o == **text) => {
                Ok(())
            }
            (Kind::Flag, Value::Flag(_))
            | (Kind::Text, Value::Text(_))
            | (Kind::Button, Value::Unknown) => Ok(()),
            _ => Err(format!("{value} is not a value of {}", self.name)),
        };
        checked.map_err(|why| ErrorKind::Invalid.because(why))
    }
}

pub(crate) fn too_long(bytes: usize) -> CommandError {
    ErrorKind::Invalid.because(format!(
        "the payload is too long: {bytes} bytes, and the limit is {MAX_COMMAND_BYTES}"
    ))
}

fn unquoted(text: &str) -> &str {
    let text = text.trim_start_matches('\u{feff}').trim();
    ['"', '\'']
        .into_iter()
        .find_map(|quote| text.strip_prefix(quote)?.strip_suffix(quote))
        .map_or(text, str::trim)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::Range;
    use super::*;

    fn point(kind: Kind) -> Point {
        Point {
            settable: true,
            ..Point::new("p", "P", kind)
        }
    }

    fn tenths() -> Point {
        point(Kind::Number(Range {
            min: 0.0,
            max: 10.0,
            step: Some(0.1),
        }))
    }

    fn command(point: &Point, payload: &[u8]) -> Outcome {
        let value = point.parse(payload)?;
        point.accepts(&value).map(|()| value)
    }

    #[test]
    fn case_space_and_quotes_do_not_matter() {
        for payload in ["ON", "on", " \"On\"\r\n", "'true'", "1"] {
            let value = command(&point(Kind::Flag), payload.as_bytes());
            assert_eq!(value, Ok(Value::Flag(true)), "{payload}");
        }
        let modes = point(Kind::Choice(vec!["auto".into(), "off".into()]));
        assert_eq!(command(&modes, b"AUTO"), Ok(Value::text("auto")));
        assert_eq!(command(&modes, b"false"), Ok(Value::text("off")));
        assert_eq!(command(&tenths(), b" 5.1 "), Ok(Value::Number(5.1)));
    }

    #[test]
    fn a_refusal_names_its_cause() {
        for (payload, cause) in [
            (&b"10.1"[..], "out of range"),
            (b"2.37", "multiple of 0.1"),
            (b"NaN", "not a number"),
            (b"inf", "not a number"),
            (b"5,1", "with a point"),
            (b"  ", "empty"),
            (b"\xff\xfe", "UTF-8"),
            (&[b'1'; 2000], "too long"),
        ] {
            let error = command(&tenths(), payload).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn no_payload_gets_a_number_past_the_range(payload in "[-+0-9.eE\"' ]{0,8}|\\PC{0,12}") {
            if let Ok(value) = command(&tenths(), payload.as_bytes()) {
                prop_assert!((0.0..=10.0).contains(&value.as_number().unwrap()));
            }
        }
    }
}
