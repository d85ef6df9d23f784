//! Drives an output to the wanted value until it is confirmed, and keeps it there.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::hub::Hub;
use crate::limiter::config::{LoadConfig, Output, Target};
use crate::limiter::core::LoadView;
use crate::model::{Outcome, Value, lock};

/// An output that has not followed for this long cannot be switched.
const PATIENCE: Duration = Duration::from_secs(10);
/// The first pause before a command is sent again. It doubles up to `REPEAT`.
const RETRY: Duration = Duration::from_secs(2);
/// A command that nothing confirms is repeated this often.
const REPEAT: Duration = Duration::from_secs(60);

pub(super) struct Channel {
    config: Output,
    rewrite: Option<Duration>,
    wanted: Option<Value>,
    /// As the output says it, before `invert`.
    reported: Option<Value>,
    /// The last command, and when it went out.
    sent: Option<(Value, Duration)>,
    retry: Duration,
    unconfirmed_since: Option<Duration>,
    /// A device's answer to the last command; empty while that is under way.
    answer: Arc<Mutex<Option<Outcome>>>,
}

/// Devices round a current to their own resolution.
fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => (a - b).abs() < 0.006,
        _ => a == b,
    }
}

impl Channel {
    pub(super) fn new(config: Output, rewrite: Option<Duration>) -> Self {
        Self {
            config,
            rewrite,
            wanted: None,
            reported: None,
            sent: None,
            retry: RETRY,
            unconfirmed_since: None,
            answer: Arc::default(),
        }
    }

    pub(super) fn want_on(&mut self, on: bool) {
        self.wanted = Some(Value::Flag(on != self.config.invert));
    }

    pub(super) fn report(&mut self, value: Value) {
        let value = Some(value).filter(|value| *value != Value::Unknown);
        if self.reported.is_none() && value.is_some() {
            self.retry = RETRY;
        }
        self.reported = value;
    }

    fn reported_on(&self) -> Option<bool> {
        Some(self.reported.as_ref()?.as_flag()? != self.config.invert)
    }

    /// The broker is back, and the receiver may have restarted with it.
    pub(super) fn reconnected(&mut self) {
        if matches!(self.config.target, Target::Topic { .. }) {
            self.sent = None;
        }
    }

    fn is_confirmed(&self, connected: bool) -> bool {
        let Some(wanted) = &self.wanted else {
            return true;
        };
        let was_sent = self.sent.as_ref().is_some_and(|(sent, _)| sent == wanted);
        let is_reported = self
            .reported
            .as_ref()
            .is_some_and(|reported| same(reported, wanted));
        match (&self.config.target, &self.config.state) {
            (Target::Point(_), Some(_)) => is_reported,
            (Target::Point(_), None) => was_sent && matches!(*lock(&self.answer), Some(Ok(_))),
            (Target::Topic { .. }, Some(_)) => connected && is_reported,
            (Target::Topic { .. }, None) => connected && was_sent,
        }
    }

    pub(super) fn has_failed(&self, now: Duration) -> bool {
        self.unconfirmed_since
            .is_some_and(|since| now.saturating_sub(since) >= PATIENCE)
    }

    /// Sends the wanted value if that is due. Returns whether it repeated an earlier command.
    pub(super) fn drive(
        &mut self,
        now: Duration,
        hub: &Hub,
        connected: bool,
        may_repeat: bool,
    ) -> bool {
        let confirmed = self.is_confirmed(connected);
        self.unconfirmed_since = if confirmed {
            None
        } else {
            self.unconfirmed_since.or(Some(now))
        };
        let Some(wanted) = self.wanted.clone() else {
            self.sent = None;
            return false;
        };
        let age = match &self.sent {
            Some((sent, at)) if *sent == wanted => now.saturating_sub(*at),
            None if confirmed && self.rewrite.is_none() => return false,
            // An older command may still be on its way, whatever the output reports now.
            _ => {
                self.retry = RETRY;
                self.send(wanted, now, hub);
                return false;
            }
        };
        let pause = if confirmed {
            // An output that keeps falling back is not chased at full speed.
            if age >= self.retry.max(PATIENCE) {
                self.retry = RETRY;
            }
            self.rewrite
                .or(self.config.state.is_none().then_some(REPEAT))
        } else {
            Some(self.retry.min(self.rewrite.unwrap_or(REPEAT)))
        };
        let under_way =
            matches!(self.config.target, Target::Point(_)) && lock(&self.answer).is_none();
        let due = may_repeat && !under_way && pause.is_some_and(|pause| age >= pause);
        if due {
            if !confirmed {
                self.retry = REPEAT.min(2 * self.retry);
            }
            self.send(wanted, now, hub);
        }
        due
    }

