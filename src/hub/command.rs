//! Commands on their way to a source's owner, each with the promise of one answer.

use std::collections::VecDeque;
use std::sync::Mutex;

use tokio::sync::Notify;

use crate::model::{ErrorKind, Outcome, Value, lock};

type Answer = Box<dyn FnOnce(Outcome) + Send>;

/// A checked value for one settable point. It is answered exactly once, even if dropped.
pub(crate) struct Command {
    /// The id of the source.
    pub(crate) source: usize,
    /// An index into the source's points.
    pub(crate) point: usize,
    pub(crate) value: Value,
    answer: Option<Answer>,
}

/// The commands that wait for one owner, oldest first. There is at most one for each point.
#[derive(Default)]
pub(crate) struct Queue {
    commands: Mutex<VecDeque<Command>>,
    signal: Notify,
}

impl Command {
    pub(super) fn new(source: usize, point: usize, value: Value, answer: Answer) -> Self {
        Self {
            source,
            point,
            value,
            answer: Some(answer),
        }
    }

    /// Update the source first, so that the state goes out ahead of the result.
    pub(crate) fn answer(mut self, outcome: Outcome) {
        if let Some(answer) = self.answer.take() {
            answer(outcome);
        }
    }
}

impl Drop for Command {
    fn drop(&mut self) {
        if let Some(answer) = self.answer.take() {
            answer(Err(ErrorKind::Stopped.because(
                "the bridge stopped or reloaded before the command was confirmed",
            )));
        }
    }
}

impl Queue {
    pub(super) fn push(&self, command: Command) {
        let place = (command.source, command.point);
        if let Some(older) = self.take(|other| (other.source, other.point) == place) {
            older.answer(Err(
                ErrorKind::Superseded.because("superseded by a newer command")
            ));
        }
        lock(&self.commands).push_back(command);
        self.wake();
    }

    /// The oldest command that `ready` accepts.
    pub(crate) fn take(&self, ready: impl Fn(&Command) -> bool) -> Option<Command> {
        let mut commands = lock(&self.commands);
        let position = commands.iter().position(ready)?;
        commands.remove(position)
    }

    /// Has the owner look for work.
    pub(crate) fn wake(&self) {
        self.signal.notify_one();
    }

    /// Completes when there may be work. Cancel-safe.
    pub(crate) async fn woken(&self) {
        self.signal.notified().await;
    }
}
