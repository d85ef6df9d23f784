//! From a message on a `set` topic to a command, and from its outcome to a `result`.

use serde_json::json;
use tokio::sync::mpsc;

use super::Topics;
use crate::hub::Hub;
use crate::model::{CommandError, ErrorKind, Outcome, Point, nearest, too_long};

pub(super) struct Answer {
    pub(super) topic: String,
    pub(super) payload: String,
    /// The id of the source whose states should be exact before the result goes out.
    pub(super) changed: Option<usize>,
}

/// The session stops reading while its answers cannot leave, which bounds the channel.
pub(super) struct Commands<'a> {
    hub: &'a Hub,
    answers: mpsc::UnboundedSender<Answer>,
}

impl<'a> Commands<'a> {
    pub(super) fn new(hub: &'a Hub) -> (Self, mpsc::UnboundedReceiver<Answer>) {
        let (answers, receiver) = mpsc::unbounded_channel();
        (Self { hub, answers }, receiver)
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
            let source = self.hub.source(device).ok_or_else(|| {
                let sources = self.hub.sources();
                let hint = nearest(device, sources.iter().map(|source| &*source.identity.name));
                ErrorKind::NotFound.because(format!("unknown device {device}{hint}"))
            })?;
            let point = source.settable(name)?;
            let value = source.points[point].parse(payload.map_err(too_long)?)?;
            source.points[point].accepts(&value)?;
            Ok::<_, CommandError>((source, point, value))
        })();
        // An answer that finds the connection gone is dropped: it would be stale on the next.
        match checked {
            Ok((source, point, value)) => {
                let (id, described) = (source.id, source.points[point].clone());
                source.submit(point, value, move |outcome| {
                    let changed = outcome.is_ok().then_some(id);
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
