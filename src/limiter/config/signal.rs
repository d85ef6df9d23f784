//! Where the limiter's readings come from, and where its commands go.

use std::time::Duration;

use crate::limiter::config::{Catalog, PointRef};
use crate::model::Kind;
use crate::toml::{Field, Table};

pub(super) const WATTS: &[(&str, f64)] = &[("W", 1.0), ("kW", 1e3), ("MW", 1e6)];
pub(super) const AMPERES: &[(&str, f64)] = &[("A", 1.0), ("mA", 1e-3)];
pub(super) const WATT_HOURS: &[(&str, f64)] = &[("Wh", 1.0), ("kWh", 1e3)];

#[derive(Clone, Debug)]
pub(crate) enum Feed {
    Point(PointRef),
    /// `json` is a pointer into the payload.
    Topic {
        topic: String,
        json: Option<String>,
    },
}

/// A number that is measured.
#[derive(Clone, Debug)]
pub(crate) struct Measure {
    pub(crate) feed: Feed,
    /// From the feed's unit to watts or amperes.
    pub(crate) factor: f64,
}

#[derive(Clone, Debug)]
pub(crate) enum Meter {
    Power(Measure),
    /// Each message is a pulse or, with `counter`, the number of pulses so far.
    Pulses {
        feed: Feed,
        energy_wh: f64,
        counter: bool,
    },
}

/// The payloads that mean on and off, where they are not the usual ones.
#[derive(Clone, Debug, Default)]
pub(crate) struct Words {
    pub(crate) on: Option<String>,
    pub(crate) off: Option<String>,
}

/// A digital input.
#[derive(Clone, Debug)]
pub(crate) struct Contact {
    pub(crate) feed: Feed,
    pub(crate) words: Words,
    pub(crate) invert: bool,
}

#[derive(Clone, Debug)]
pub(crate) enum Target {
    Point(PointRef),
    Topic { topic: String, words: Words },
}

/// A switch, or a current to set.
#[derive(Clone, Debug)]
pub(crate) struct Output {
    pub(crate) target: Target,
    /// What confirms a command.
    pub(crate) state: Option<(Feed, Words)>,
    pub(crate) invert: bool,
}

impl Output {
    pub(super) fn point(&self) -> Option<&PointRef> {
        match &self.target {
            Target::Point(point) => Some(point),
            Target::Topic { .. } => None,
        }
    }
}

/// Reads signals, checking them against the devices and against `stale_after`.
pub(super) struct Signals<'a> {
    pub(super) catalog: &'a Catalog,
    pub(super) stale_after: Duration,
}

