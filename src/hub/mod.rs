//! Where the parts of the bridge meet.
//!
//! A polled device, the limiter, another program's topic and a Home Assistant entity are each a
//! [`Source`]: named points with values, some of them settable. Nothing here knows registers or
//! topic names, and nothing here waits: for states and commands alike, the newest value replaces
//! the one before.

pub(crate) mod adapter;
mod command;
mod source;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use tokio::sync::Notify;

use crate::model::{Point, lock};
pub(crate) use command::{Command, Queue};
pub(crate) use source::{Identity, Source, State, Subscription};

/// Every source of one bridge, by name.
#[derive(Default)]
pub(crate) struct Hub {
    sources: Mutex<BTreeMap<String, Arc<Source>>>,
    next_id: AtomicUsize,
    changes: Arc<Changes>,
}

/// Tells the one publisher that there is work.
#[derive(Default)]
struct Changes {
    /// The ids of the sources with new values.
    sources: Mutex<Vec<usize>>,
    /// Counts the times that a source has come or gone.
    generation: AtomicUsize,
    signal: Notify,
}

impl Changes {
    fn next_generation(&self) {
        self.generation.fetch_add(1, Relaxed);
        self.signal.notify_one();
    }
}

impl Hub {
    pub(crate) fn new() -> Arc<Self> {
        Arc::default()
    }

    /// Adds a source that is published. It takes the place and the id of any other of its name.
    pub(crate) fn add(&self, identity: Identity, points: Vec<Arc<Point>>) -> Arc<Source> {
        self.insert(identity, points, Arc::default(), Some(self.changes.clone()))
    }

    /// Like [`Hub::add`], but points that the source of this name has already keep their values.
    pub(crate) fn renew(&self, identity: Identity, points: Vec<Arc<Point>>) -> Arc<Source> {
        let Some(old) = self.source(&identity.name) else {
            return self.add(identity, points);
        };
        if old.is_like(&identity, &points) {
            return old;
        }
        let new = self.add(identity, points);
        let old_value = |point: &Point| old.value(old.find(&point.name)?);
        let points = new.points.iter().enumerate();
        new.set(points.filter_map(|(index, point)| Some((index, old_value(point)?))));
        new
    }

    /// Adds an adapter's source of one point, which is not published. Its commands go to `queue`.
    /// Its `name` has a `/`, so that no command topic can reach it.
    fn add_outside(&self, name: &str, point: Arc<Point>, queue: &Arc<Queue>) -> Arc<Source> {
        let identity = Identity {
            name: name.into(),
            ..Identity::default()
        };
        self.insert(identity, vec![point], queue.clone(), None)
    }

    fn insert(
        &self,
        identity: Identity,
        points: Vec<Arc<Point>>,
        queue: Arc<Queue>,
        changes: Option<Arc<Changes>>,
    ) -> Arc<Source> {
        let id = match self.source(&identity.name) {
            Some(replaced) => {
                self.retire(&replaced);
                replaced.id
            }
            None => self.next_id.fetch_add(1, Relaxed),
        };
        let source = Arc::new(Source::new(id, identity, points, queue, changes));
        lock(&self.sources).insert(source.identity.name.clone(), source.clone());
        self.changes.next_generation();
        source
    }

    pub(crate) fn remove(&self, name: &str) {
        let Some(removed) = lock(&self.sources).remove(name) else {
            return;
        };
        self.retire(&removed);
        self.changes.next_generation();
    }

    fn retire(&self, source: &Source) {
        source.abandon_commands();
        lock(&self.changes.sources).retain(|id| *id != source.id);
    }

    /// The sources that are published, oldest name first.
    pub(crate) fn sources(&self) -> Vec<Arc<Source>> {
        let mut sources: Vec<_> = lock(&self.sources).values().cloned().collect();
        sources.retain(|source| source.is_published());
        sources.sort_by_key(|source| source.id);
        sources
    }

    pub(crate) fn source(&self, name: &str) -> Option<Arc<Source>> {
        lock(&self.sources).get(name).cloned()
    }

    /// Differs from an earlier call's if a source has come or gone since.
    pub(crate) fn generation(&self) -> usize {
        self.changes.generation.load(Relaxed)
    }

    /// Completes when there may be something to publish.
    pub(crate) async fn changed(&self) {
        self.changes.signal.notified().await;
    }

    /// Moves the ids of the sources that changed into `into`.
    pub(crate) fn take_changed(&self, into: &mut Vec<usize>) {
        into.append(&mut lock(&self.changes.sources));
    }
}
