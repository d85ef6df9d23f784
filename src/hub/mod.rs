//! Where the parts of the bridge meet.
//!
//! A polled device, the EcoSys node and the limiter are all a [`Source`]: named points with
//! values, some of them settable. Nothing here knows registers or topic names, and nothing
//! here waits: for states and commands alike, the newest value replaces the one before.

mod command;
mod outside;
mod source;

use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::model::{Point, lock};
pub(crate) use command::Command;
pub(crate) use outside::Outside;
pub(crate) use source::{Identity, Source, State};

/// Every source of one bridge, and its line to topics that belong to others.
pub(crate) struct Hub {
    sources: Mutex<Vec<Arc<Source>>>,
    changes: Arc<Changes>,
    pub(crate) outside: Outside,
}

/// Tells the one publisher that there is work, and for which sources.
#[derive(Default)]
struct Changes {
    sources: Mutex<Vec<usize>>,
    signal: Notify,
}

impl Hub {
    pub(crate) fn new() -> Arc<Self> {
        let changes = Arc::new(Changes::default());
        Arc::new(Self {
            sources: Mutex::default(),
            outside: Outside::new(changes.clone()),
            changes,
        })
    }

    /// Adds a source. All are added before the publisher starts.
    pub(crate) fn add(&self, identity: Identity, points: Vec<Arc<Point>>) -> Arc<Source> {
        let mut sources = lock(&self.sources);
        let index = sources.len();
        let source = Arc::new(Source::new(index, identity, points, self.changes.clone()));
        sources.push(source.clone());
        source
    }

    pub(crate) fn sources(&self) -> Vec<Arc<Source>> {
        lock(&self.sources).clone()
    }

    pub(crate) fn source(&self, name: &str) -> Option<Arc<Source>> {
        let sources = lock(&self.sources);
        sources.iter().find(|s| s.identity.name == name).cloned()
    }

    /// Completes when a source or [`Outside`] has something to publish.
    pub(crate) async fn changed(&self) {
        self.changes.signal.notified().await;
    }

    /// Moves the indexes of the sources that changed into `into`.
    pub(crate) fn take_changed(&self, into: &mut Vec<usize>) {
        into.append(&mut lock(&self.changes.sources));
    }
}
