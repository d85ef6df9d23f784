//! Binds the limiter's decisions to the points that carry them out.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;

use super::actuator::{Actuator, Due};
use super::inbox::Inbox;
use crate::hub::{Hub, Source, Subscription};
use crate::limiter::config::{LoadConfig, Output};
use crate::limiter::core::LoadView;
use crate::model::{Outcome, Range, Value};

/// One output: an actuator, and the point that it commands.
pub(super) struct Channel {
    config: Output,
    actuator: Actuator,
    point: Option<Subscription>,
    inbox: Arc<Inbox>,
    /// Each command gets its own, so that a late answer to an older one does not count.
    answer: Option<oneshot::Receiver<Outcome>>,
    failing: bool,
}

impl Channel {
    /// If `before` drove the same output in the same way, its commands carry on.
    pub(super) fn new(
        config: &Output,
        rewrite: Option<Duration>,
        hub: &Hub,
        inbox: &Arc<Inbox>,
        before: Option<Self>,
    ) -> Self {
        let before = before.filter(|before| {
            before.config == *config && before.config.to.wiring == config.to.wiring
        });
        let mut channel = before.unwrap_or_else(|| Self {
            config: config.clone(),
            actuator: Actuator::default(),
            point: None,
            inbox: inbox.clone(),
            answer: None,
            failing: false,
        });
        channel.actuator.has_state = config.has_state();
        channel.actuator.rewrite = rewrite;
        channel.point = hub.source(&config.to.source).and_then(|source| {
            let (point, inbox) = (source.find(&config.to.point.name)?, inbox.clone());
            Some(source.subscribe(point, move |_| inbox.wake()))
        });
        channel
    }

    pub(super) fn is_settled(&self) -> bool {
        self.actuator.is_settled()
    }

    pub(super) fn source(&self) -> Option<&Source> {
        self.point.as_ref().map(|point| &*point.source)
    }

    pub(super) fn want_on(&mut self, on: bool) {
        self.actuator.wanted = Some(Value::Flag(on != self.config.invert));
    }

    fn reported_on(&self) -> Option<bool> {
        Some(self.actuator.reported.as_ref()?.as_flag()? != self.config.invert)
    }

    /// Takes in the answer to the last command, and the point's present state.
    pub(super) fn observe(&mut self) {
        if let Some(outcome) = self.answer.as_mut().and_then(|a| a.try_recv().ok()) {
            if let (Err(error), false) = (&outcome, self.failing) {
                tracing::warn!("limiter: cannot set {}: {error}", self.config.to.place);
            }
            self.failing = outcome.is_err();
            self.actuator.handle_answer(outcome.is_ok());
        }
        let Some(Subscription { source, point, .. }) = &self.point else {
            return;
        };
        if let Some(value) = source.value(*point).filter(|_| self.actuator.has_state) {
            self.actuator.handle_report(value);
        }
        if let Some(online) = source.online() {
            self.actuator.handle_reachable(online);
        }
    }

    /// Sends the wanted value if that is due. Returns whether it repeated an earlier command.
    pub(super) fn drive(&mut self, now: Duration, may_repeat: bool) -> bool {
        let (value, repeated) = match self.actuator.poll_command(now, may_repeat) {
            Some(Due::New(value)) => (value, false),
            Some(Due::Repeat(value)) => (value, true),
            None => return false,
        };
        if let Some(Subscription { source, point, .. }) = &self.point {
            let ((sender, receiver), inbox) = (oneshot::channel(), self.inbox.clone());
            self.answer = Some(receiver);
            source.submit(*point, value, move |outcome| {
                let _ = sender.send(outcome);
                inbox.wake();
            });
        }
        repeated
    }
}

/// A load's switch, its current, or both.
#[derive(Default)]
pub(super) struct LoadOutputs {
    switch: Option<Channel>,
    current: Option<Channel>,
}

impl LoadOutputs {
    pub(super) fn new(
        config: &LoadConfig,
        hub: &Hub,
        inbox: &Arc<Inbox>,
        before: Option<Self>,
    ) -> Self {
        let channel = |output: &Option<Output>, before| {
            Some(Channel::new(
                output.as_ref()?,
                config.rewrite,
                hub,
                inbox,
                before,
            ))
        };
        let Self { switch, current } = before.unwrap_or_default();
        Self {
            switch: channel(&config.switch, switch),
            current: channel(&config.current, current),
        }
    }

    pub(super) fn channels(&self) -> impl Iterator<Item = &Channel> {
        self.switch.iter().chain(&self.current)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.channels()
            .filter_map(Channel::source)
            .any(Source::is_idle)
    }

    /// The currents that a charger takes, if its output says so.
    pub(super) fn range(&self) -> Option<Range> {
        self.current.as_ref()?.source()?.range()
    }

    /// Whether the load is on and at what current, as far as its outputs say.
    pub(super) fn observe(&mut self) -> Option<(bool, Option<f64>)> {
        let channels = self.switch.iter_mut().chain(&mut self.current);
        channels.for_each(Channel::observe);
        let current = self.current.as_ref();
        let current_a = current.and_then(|c| c.actuator.reported.as_ref()?.as_number());
        let on = match &self.switch {
            Some(switch) => switch.reported_on()? && current_a != Some(0.0),
            None => current_a? > 0.0,
        };
        Some((on, current_a))
    }

    pub(super) fn is_settled(&self) -> bool {
        self.channels().all(Channel::is_settled)
    }

    pub(super) fn has_failed(&self, now: Duration) -> bool {
        self.channels()
            .any(|channel| channel.actuator.has_failed(now))
    }

    /// Carries out the limiter's decision. Returns whether it repeated an earlier command.
    pub(super) fn drive(&mut self, load: &LoadView, now: Duration) -> bool {
        let Some(released) = load.released else {
            return false;
        };
        let may_repeat = !released || !load.budget_spent;
        let (mut repeated, mut ready) = (false, true);
        let least_a = self.range().map_or(0.0, |range| range.min);
        if let Some(current) = &mut self.current {
            // Where a switch does the stopping, the current is left as it is.
            current.actuator.wanted = load
                .current_a
                .filter(|_| released || self.switch.is_none())
                .map(|current_a| Value::number(if released { current_a } else { least_a }));
            repeated |= current.drive(now, may_repeat);
            ready = current.actuator.is_confirmed();
        }
        if let Some(switch) = &mut self.switch {
            // A charger must not start at whatever current it had before.
            if ready || !released {
                switch.want_on(released);
            }
            repeated |= switch.drive(now, may_repeat);
        }
        repeated
    }
}
