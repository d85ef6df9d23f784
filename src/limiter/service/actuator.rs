//! When to send an output its wanted value: until it is confirmed, and again if it falls back.
//!
//! It has no socket and no clock. Tell it what happens with `handle_*`, then ask
//! [`Actuator::poll_command`].

use std::time::Duration;

use crate::model::Value;

/// An output that has not followed for this long cannot be switched.
const PATIENCE: Duration = Duration::from_secs(10);
/// The first pause before a command is sent again. It doubles up to `REPEAT`.
const RETRY: Duration = Duration::from_secs(2);
/// A command that nothing confirms is repeated this often.
const REPEAT: Duration = Duration::from_secs(60);

pub(super) struct Actuator {
    pub(super) has_state: bool,
    /// How often a confirmed command is sent again.
    pub(super) rewrite: Option<Duration>,
    pub(super) wanted: Option<Value>,
    pub(super) reported: Option<Value>,
    reachable: bool,
    sent: Option<Sent>,
    retry: Duration,
    unconfirmed_since: Option<Duration>,
}

/// The last command.
struct Sent {
    value: Value,
    at: Duration,
    progress: Progress,
}

#[derive(Clone, Copy, PartialEq)]
enum Progress {
    UnderWay,
    Taken,
    Failed,
    /// The output has been out of reach since, and may have restarted.
    Outdated,
}

pub(super) enum Due {
    New(Value),
    Repeat(Value),
}

/// Devices round a current to their own resolution.
fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => (a - b).abs() < 0.006,
        _ => a == b,
    }
}

impl Default for Actuator {
    fn default() -> Self {
        Self {
            has_state: false,
            rewrite: None,
            wanted: None,
            reported: None,
            reachable: true,
            sent: None,
            retry: RETRY,
            unconfirmed_since: None,
        }
    }
}

impl Actuator {
    pub(super) fn handle_report(&mut self, value: Value) {
        let value = Some(value).filter(|value| *value != Value::Unknown);
        if self.reported.is_none() && value.is_some() {
            self.retry = RETRY;
        }
        self.reported = value;
    }

    pub(super) fn handle_reachable(&mut self, reachable: bool) {
        self.reachable = reachable;
        if reachable {
            return;
        }
        self.reported = None;
        if let Some(sent) = &mut self.sent
            && sent.progress != Progress::UnderWay
        {
            sent.progress = Progress::Outdated;
        }
    }

    /// The answer to the last command.
    pub(super) fn handle_answer(&mut self, taken: bool) {
        if let Some(sent) = &mut self.sent {
            sent.progress = match taken {
                true => Progress::Taken,
                false => Progress::Failed,
            };
        }
    }

    pub(super) fn is_confirmed(&self) -> bool {
        let Some(wanted) = &self.wanted else {
            return true;
        };
        match (self.has_state, &self.reported, &self.sent) {
            (true, Some(reported), _) => same(reported, wanted),
            (false, _, Some(sent)) => sent.value == *wanted && sent.progress == Progress::Taken,
            _ => false,
        }
    }

    /// Confirmed, and with no command on its way that could still change that.
    pub(super) fn is_settled(&self) -> bool {
        let progress = self.sent.as_ref().map(|sent| sent.progress);
        self.is_confirmed() && progress != Some(Progress::UnderWay)
    }

    pub(super) fn has_failed(&self, now: Duration) -> bool {
        self.unconfirmed_since
            .is_some_and(|since| now.saturating_sub(since) >= PATIENCE)
    }

    pub(super) fn poll_command(&mut self, now: Duration, may_repeat: bool) -> Option<Due> {
        let confirmed = self.is_confirmed();
        self.unconfirmed_since = match confirmed {
            true => None,
            false => self.unconfirmed_since.or(Some(now)),
        };
        let Some(wanted) = self.wanted.clone() else {
            self.sent = None;
            return None;
        };
        let (age, progress) = match &self.sent {
            Some(sent) if sent.value == wanted => (now.saturating_sub(sent.at), sent.progress),
            None if confirmed && self.rewrite.is_none() => return None,
            // An older command may still be on its way, whatever the output reports now.
            _ => {
                self.retry = RETRY;
                self.note_sent(&wanted, now);
                return Some(Due::New(wanted));
            }
        };
        // An output that keeps falling back is not chased at full speed.
        if confirmed && age >= self.retry.max(PATIENCE) {
            self.retry = RETRY;
        }
        let pause = match progress {
            Progress::UnderWay => return None,
            _ if confirmed && self.has_state => self.rewrite?,
            _ if confirmed => self.rewrite.unwrap_or(REPEAT),
            Progress::Outdated => Duration::ZERO,
            Progress::Taken | Progress::Failed => self.retry.min(self.rewrite.unwrap_or(REPEAT)),
        };
        if age < pause || !may_repeat || !self.reachable {
            return None;
        }
        if !confirmed {
            self.retry = REPEAT.min(2 * self.retry);
        }
        self.note_sent(&wanted, now);
        Some(Due::Repeat(wanted))
    }

    fn note_sent(&mut self, value: &Value, now: Duration) {
        self.sent = Some(Sent {
            value: value.clone(),
            at: now,
            progress: Progress::UnderWay,
        });
    }
}
