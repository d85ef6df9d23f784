//! Topics that belong to other software: the limiter's meters, inputs and outputs.

use std::sync::{Arc, Mutex};

use tokio::sync::watch;

use super::Changes;
use crate::model::lock;

/// Gets a message's payload, and whether the broker replayed it as retained.
type Listener = Box<dyn Fn(&[u8], bool) + Send>;

pub(crate) struct Outside {
    listeners: Mutex<Vec<(String, Listener)>>,
    outgoing: Mutex<Vec<(String, String)>>,
    connected: watch::Sender<bool>,
    changes: Arc<Changes>,
}

impl Outside {
    pub(super) fn new(changes: Arc<Changes>) -> Self {
        Self {
            listeners: Mutex::default(),
            outgoing: Mutex::default(),
            connected: watch::Sender::new(false),
            changes,
        }
    }

    /// Listens to one exact topic. Call it before the publisher starts; `listener` must not wait.
    pub(crate) fn listen(&self, topic: &str, listener: impl Fn(&[u8], bool) + Send + 'static) {
        lock(&self.listeners).push((topic.into(), Box::new(listener)));
    }

    /// Sends a message, not retained. While the broker is away, only the newest message for each
    /// topic is kept. Messages queued before the bridge stops are sent before it disconnects.
    pub(crate) fn publish(&self, topic: &str, payload: &str) {
        let mut outgoing = lock(&self.outgoing);
        outgoing.retain(|(queued, _)| queued != topic);
        outgoing.push((topic.into(), payload.into()));
        self.changes.signal.notify_one();
    }

    /// Follows whether the broker is connected.
    pub(crate) fn connected(&self) -> watch::Receiver<bool> {
        self.connected.subscribe()
    }

    pub(crate) fn set_connected(&self, connected: bool) {
        self.connected.send_replace(connected);
    }

    pub(crate) fn topics(&self) -> Vec<String> {
        let mut topics: Vec<_> = lock(&self.listeners).iter().map(|l| l.0.clone()).collect();
        topics.sort();
        topics.dedup();
        topics
    }

    pub(crate) fn deliver(&self, topic: &str, payload: &[u8], retained: bool) {
        for (_, listener) in lock(&self.listeners).iter().filter(|(t, _)| t == topic) {
            listener(payload, retained);
        }
    }

    pub(crate) fn take_outgoing(&self) -> Vec<(String, String)> {
        std::mem::take(&mut lock(&self.outgoing))
    }
}
