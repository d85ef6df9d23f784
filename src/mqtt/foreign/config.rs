//! The tables such as `{ topic = "tele/meter", json = "/power" }`.

use std::cell::RefCell;
use std::sync::Arc;

use super::current::CurrentFormat;
use crate::hub::adapter::{Adapter, Ownership, PointRef, Purpose, Updates, Words};
use crate::model::Point;
use crate::toml::{Field, Table};

#[rustfmt::skip]
const SWITCH_KEYS: &[&str] = &["on", "off", "state_topic", "state_json", "state_on", "state_off"];

/// One use of another program's topics.
#[derive(Clone, Debug)]
pub(crate) struct TopicUse {
    pub(crate) offered: PointRef,
    pub(super) purpose: Purpose,
    /// Where its values come from.
    pub(super) state: Option<StateTopic>,
    /// The topic that takes its commands, with the payloads for on and off.
    pub(super) command: Option<(String, Words)>,
    pub(super) format: CurrentFormat,
}

#[derive(Clone, Debug)]
pub(super) struct StateTopic {
    pub(super) topic: String,
    /// A JSON pointer into the payload.
    pub(super) json: Option<String>,
    pub(super) words: Words,
    /// Which position of a contact is a pulse.
    pub(super) pulse: bool,
}

/// Collects the topics that a configuration uses.
#[derive(Default)]
pub(crate) struct TopicUses(RefCell<Vec<TopicUse>>);

impl TopicUses {
    pub(crate) fn take(&self) -> Vec<TopicUse> {
        self.0.take()
    }
}

impl Adapter for TopicUses {
    fn key(&self) -> &'static str {
        "topic"
    }

    fn keys(&self, purpose: &Purpose) -> &'static [&'static str] {
        match purpose {
            Purpose::Reading(_) => &["json", "unit", "on_change"],
            Purpose::Counter => &["json", "on_change"],
            Purpose::Pulses | Purpose::Contact | Purpose::Tariff(_) => &["json", "on", "off"],
            Purpose::Switch => SWITCH_KEYS,
            Purpose::Current => &["state_topic", "state_json", "payload", "scale", "stop"],
        }
    }

    fn offer(&self, table: &Table<'_>, purpose: &Purpose) -> Option<PointRef> {
        let words = Words::from_keys(table, "on", "off");
        let topic = table.get("topic")?.topic()?.to_owned();
        let mut point = purpose.point(&topic);
        let mut place = topic.clone();
        let (state, command) = if purpose.is_output() {
            // One topic may serve several relays, told apart by the payload.
            place.extend(words.on.iter().map(|on| format!(" ({on})")));
            (confirmation(table, &words), Some((topic, words)))
        } else {
            let state = StateTopic {
                topic,
                json: table.get("json").and_then(|field| pointer(&field)),
                words,
                pulse: table.flag("invert") != Some(true),
            };
            place.extend(state.json.iter().map(|pointer| format!(" {pointer}")));
            (Some(state), None)
        };
        point.unit = purpose.given_unit(table).or(point.unit);
        let format = match purpose {
            Purpose::Current => CurrentFormat::read(table),
            _ => CurrentFormat::default(),
        };
        // One topic may serve several chargers too.
        place.extend(
            format
                .template
                .iter()
                .map(|template| format!(" ({template})")),
        );
        let updates = match (&state, table.flag("on_change")) {
            (None, _) => Updates::Never,
            (_, Some(true)) => Updates::OnChange,
            _ => Updates::OnReport,
        };
        let offered = PointRef {
            source: format!(
                "topic/{purpose:?} {state:?} {command:?} {format:?} {updates:?} {:?}",
                point.unit
            ),
            ownership: Ownership::Limiters,
            wiring: place.clone(),
            place,
            updates,
            point: Arc::new(Point {
                write_only: state.is_none(),
                ..point
            }),
        };
        self.0.borrow_mut().push(TopicUse {
            offered: offered.clone(),
            purpose: purpose.clone(),
            state,
            command,
            format,
        });
        Some(offered)
    }
}

/// The topic that shows an output's state. Its words are those of the commands, unless given.
fn confirmation(table: &Table<'_>, commands: &Words) -> Option<StateTopic> {
    let Some(topic) = table.get("state_topic") else {
        for key in ["state_json", "state_on", "state_off"] {
            table
                .get(key)
                .inspect(|key| key.report("needs state_topic"));
        }
        return None;
    };
    let Words { on, off } = Words::from_keys(table, "state_on", "state_off");
    let json = table.get("state_json").and_then(|field| pointer(&field));
    Some(StateTopic {
        topic: topic.topic()?.to_owned(),
        json,
        words: Words {
            on: on.or(commands.on.clone()),
            off: off.or(commands.off.clone()),
        },
        pulse: true,
    })
}

fn pointer(field: &Field<'_>) -> Option<String> {
    match field.text()? {
        pointer if pointer.starts_with('/') => Some(pointer.to_owned()),
        path => field.error(format!(
            "expected a JSON pointer, such as \"/{}\"",
            path.replace('.', "/")
        )),
    }
}
