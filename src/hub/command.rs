//! Commands: from text to a checked value, and the promise of one answer each.

use super::{Kind, Point, Value};

/// Longer than any number, option or text that a register can hold.
pub(crate) const MAX_COMMAND_BYTES: usize = 1024;

/// The value that the device reports after the command, or why it failed.
pub(crate) type Outcome = Result<Value, String>;

type Answer = Box<dyn FnOnce(Outcome) + Send>;

/// A checked value for one settable point. It is answered exactly once, even if dropped.
pub(crate) struct Command {
    /// An index into the source's points.
    pub(crate) point: usize,
    pub(crate) value: Value,
    answer: Option<Answer>,
}

impl Command {
    pub(super) fn new(point: usize, value: Value, answer: Answer) -> Self {
        Self {
            point,
            value,
            answer: Some(answer),
        }
    }

    /// Update the source first, so that the state goes out ahead of the result.
    pub(crate) fn answer(mut self, outcome: Outcome) {
        if let Some(answer) = self.answer.take() {
            answer(outcome);
        }
    }
}

impl Drop for Command {
    fn drop(&mut self) {
        if let Some(answer) = self.answer.take() {
            answer(Err(
                "the bridge stopped before the command was confirmed".into()
            ));
        }
    }
}

impl Point {
    /// Reads a command's payload as a value of this point's kind.
    pub(crate) fn parse(&self, payload: &[u8]) -> Outcome {
        if payload.len() > MAX_COMMAND_BYTES {
            return Err(too_long(payload.len()));
        }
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
    pub(crate) fn accepts(&self, value: &Value) -> Result<(), String> {
        if !self.settable {
            return Err(format!("{} is read-only", self.name));
        }
        match (&self.kind, value) {
            (Kind::Number(range), Value::Number(number)) => range.check(*number),
            (Kind::Choice(options), Value::Text(text)) if options.iter().any(|o| **o == **text) => {
                Ok(())
            }
            (Kind::Flag, Value::Flag(_))
            | (Kind::Text, Value::Text(_))
            | (Kind::Button, Value::Unknown) => Ok(()),
            _ => Err(format!("{value} is not a value of {}", self.name)),
        }
    }
}

pub(crate) fn too_long(bytes: usize) -> String {
    format!("the payload is too long: {bytes} bytes, and the limit is {MAX_COMMAND_BYTES}")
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
