//! Offers other programs' topics as points: meters, inputs and outputs.

mod config;
mod current;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};

use tokio::sync::watch;
use tokio::time::Instant;

use crate::hub::adapter::{Offers, Purpose, Sighting, Updates};
use crate::hub::{Command, Hub, Queue, Source};
use crate::model::{Value, lock};
use config::StateTopic;
pub(crate) use config::{TopicUse, TopicUses};

/// Far more than any meter's telemetry. Larger payloads are not parsed.
const MAX_PAYLOAD_BYTES: usize = 64 << 10;

/// The adapter. A session brings it messages, and takes away those to send.
#[derive(Default)]
pub(crate) struct Foreign {
    points: Mutex<Offers<Offered>>,
    /// While the broker is away, the newest command for each output waits here.
    commands: Arc<Queue>,
    /// The topic and payload of the command that waited for each removed output, by its wiring.
    last_commands: Mutex<BTreeMap<String, (String, String)>>,
    /// The topics that are listened to. It is sent again whenever a point is added.
    topics: watch::Sender<BTreeSet<String>>,
    connected: watch::Sender<bool>,
}

struct Offered {
    usage: TopicUse,
    /// What the last message said or why it was of no use, and when it came unless it was retained.
    last: Option<(Result<Value, String>, Option<Instant>)>,
    /// A message has come on this connection, so a retained one would be older.
    heard: bool,
    warned: bool,
}

impl Foreign {
    /// Puts a source into the hub for each use. One that was there before keeps its value.
    pub(crate) fn apply(&self, uses: &[TopicUse], hub: &Hub) {
        let mut points = lock(&self.points);
        for (source, point) in points.iter() {
            if uses
                .iter()
                .all(|usage| usage.offered != point.usage.offered)
                && let Some(command) = self.commands.take(|c| c.source == source.id)
            {
                let wiring = point.usage.offered.wiring.clone();
                lock(&self.last_commands)
                    .extend(point.message(command).map(|message| (wiring, message)));
            }
        }
        for output in uses.iter().filter(|usage| usage.command.is_some()) {
            lock(&self.last_commands).remove(&output.offered.wiring);
        }
        let wanted = uses
            .iter()
            .map(|usage| (&usage.offered, Offered::new(usage)));
        let has_new = points.renew(wanted, hub, &self.commands);
        for (source, _) in points.iter() {
            source.set_online(*self.connected.borrow());
        }
        let states = uses.iter().filter_map(|usage| usage.state.as_ref());
        let topics: BTreeSet<_> = states.map(|state| state.topic.clone()).collect();
        if has_new || topics != *self.topics.borrow() {
            self.topics.send_replace(topics);
        }
    }

    pub(super) fn topics(&self) -> watch::Receiver<BTreeSet<String>> {
        self.topics.subscribe()
    }

    /// Follows whether the broker is connected.
    pub(crate) fn connected(&self) -> watch::Receiver<bool> {
        self.connected.subscribe()
    }

    pub(crate) fn set_connected(&self, connected: bool) {
        self.connected.send_replace(connected);
        for (source, point) in lock(&self.points).iter_mut() {
            point.heard &= connected;
            source.set_online(connected);
        }
    }

    pub(crate) fn deliver(&self, topic: &str, payload: &[u8], retained: bool) {
        for (source, point) in lock(&self.points).iter_mut() {
            if point.usage.state.as_ref().is_some_and(|s| s.topic == topic) {
                source.set(point.hear(payload, retained).map(|value| (0, value)));
            }
        }
    }

    pub(crate) fn sighting(&self, source: &Source) -> Option<Sighting> {
        let points = lock(&self.points);
        let point = points.by_id(source.id)?;
        let (said, at) = point.last.clone()?;
        Some(Sighting {
            value: said.clone().unwrap_or_default(),
            unit: point.usage.offered.point.unit.clone(),
            age: at.map(|at| at.elapsed()),
            remark: said.err(),
        })
    }

    /// Completes when there may be something to send.
    pub(super) async fn commanded(&self) {
        self.commands.woken().await;
    }

