//! Readings on their way from devices and topics to the limiter.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::hub::Hub;
use crate::limiter::config::{Contact, Feed, LimiterConfig, Measure, Meter, Words};
use crate::model::{Value, lock};

/// Far more than any meter's telemetry. Larger payloads are not parsed.
const MAX_PAYLOAD_BYTES: usize = 64 << 10;

/// What a reading is for. The numbers are indices into the configuration.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Input {
    Power(usize),
    Pulses(usize),
    Current(usize),
    LoadPower(usize),
    Forcing(usize),
    SwitchState(usize),
    CurrentState(usize),
    ProblemState,
    Tariff,
    Sync,
    MasterOff,
}

/// Holds the newest value of each input, so it cannot grow and loses no last word.
#[derive(Default)]
pub(super) struct Inbox {
    waiting: Mutex<Vec<(Input, Value)>>,
    signal: Notify,
}

impl Inbox {
    pub(super) fn put(&self, input: Input, value: Value) {
        let mut waiting = lock(&self.waiting);
        match (
            waiting.iter_mut().find(|(other, _)| *other == input),
            input,
            value,
        ) {
            (Some((_, Value::Number(sum))), Input::Pulses(_), Value::Number(count)) => {
                *sum += count
            }
            (Some((_, older)), _, value) => *older = value,
            (None, _, value) => waiting.push((input, value)),
        }
        self.signal.notify_one();
    }

    pub(super) async fn filled(&self) {
        self.signal.notified().await;
    }

    pub(super) fn take(&self) -> Vec<(Input, Value)> {
        std::mem::take(&mut lock(&self.waiting))
    }
}

/// Connects everything that the configuration names to the inbox.
pub(super) fn connect(config: &LimiterConfig, hub: &Hub, inbox: &Arc<Inbox>) {
    let wires = Wires { hub, inbox };
    for (index, meter) in config.meters.iter().enumerate() {
        match meter {
            Meter::Power(measure) => wires.measure(Input::Power(index), measure),
            Meter::Pulses { feed, counter, .. } => {
                wires.pulses(Input::Pulses(index), feed, *counter)
            }
        }
    }
    for (phase, measure) in config.fuse_currents.iter().enumerate() {
        wires.measure(Input::Current(phase), measure);
    }
    for (index, load) in config.loads.iter().enumerate() {
        if let Some(measure) = &load.power {
            wires.measure(Input::LoadPower(index), measure);
        }
        if let Some(contact) = &load.forcing {
            wires.contact(Input::Forcing(index), contact);
        }
        if let Some((feed, words)) = load.switch.as_ref().and_then(|output| output.state.clone()) {
            wires.state(Input::SwitchState(index), &feed, move |value| {
                flag(value, &words).map(Value::Flag)
            });
        }
        if let Some((feed, _)) = load
            .current
            .as_ref()
            .and_then(|output| output.state.as_ref())
        {
            wires.state(Input::CurrentState(index), feed, |value| {
                number(value).map(Value::Number)
            });
        }
    }
    if let Some((feed, words)) = config
        .problem_output
        .as_ref()
        .and_then(|output| output.state.clone())
    {
        wires.state(Input::ProblemState, &feed, move |value| {
            flag(value, &words).map(Value::Flag)
        });
    }
    if let Some(contact) = &config.master_off {
        wires.contact(Input::MasterOff, contact);
    }
    if let Some(contact) = &config.sync_input {
        wires.sync(contact);
    }
    if let Some(contact) = &config.tariff_input {
        wires.tariff(contact, config.tariffs.clone());
    }
}

struct Wires<'a> {
    hub: &'a Hub,
    inbox: &'a Arc<Inbox>,
}

