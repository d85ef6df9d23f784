//! Readings on their way from the hub to the limiter's next step.

use std::sync::Mutex;

use tokio::sync::Notify;

use crate::limiter::core::Measured;
use crate::model::{Value, lock};

/// What a reading is for. The numbers are indices into the configuration.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Input {
    Measured(Measured),
    Pulses(usize),
    Forcing(usize),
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
        let older = waiting.iter_mut().find(|(other, _)| *other == input);
        match (older, input, value) {
            (Some((_, Value::Number(sum))), Input::Pulses(_), Value::Number(count)) => {
                *sum += count
            }
            (Some((_, older)), _, value) => *older = value,
            (None, _, value) => waiting.push((input, value)),
        }
        self.wake();
    }

    /// Asks for a step.
    pub(super) fn wake(&self) {
        self.signal.notify_one();
    }

    pub(super) async fn woken(&self) {
        self.signal.notified().await;
    }

    pub(super) fn take(&self) -> Vec<(Input, Value)> {
        std::mem::take(&mut lock(&self.waiting))
    }
}