    fn send(&mut self, value: Value, now: Duration, hub: &Hub) {
        self.sent = Some((value.clone(), now));
        match &self.config.target {
            Target::Topic { topic, words } => {
                let word = value.as_flag().and_then(|on| {
                    if on {
                        words.on.clone()
                    } else {
                        words.off.clone()
                    }
                });
                hub.outside
                    .publish(topic, &word.unwrap_or_else(|| value.to_string()));
            }
            Target::Point(found) => {
                let failed_before = matches!(*lock(&self.answer), Some(Err(_)));
                // A slot of its own keeps a late answer to an older command from counting.
                self.answer = Arc::default();
                let slot = Arc::downgrade(&self.answer);
                let name = format!("{}/{} to {value}", found.device, found.point.name);
                if let Some(source) = hub.source(&found.device)
                    && let Some(point) = source.find(&found.point.name)
                {
                    source.submit(point, value, move |outcome| {
                        let Some(slot) = slot.upgrade() else { return };
                        if let (Err(error), false) = (&outcome, failed_before) {
                            tracing::warn!("limiter: cannot set {name}: {error}");
                        }
                        *lock(&slot) = Some(outcome);
                    });
                }
            }
        }
    }
}

/// A load's switch, its current, or both.
pub(super) struct LoadOutputs {
    pub(super) switch: Option<Channel>,
    pub(super) current: Option<Channel>,
}

impl LoadOutputs {
    pub(super) fn new(config: &LoadConfig) -> Self {
        let channel = |output: &Option<Output>| {
            output
                .clone()
                .map(|output| Channel::new(output, config.rewrite))
        };
        Self {
            switch: channel(&config.switch),
            current: channel(&config.current),
        }
    }

    pub(super) fn channels(&mut self) -> impl Iterator<Item = &mut Channel> {
        self.switch.iter_mut().chain(&mut self.current)
    }

    /// Whether the load is on and at what current, as far as its outputs have said.
    pub(super) fn reported(&self) -> Option<(bool, Option<f64>)> {
        let current_a = self
            .current
            .as_ref()
            .and_then(|current| current.reported.as_ref()?.as_number());
        let on = match &self.switch {
            Some(switch) => switch.reported_on()? && current_a != Some(0.0),
            None => current_a? > 0.0,
        };
        Some((on, current_a))
    }

    pub(super) fn is_confirmed(&self, connected: bool) -> bool {
        self.switch
            .iter()
            .chain(&self.current)
            .all(|channel| channel.is_confirmed(connected))
    }

    /// Carries out the limiter's decision. Returns whether it repeated an earlier command.
    pub(super) fn drive(
        &mut self,
        load: &LoadView,
        now: Duration,
        hub: &Hub,
        connected: bool,
    ) -> bool {
        let Some(released) = load.released else {
            return false;
        };
        let may_repeat = !released || !load.budget_spent;
        let (mut repeated, mut ready) = (false, true);
        if let Some(current) = &mut self.current {
            // Where a switch does the stopping, the current is left as it is.
            current.wanted = load
                .current_a
                .filter(|_| released || self.switch.is_none())
                .map(Value::number);
            repeated |= current.drive(now, hub, connected, may_repeat);
            ready = current.is_confirmed(connected);
        }
        if let Some(switch) = &mut self.switch {
            // A charger must not start at whatever current it had before.
            if ready || !released {
                switch.want_on(released);
            }
            repeated |= switch.drive(now, hub, connected, may_repeat);
        }
        repeated
    }
}
