//! Offers other programs' topics as points: meters, inputs and outputs.

mod config;

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use tokio::sync::watch;

use crate::hub::adapter::Purpose;
use crate::hub::{Command, Hub, Queue, Source};
use crate::model::{Value, lock};
use config::StateTopic;
pub(crate) use config::{TopicUse, TopicUses};

/// Far more than any meter's telemetry. Larger payloads are not parsed.
const MAX_PAYLOAD_BYTES: usize = 64 << 10;

/// The adapter. A session brings it messages, and takes away those to send.
#[derive(Default)]
pub(crate) struct Foreign {
    points: Mutex<Vec<Offered>>,
    /// While the broker is away, the newest command for each output waits here.
    commands: Arc<Queue>,
    /// The topics and payloads of commands whose outputs have been removed since.
    last_commands: Mutex<Vec<(String, String)>>,
    /// The topics that are listened to. It is sent again whenever a point is added.
    topics: watch::Sender<BTreeSet<String>>,
    connected: watch::Sender<bool>,
}

struct Offered {
    usage: TopicUse,
    source: Arc<Source>,
    /// A message has come on this connection, so a retained one would be older.
    heard: bool,
    warned: bool,
}

impl Foreign {
    /// Puts a source into the hub for each use. One that was there before keeps its value.
    pub(crate) fn apply(&self, uses: &[TopicUse], hub: &Hub) {
        let mut points = lock(&self.points);
        let is_used = |name: &String| uses.iter().any(|usage| usage.offered.source == *name);
        for removed in points.extract_if(.., |point| !is_used(&point.source.identity.name)) {
            if let Some(command) = self.commands.take(|c| c.source == removed.source.id) {
                let message = removed.message(command);
                let mut last_commands = lock(&self.last_commands);
                last_commands.retain(|older| Some(older) != message.as_ref());
                last_commands.extend(message);
            }
            hub.remove(&removed.source.identity.name);
        }
        let kept = points.len();
        for usage in uses {
            let (name, point) = (&usage.offered.source, usage.offered.point.clone());
            if hub.source(name).is_none() {
                let source = hub.add_outside(name, point, &self.commands);
                source.set_online(*self.connected.borrow());
                points.push(Offered {
                    usage: usage.clone(),
                    source,
                    heard: false,
                    warned: false,
                });
            }
        }
        let states = uses.iter().filter_map(|usage| usage.state.as_ref());
        let topics: BTreeSet<_> = states.map(|state| state.topic.clone()).collect();
        if points.len() > kept || topics != *self.topics.borrow() {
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
        for point in lock(&self.points).iter_mut() {
            point.heard &= connected;
            point.source.set_online(connected);
        }
    }

    pub(crate) fn deliver(&self, topic: &str, payload: &[u8], retained: bool) {
        for point in lock(&self.points).iter_mut() {
            if point.usage.state.as_ref().is_some_and(|s| s.topic == topic) {
                point.hear(payload, retained);
            }
        }
    }

    /// Completes when there may be something to send.
    pub(super) async fn commanded(&self) {
        self.commands.woken().await;
    }

    /// The topic and payload of each waiting command, oldest first.
    pub(crate) fn take_outgoing(&self) -> Vec<(String, String)> {
        let mut messages = std::mem::take(&mut *lock(&self.last_commands));
        while let Some(command) = self.commands.take(|_| true) {
            let points = lock(&self.points);
            let point = points.iter().find(|p| p.source.id == command.source);
            messages.extend(point.and_then(|point| point.message(command)));
        }
        messages
    }
}

impl Offered {
    fn message(&self, command: Command) -> Option<(String, String)> {
        let (topic, words) = self.usage.command.as_ref()?;
        let value = command.value.clone();
        let word = match value {
            Value::Flag(true) => words.on.clone(),
            Value::Flag(false) => words.off.clone(),
            _ => None,
        };
        let payload = word.unwrap_or_else(|| value.to_string());
        command.answer(Ok(value));
        Some((topic.clone(), payload))
    }

    fn hear(&mut self, payload: &[u8], retained: bool) {
        let (Some(state), purpose) = (&self.usage.state, &self.usage.purpose) else {
            return;
        };
        // A retained message may be of any age, so it is no sample and no pulse.
        let needs_news = matches!(
            purpose,
            Purpose::Reading(_) | Purpose::Counter | Purpose::Pulses
        );
        if retained && (needs_news || self.heard) {
            return;
        }
        self.heard = true;
        match state.read(payload, purpose) {
            Some(value) => self.source.set([(0, value)]),
            None if retained || self.warned || *purpose == Purpose::Pulses => {}
            None => {
                self.warned = true;
                let complaint = state.complaint(payload);
                tracing::warn!("limiter: {}: {complaint}", state.topic);
            }
        }
    }
}

impl StateTopic {
    fn read(&self, payload: &[u8], purpose: &Purpose) -> Option<Value> {
        let text = extract(payload, self.json.as_deref())?;
        if *purpose != Purpose::Pulses {
            return purpose.read(&text, &self.words);
        }
        let is_pulse = match self.words.read(&text) {
            Some(closed) => closed == self.pulse,
            None => self.words.on.is_none(),
        };
        is_pulse.then_some(Value::Number(1.0))
    }

    fn complaint(&self, payload: &[u8]) -> String {
        let shown = String::from_utf8_lossy(&payload[..payload.len().min(120)]);
        let hint = match &self.json {
            Some(pointer) => format!("check that {pointer} is in it"),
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
