//! Where the parts of the bridge meet.
//!
//! A polled device, the EcoSys node and the limiter are all a [`Source`]: named points with
//! values, some of them settable. Nothing here knows registers or topic names, and nothing
//! here waits: for states and commands alike, the newest value replaces the one before.

mod command;
mod outside;
mod point;
mod source;
mod value;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

pub(crate) use command::{Command, Outcome, too_long};
pub(crate) use outside::Outside;
pub(crate) use point::{Category, Deadband, Kind, Point, Range, StateClass};
pub(crate) use source::{Identity, Source, State};
pub(crate) use value::{Value, tidy};

/// Locks a mutex whose data stays valid even if a holder panicked.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Every source of one bridge, and its line to topics that belong to others.
pub(crate) struct Hub {
    sources: Mutex<Vec<Arc<Source>>>,
    news: Arc<News>,
    pub(crate) outside: Outside,
}

/// Tells the one publisher that there is work, and for which sources.
#[derive(Default)]
struct News {
    sources: Mutex<Vec<usize>>,
    signal: Notify,
}

impl Hub {
    pub(crate) fn new() -> Arc<Self> {
        let news = Arc::new(News::default());
        Arc::new(Self {
            sources: Mutex::default(),
            outside: Outside::new(news.clone()),
            news,
        })
    }

    /// Adds a source. All are added before the publisher starts.
    pub(crate) fn add(&self, identity: Identity, points: Vec<Arc<Point>>) -> Arc<Source> {
        let mut sources = lock(&self.sources);
        let index = sources.len();
        let source = Arc::new(Source::new(index, identity, points, self.news.clone()));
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
    pub(crate) async fn news(&self) {
        self.news.signal.notified().await;
    }

    /// Moves the indexes of the sources that changed into `into`.
    pub(crate) fn take_changed(&self, into: &mut Vec<usize>) {
        into.append(&mut lock(&self.news.sources));
    }
}
