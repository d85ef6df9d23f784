//! From a message on a `set` topic to a command, and from its outcome to a `result`.

use std::collections::HashMap;
use std::sync::Arc;

use serde_json::json;
use tokio::sync::mpsc;

use super::Topics;
use crate::hub::Source;
use crate::model::{CommandError, ErrorKind, Outcome, Point, too_long};

pub(super) struct Answer {
    pub(super) topic: String,
    pub(super) payload: String,
    /// The source whose states should be exact before the result goes out.
    pub(super) changed: Option<usize>,
}

/// The session stops reading while its answers cannot leave, which bounds the channel.
pub(super) struct Commands {
    sources: HashMap<String, (usize, Arc<Source>)>,
    answers: mpsc::UnboundedSender<Answer>,
}

impl Commands {
    pub(super) fn new(sources: &[Arc<Source>]) -> (Self, mpsc::UnboundedReceiver<Answer>) {
        let (answers, receiver) = mpsc::unbounded_channel();
        let entry = |(index, source): (usize, &Arc<Source>)| {
            (source.identity.name.clone(), (index, source.clone()))
        };
        let sources = sources.iter().enumerate().map(entry).collect();
        (Self { sources, answers }, receiver)
    }

    pub(super) fn index(&self, device: &str) -> Option<usize> {
        self.sources.get(device).map(|(index, _)| *index)
    }

    /// `payload` is the message, or its size if it was too large to keep.
    pub(super) fn handle(
        &self,
        topics: &Topics,
        (device, name): (&str, &str),
        payload: Result<&[u8], usize>,
        retained: bool,
    ) {
        let (topic, answers) = (topics.result(device, name), self.answers.clone());
        if topic.len() > u16::MAX.into() {
            return;
        }
        let checked = (|| {
            if retained {
                return Err(ErrorKind::Retained.because("a retained command is never obeyed; clear it, and send commands without retain"));
            }
            let (index, source) = self.sources.get(device).ok_or_else(|| {
                let hint = crate::model::nearest(device, self.sources.keys().map(String::as_str));
                ErrorKind::NotFound.because(format!("unknown device {device}{hint}"))
            })?;
            let point = source.settable(name)?;
            let value = source.points[point].parse(payload.map_err(too_long)?)?;
            source.points[point].accepts(&value)?;
            Ok::<_, CommandError>((*index, source, point, value))
        })();
        // An answer that finds the connection gone is dropped: it would be stale on the next.
        match checked {
            Ok((index, source, point, value)) => {
                let described = source.points[point].clone();
                source.submit(point, value, move |outcome| {
                    let changed = outcome.is_ok().then_some(index);
                    let _ = answers.send(Answer {
                        topic,
                        payload: result(&described, outcome),
                        changed,
                    });
                });
            }
            Err(error) => {
                tracing::warn!(
                    "{:.200}: {:.300}",
                    topics.command(device, name),
                    error.message
                );
                let _ = answers.send(Answer {
                    topic,
                    payload: failure(&error),
                    changed: None,
                });
            }
        }
    }
}

fn result(point: &Point, outcome: Outcome) -> String {
    match outcome {
        Ok(value) => json!({ "ok": true, "value": point.json(&value) }).to_string(),
        Err(error) => failure(&error),
    }
}

fn failure(error: &CommandError) -> String {
    json!({ "ok": false, "error": error.message, "kind": error.kind }).to_string()
}