    /// The topic and payload of each waiting command, oldest first.
    pub(crate) fn take_outgoing(&self) -> Vec<(String, String)> {
        let last_commands = std::mem::take(&mut *lock(&self.last_commands));
        let mut messages: Vec<_> = last_commands.into_values().collect();
        while let Some(command) = self.commands.take(|_| true) {
            let points = lock(&self.points);
            let point = points.by_id(command.source);
            messages.extend(point.and_then(|point| point.message(command)));
        }
        messages
    }
}

impl Offered {
    fn new(usage: &TopicUse) -> Self {
        Self {
            usage: usage.clone(),
            last: None,
            heard: false,
            warned: false,
        }
    }

    fn message(&self, command: Command) -> Option<(String, String)> {
        let (topic, words) = self.usage.command.as_ref()?;
        let value = command.value.clone();
        let word = match value {
            Value::Flag(true) => words.on.clone(),
            Value::Flag(false) => words.off.clone(),
            Value::Number(current_a) => Some(self.usage.format.payload(current_a)),
            _ => None,
        };
        let payload = word.unwrap_or_else(|| value.to_string());
        command.answer(Ok(value));
        Some((topic.clone(), payload))
    }

    /// The point's new value, if the message gives one.
    fn hear(&mut self, payload: &[u8], retained: bool) -> Option<Value> {
        let (state, purpose) = (self.usage.state.as_ref()?, &self.usage.purpose);
        if retained && self.heard {
            return None;
        }
        self.heard = true;
        let text = extract(payload, state.json.as_deref());
        let value = text
            .as_deref()
            .and_then(|text| self.usage.read(text, state));
        // For pulses, a message that means "off" is normal.
        if value.is_none() && *purpose == Purpose::Pulses {
            return None;
        }
        let said = value.clone().ok_or_else(|| state.complaint(payload));
        if let (Err(complaint), false) = (&said, retained || self.warned) {
            tracing::warn!("limiter: {}: {complaint}", state.topic);
            self.warned = true;
        }
        self.last = Some((said, (!retained).then(Instant::now)));
        // A retained message may be of any age, so it is no sample and no pulse.
        let is_event = matches!(
            purpose,
            Purpose::Reading(_) | Purpose::Counter | Purpose::Pulses
        );
        let is_too_old = retained && is_event && self.usage.offered.updates != Updates::OnChange;
        // An output in a state that is neither on nor off confirms nothing.
        let unknown = (purpose.is_output() && text.is_some()).then_some(Value::Unknown);
        value.or(unknown).filter(|_| !is_too_old)
    }
}

impl TopicUse {
    fn read(&self, text: &str, state: &StateTopic) -> Option<Value> {
        match &self.purpose {
            Purpose::Current => self.format.current_a(text).map(Value::number),
            Purpose::Pulses => {
                let closed = state.words.read(text);
                let is_pulse =
                    closed.map_or(state.words.on.is_none(), |closed| closed == state.pulse);
                is_pulse.then_some(Value::Number(1.0))
            }
            purpose => purpose.read(text, &state.words),
        }
    }
}

impl StateTopic {
    fn complaint(&self, payload: &[u8]) -> String {
        let shown = String::from_utf8_lossy(&payload[..payload.len().min(120)]);
        let hint = match &self.json {
            Some(pointer) => format!("check that {pointer} is in it"),
            None if shown.replacen(',', ".", 1).trim().parse::<f64>().is_ok()
                && shown.contains(',') =>
            {
                "a number needs a decimal point".to_owned()
            }
            None => "for JSON, name the value with json = \"/path\"".to_owned(),
        };
        format!("ignoring {shown:?} and others like it; {hint}")
    }
}

/// The payload, or the part of it at a JSON pointer, as text.
fn extract(payload: &[u8], pointer: Option<&str>) -> Option<String> {
    let text = str::from_utf8(payload)
        .ok()
        .filter(|text| text.len() <= MAX_PAYLOAD_BYTES)?;
    let text = text.trim_start_matches('\u{feff}').trim();
    let Some(pointer) = pointer else {
        return Some(text.trim_matches('"').into());
    };
    let json: serde_json::Value = serde_json::from_str(text).ok()?;
    Some(match json.pointer(pointer)? {
        serde_json::Value::String(text) => text.trim().into(),
        other => other.to_string(),
    })
}
