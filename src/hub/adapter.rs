//! How something outside the bridge becomes a point.
//!
//! The limiter's section says what it needs a point for. An [`Adapter`] reads the keys that say
//! where to find it, and later puts a source of that one point into the hub.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use super::{Hub, Queue, Source};
use crate::model::{Kind, Point, Range, Unit, Value};
use crate::toml::Table;

pub(crate) trait Adapter {
    /// The key that names such a thing, as `topic` does.
    fn key(&self) -> &'static str;

    /// The other keys that it reads for this purpose.
    fn keys(&self, purpose: &Purpose) -> &'static [&'static str];

    /// Notes what `table` asks for. Gives `None` only after reporting why.
    fn offer(&self, table: &Table<'_>, purpose: &Purpose) -> Option<PointRef>;
}

/// What a point is wanted for, and so which values it has.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Purpose {
    /// A number in any of these units. The first is the base unit.
    Reading(&'static [(&'static str, f64)]),
    /// A number of pulses so far.
    Counter,
    /// A flag that closes for each pulse, or the number 1 for each.
    Pulses,
    /// A flag.
    Contact,
    /// A flag, or one of these names.
    Tariff(Vec<String>),
    /// A flag that can be set.
    Switch,
    /// Amperes that can be set.
    Current,
}

/// A point that is known to exist, or that an adapter will offer.
#[derive(Clone, Debug)]
pub(crate) struct PointRef {
    /// The name of its source. An adapter's names differ whenever the points would.
    pub(crate) source: String,
    pub(crate) point: Arc<Point>,
    /// What people call it.
    pub(crate) place: String,
    /// Two outputs with the same wiring switch the same thing, whatever they are called.
    pub(crate) wiring: String,
    pub(crate) updates: Updates,
    pub(crate) ownership: Ownership,
}

/// Who else switches an output.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Ownership {
    /// Usually nobody.
    Limiters,
    /// People have it on their screens.
    Shared,
    /// They do, and the adapter keeps their setting: the point is off only while it is shed.
    Kept,
}

/// When a point gets a value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Updates {
    /// It has no state.
    Never,
    Every(Duration),
    /// Whenever the other side reports, changed or not.
    OnReport,
    /// Only when it changes, so a value holds for as long as its source is online.
    OnChange,
}

/// The texts that mean on and off, where they are not the usual ones.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Words {
    pub(crate) on: Option<String>,
    pub(crate) off: Option<String>,
}

/// The last that was heard of a point, as the other side put it.
#[derive(Clone)]
pub(crate) struct Sighting {
    pub(crate) value: Value,
    pub(crate) unit: Option<Unit>,
    /// `None` for a retained message.
    pub(crate) age: Option<Duration>,
    /// Why it is of no use.
    pub(crate) remark: Option<String>,
}

/// An adapter's sources, by their ids, each with what the adapter knows of it.
pub(crate) struct Offers<T>(BTreeMap<usize, (Arc<Source>, T)>);

impl<T> Default for Offers<T> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<T> Offers<T> {
    /// Makes the hub hold just these. One that was there before stays as it is. Tells whether any
    /// is new.
    pub(crate) fn renew<'a>(
        &mut self,
        wanted: impl Iterator<Item = (&'a PointRef, T)>,
        hub: &Hub,
        commands: &Arc<Queue>,
    ) -> bool {
        let (mut before, mut has_new) = (std::mem::take(&mut self.0), false);
        for (offered, new) in wanted {
            let source = hub.source(&offered.source).unwrap_or_else(|| {
                has_new = true;
                hub.add_outside(&offered.source, offered.point.clone(), commands)
            });
            let kept = before.remove(&source.id);
            self.0
                .entry(source.id)
                .or_insert(kept.unwrap_or((source, new)));
        }
        for (source, _) in before.values() {
            hub.remove(&source.identity.name);
        }
        has_new
    }

    pub(crate) fn by_id(&self, id: usize) -> Option<&T> {
        self.0.get(&id).map(|(_, own)| own)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &(Arc<Source>, T)> {
        self.0.values()
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut (Arc<Source>, T)> {
        self.0.values_mut()
    }
}

/// It is the same point whatever its label and rate.
impl PartialEq for PointRef {
    fn eq(&self, other: &Self) -> bool {
        self.source == other.source && self.point.name == other.point.name
    }
}

impl Purpose {
    pub(crate) fn is_output(&self) -> bool {
        matches!(self, Self::Switch | Self::Current)
    }

    /// A point with this purpose's kind of values, in the base unit.
    pub(crate) fn point(&self, name: &str) -> Point {
        let number = Kind::Number(Range::ANY);
        let (kind, unit) = match self {
            Self::Reading(units) => (number, units.first().map(|(unit, _)| *unit)),
            Self::Current => (number, Some("A")),
            Self::Counter => (number, None),
            Self::Pulses | Self::Contact | Self::Tariff(_) | Self::Switch => (Kind::Flag, None),
        };
        Point {
            unit: unit.map(Into::into),
            settable: self.is_output(),
            ..Point::new(name, name, kind)
        }
    }

    /// The key `unit` of a reading.
    pub(crate) fn given_unit(&self, table: &Table<'_>) -> Option<Unit> {
        let Self::Reading(units) = self else {
            return None;
        };
        let names: Vec<_> = units.iter().map(|(name, _)| (*name, *name)).collect();
        table.choice("unit", &names).map(Unit::from)
    }

    /// What [`Purpose::read`] takes, in words.
    pub(crate) fn expected(&self) -> &'static str {
        match self {
            Self::Reading(_) | Self::Counter | Self::Current => "a number",
            Self::Pulses | Self::Contact | Self::Switch => "on or off",
            Self::Tariff(_) => "on, off or a tariff's name",
        }
    }

    /// The value that `text` stands for, if any.
    pub(crate) fn read(&self, text: &str, words: &Words) -> Option<Value> {
        let flag = || words.read(text).map(Value::Flag);
        match self {
            Self::Reading(_) | Self::Counter | Self::Current => {
                let number = text.parse().ok().filter(|number: &f64| number.is_finite());
                number.map(Value::Number)
            }
            Self::Pulses | Self::Contact | Self::Switch => flag(),
            Self::Tariff(names) => {
                let name = names.iter().find(|name| name.eq_ignore_ascii_case(text));
                match words.on {
                    Some(_) => flag().or(name.map(Value::text)),
                    None => name.map(Value::text).or(flag()),
                }
            }
        }
    }
}

impl Words {
    /// Reads the keys named `on` and `off`.
    pub(crate) fn from_keys(table: &Table<'_>, on: &str, off: &str) -> Self {
        let word = |key| table.text(key).map(str::to_owned);
        let words = Self {
            on: word(on),
            off: word(off),
        };
        if words.on.is_some() && words.on == words.off {
            table.report(off, format!("is the same as {on}"));
        }
        words
    }

    pub(crate) fn read(&self, text: &str) -> Option<bool> {
        let number = text.parse::<f64>().ok();
        let is = |word: &str| {
            text.eq_ignore_ascii_case(word) || (number.is_some() && number == word.parse().ok())
        };
        // The user's words come first: they may give "0" the meaning of on.
        [(&self.on, true), (&self.off, false)]
            .into_iter()
            .find_map(|(word, flag)| word.as_deref().is_some_and(is).then_some(flag))
            .or_else(|| ["on", "true", "1"].into_iter().any(is).then_some(true))
            .or_else(|| ["off", "false", "0"].into_iter().any(is).then_some(false))
    }
}