impl Wires<'_> {
    /// Passes each value of `feed`, and whether it was retained, through `read` into the inbox.
    fn listen(
        &self,
        input: Input,
        feed: &Feed,
        read: impl Fn(&Value, bool) -> Option<Value> + Send + 'static,
    ) {
        let inbox = self.inbox.clone();
        let deliver = move |value: &Value, retained| {
            read(value, retained)
                .map(|value| inbox.put(input, value))
                .is_some()
        };
        match feed.clone() {
            Feed::Point(found) => {
                if let Some(source) = self.hub.source(&found.device)
                    && let Some(point) = source.find(&found.point.name)
                {
                    source.tap(point, move |value| {
                        deliver(value, false);
                    });
                }
            }
            Feed::Topic { topic, json } => {
                let (name, warned) = (topic.clone(), AtomicBool::new(false));
                // For edges, a message that means "off" is normal.
                let expects_all = !matches!(input, Input::Sync | Input::Pulses(_));
                self.hub.outside.listen(&topic, move |payload, retained| {
                    let used = extract(payload, json.as_deref())
                        .is_some_and(|value| deliver(&value, retained));
                    if !used && !retained && expects_all && !warned.swap(true, Ordering::Relaxed) {
                        let shown = String::from_utf8_lossy(&payload[..payload.len().min(120)]);
                        let hint = match &json {
                            Some(pointer) => format!("check that {pointer} is in it"),
                            None => "for JSON, name the value with json = \"/path\"".to_owned(),
                        };
                        tracing::warn!(
                            "limiter: {name}: ignoring {shown:?} and others like it; {hint}"
                        );
                    }
                });
            }
        }
    }

    /// A retained measurement may be of any age, so it is no sample.
    fn measure(&self, input: Input, measure: &Measure) {
        let factor = measure.factor;
        self.listen(input, &measure.feed, move |value, retained| {
            number(value)
                .filter(|_| !retained)
                .map(|number| Value::number(number * factor))
        });
    }

    fn pulses(&self, input: Input, feed: &Feed, counter: bool) {
        let last = Mutex::new(None);
        self.listen(input, feed, move |value, retained| {
            if retained {
                return None;
            }
            if !counter {
                return (flag(value, &Words::default()) != Some(false))
                    .then_some(Value::Number(1.0));
            }
            let count = number(value)?.floor();
            // A counter that falls has restarted, and says nothing about the time between.
            lock(&last)
                .replace(count)
                .map(|last: f64| Value::number((count - last).max(0.0)))
        });
    }

    /// A contact keeps its last position while its device is away.
    fn contact(&self, input: Input, contact: &Contact) {
        let Contact { words, invert, .. } = contact.clone();
        self.listen(input, &contact.feed, move |value, _| {
            Some(Value::Flag(flag(value, &words)? != invert))
        });
    }

    /// An output's state is unknown while its device is away.
    fn state(
        &self,
        input: Input,
        feed: &Feed,
        read: impl Fn(&Value) -> Option<Value> + Send + 'static,
    ) {
        self.listen(input, feed, move |value, _| {
            if *value == Value::Unknown {
                Some(Value::Unknown)
            } else {
                read(value)
            }
        });
    }

    /// A polled contact pulses when it closes; a topic, with every message that is not "off".
    fn sync(&self, contact: &Contact) {
        let Contact {
            words,
            invert,
            feed,
        } = contact.clone();
        let was_closed = AtomicBool::new(true);
        let polled = matches!(feed, Feed::Point(_));
        self.listen(Input::Sync, &feed, move |value, retained| {
            let closed = flag(value, &words).map(|closed| closed != invert);
            let pulse = if polled {
                let is_closed = closed?;
                let was_open = !was_closed.swap(is_closed, Ordering::Relaxed);
                was_open && is_closed
            } else {
                !retained && closed.unwrap_or(words.on.is_none())
            };
            pulse.then_some(Value::Flag(true))
        });
    }

    /// A tariff's name, or else a contact: open for the first tariff and closed for the second.
    fn tariff(&self, contact: &Contact, names: Vec<String>) {
        let Contact { words, invert, .. } = contact.clone();
        self.listen(Input::Tariff, &contact.feed, move |value, _| {
            let by_name = || {
                names.iter().position(|name| {
                    value
                        .as_text()
                        .is_some_and(|text| text.eq_ignore_ascii_case(name))
                })
            };
            let by_contact = || flag(value, &words).map(|closed| usize::from(closed != invert));
            let index = if words.on.is_some() {
                by_contact().or_else(by_name)
            } else {
                by_name().or_else(by_contact)
            };
            index.map(|index| Value::Number(index as f64))
        });
    }
}

/// The payload, or the part of it at a JSON pointer, as text.
fn extract(payload: &[u8], pointer: Option<&str>) -> Option<Value> {
    let text = str::from_utf8(payload)
        .ok()
        .filter(|text| text.len() <= MAX_PAYLOAD_BYTES)?;
    let text = text.trim_start_matches('\u{feff}').trim();
    let Some(pointer) = pointer else {
        return Some(Value::text(text.trim_matches('"')));
    };
    Some(
        match serde_json::from_str::<serde_json::Value>(text)
            .ok()?
            .pointer(pointer)?
        {
            serde_json::Value::String(text) => Value::text(text.trim()),
            other => Value::text(other.to_string()),
        },
    )
}

fn number(value: &Value) -> Option<f64> {
    value
        .as_number()
        .or_else(|| value.as_text()?.parse().ok())
        .filter(|number: &f64| number.is_finite())
}

fn flag(value: &Value, words: &Words) -> Option<bool> {
    let Some(text) = value.as_text() else {
        return value.as_flag();
    };
    let is = |word: &str| text.eq_ignore_ascii_case(word);
    // The user's words come first: they may give "0" the meaning of on.
    [(&words.on, true), (&words.off, false)]
        .into_iter()
        .find_map(|(word, flag)| word.as_deref().is_some_and(is).then_some(flag))
        .or_else(|| ["on", "true", "1"].into_iter().any(is).then_some(true))
        .or_else(|| ["off", "false", "0"].into_iter().any(is).then_some(false))
}
