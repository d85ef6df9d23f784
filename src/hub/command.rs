//! A command on its way to a source, with the promise of one answer.

use crate::model::{ErrorKind, Outcome, Value};

type Answer = Box<dyn FnOnce(Outcome) + Send>;

/// A checked value for one settable point. It is answered exactly once, even if dropped.
pub(crate) struct Command {
    /// An index into the source's points.
    pub(crate) point: usize,
    pub(crate) value: Value,
    answer: Option<Answer>,
}

impl Command {
    pub(super) fn new(point: usize, value: Value, answer: Answer) -> Self {
        Self {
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
                "the bridge stopped before the command was confirmed",
            )));
        }
    }
}