impl Signals<'_> {
    /// `"DEVICE/POINT"`, or a table with `point` or `topic`, and with some of `keys`.
    fn place<'a>(&self, field: &Field<'a>, keys: &[&str]) -> Option<(Feed, Option<Table<'a>>)> {
        if !field.is_table() {
            return Some((Feed::Point(self.catalog.resolve(field)?), None));
        }
        let table = field.table(&[&["topic", "point"], keys].concat())?;
        let feed = match (table.get("topic"), table.get("point")) {
            (Some(topic), None) => topic_feed(&topic, table.get("json"))?,
            (None, Some(point)) => {
                let for_topics = [
                    "json",
                    "unit",
                    "on",
                    "off",
                    "state_topic",
                    "state_json",
                    "state_on",
                    "state_off",
                ];
                for key in for_topics.into_iter().filter_map(|key| table.get(key)) {
                    key.report("applies to a topic, not to a device's point");
                }
                Feed::Point(self.catalog.resolve(&point)?)
            }
            _ => return table.error("give either topic or point"),
        };
        Some((feed, Some(table)))
    }

    pub(super) fn measure(&self, field: &Field<'_>, units: &[(&str, f64)]) -> Option<Measure> {
        let (feed, table) = self.place(field, &["json", "unit", "scale"])?;
        self.measure_at(field, feed, table.as_ref(), units)
    }

    fn measure_at(
        &self,
        field: &Field<'_>,
        feed: Feed,
        table: Option<&Table<'_>>,
        units: &[(&str, f64)],
    ) -> Option<Measure> {
        let scale = table.and_then(|table| table.number("scale")).unwrap_or(1.0);
        if scale == 0.0 {
            field.report("a scale of 0 would hide every reading");
        }
        let unit = match &feed {
            Feed::Topic { .. } => table
                .and_then(|table| table.choice("unit", units))
                .unwrap_or(1.0),
            Feed::Point(found) => {
                let unit = found.point.unit.as_ref();
                let Some(factor) = unit.and_then(|unit| unit.factor_to(&units[0].0.into())) else {
                    return field.error(format!(
                        "{} is not measured in {}",
                        found.point.name, units[0].0
                    ));
                };
                self.check_rate(field, found)?;
                factor
            }
        };
        Some(Measure {
            feed,
            factor: unit * scale,
        })
    }

    fn check_rate(&self, field: &Field<'_>, found: &PointRef) -> Option<()> {
        match found.poll {
            Some(poll) if poll >= self.stale_after => field.error(format!(
                "{} is read only every {}, so it would keep going stale; poll it faster or raise stale_after",
                found.point.name,
                humantime::format_duration(poll)
            )),
            _ => Some(()),
        }
    }

    pub(super) fn meter(&self, field: &Field<'_>) -> Option<Meter> {
        let keys = [
            "json",
            "unit",
            "scale",
            "pulse",
            "transformer_ratio",
            "counter",
        ];
        let (feed, table) = self.place(field, &keys)?;
        let get = |key| table.as_ref().and_then(|table| table.get(key));
        let Some(pulse) = get("pulse") else {
            for key in ["transformer_ratio", "counter"].into_iter().filter_map(get) {
                key.report("applies to S0 pulses; add for example pulse = \"1 Wh\"");
            }
            return self
                .measure_at(field, feed, table.as_ref(), WATTS)
                .map(Meter::Power);
        };
        for key in ["unit", "scale"].into_iter().filter_map(get) {
            key.report("does not apply to S0 pulses; use pulse and transformer_ratio");
        }
        let ratio = get("transformer_ratio")
            .and_then(|ratio| ratio.number())
            .unwrap_or(1.0);
        let counter = get("counter")
            .and_then(|counter| counter.flag())
            .unwrap_or(false);
        let energy_wh = pulse.quantity(WATT_HOURS, "1 Wh")? * ratio;
        if !(1e-6..=1e9).contains(&energy_wh) {
            return pulse.error("pulse times transformer_ratio must be above 0, and at most 1 GWh");
        }
        if let Feed::Point(found) = &feed {
            if !counter || !matches!(found.point.kind, Kind::Number(_)) {
                return field.error(
                    "polling would miss pulses; name a point that counts them, with counter = true",
                );
            }
            self.check_rate(field, found)?;
        }
        Some(Meter::Pulses {
            feed,
            energy_wh,
            counter,
        })
    }

    pub(super) fn contact(&self, field: &Field<'_>) -> Option<Contact> {
        let (feed, table) = self.place(field, &["json", "on", "off", "invert"])?;
        if let Feed::Point(found) = &feed
            && found.point.kind != Kind::Flag
        {
            return field.error(format!("{} is not an ON/OFF point", found.point.name));
        }
        Some(Contact {
            feed,
            words: table
                .as_ref()
                .map(|table| words(table, "on", "off"))
                .unwrap_or_default(),
            invert: table
                .and_then(|table| table.flag("invert"))
                .unwrap_or(false),
        })
    }

    pub(super) fn switch(&self, field: &Field<'_>) -> Option<Output> {
        let output = self.output(
            field,
            &[
                "on",
                "off",
                "invert",
                "state_topic",
                "state_json",
                "state_on",
                "state_off",
            ],
        )?;
        match output.point() {
            Some(found) if found.point.kind != Kind::Flag => field.error(format!(
                "{} is not a switch; a charger's current goes under the key current",
                found.point.name
            )),
            _ => Some(output),
        }
    }

    pub(super) fn current(&self, field: &Field<'_>) -> Option<Output> {
        let output = self.output(field, &["state_topic", "state_json"])?;
        match output.point() {
            Some(found) if found.point.unit.as_deref() != Some("A") => {
                field.error(format!("{} is not a current in A", found.point.name))
            }
            _ => Some(output),
        }
    }

    fn output(&self, field: &Field<'_>, keys: &[&str]) -> Option<Output> {
        let (feed, table) = self.place(field, keys)?;
        let invert = table
            .as_ref()
            .and_then(|table| table.flag("invert"))
            .unwrap_or(false);
        let (target, state) = match feed {
            Feed::Point(found) if !found.point.settable => {
                return field.error(format!("{} is read-only", found.point.name));
            }
            Feed::Point(found) => {
                let state = found
                    .poll
                    .map(|_| (Feed::Point(found.clone()), Words::default()));
                (Target::Point(found), state)
            }
            Feed::Topic { topic, .. } => {
                let table = table?;
                let words = words(&table, "on", "off");
                let state = read_state(&table, &words);
                (Target::Topic { topic, words }, state)
            }
        };
        Some(Output {
            target,
            state,
            invert,
        })
    }
}

fn read_state(table: &Table<'_>, commands: &Words) -> Option<(Feed, Words)> {
    let Some(topic) = table.get("state_topic") else {
        for key in ["state_json", "state_on", "state_off"]
            .into_iter()
            .filter_map(|key| table.get(key))
        {
            key.report("needs state_topic");
        }
        return None;
    };
    let Words { on, off } = words(table, "state_on", "state_off");
    let words = Words {
        on: on.or(commands.on.clone()),
        off: off.or(commands.off.clone()),
    };
    Some((topic_feed(&topic, table.get("state_json"))?, words))
}

fn topic_feed(topic: &Field<'_>, json: Option<Field<'_>>) -> Option<Feed> {
    let json = json.and_then(|field| match field.text()? {
        pointer if pointer.starts_with('/') => Some(pointer.to_owned()),
        path => field.error(format!(
            "expected a JSON pointer, such as \"/{}\"",
            path.replace('.', "/")
        )),
    });
    Some(Feed::Topic {
        topic: topic.topic()?.to_owned(),
        json,
    })
}

fn words(table: &Table<'_>, on: &str, off: &str) -> Words {
    let word = |key| table.text(key).map(str::to_owned);
    let words = Words {
        on: word(on),
        off: word(off),
    };
    if words.on.is_some() && words.on == words.off {
        table.report(off, format!("is the same as {on}"));
    }
    words
}
