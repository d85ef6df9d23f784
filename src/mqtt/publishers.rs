//! One publisher for each source, and whose turn it is.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::publisher::{Publisher, Scope};
use crate::hub::{Hub, Source};

/// Everything is by the ids of the sources.
#[derive(Default)]
pub(super) struct Publishers {
    all: BTreeMap<usize, Publisher>,
    /// Those with something to publish. `scopes` says what.
    queue: VecDeque<usize>,
    scopes: BTreeMap<usize, Scope>,
    changed: Vec<usize>,
    /// The hub's, when its sources were last looked at.
    generation: Option<usize>,
}

/// A source that has come, gone, or got other points.
pub(super) enum Change {
    Added(Arc<Source>),
    Removed(Arc<Source>),
    Replaced { old: Arc<Source>, new: Arc<Source> },
}

impl Publishers {
    /// Catches up with the hub. Removals come first, because a name may have been given anew.
    pub(super) fn follow(&mut self, hub: &Hub) -> Vec<Change> {
        let mut changes = Vec::new();
        if self.generation != Some(hub.generation()) {
            self.generation = Some(hub.generation());
            let mut before = std::mem::take(&mut self.all);
            for source in hub.sources() {
                changes.extend(self.adopt(before.remove(&source.id), source));
            }
            let removed = before
                .into_values()
                .map(|gone| Change::Removed(gone.source));
            changes.splice(0..0, removed);
        }
        hub.take_changed(&mut self.changed);
        for at in 0..self.changed.len() {
            self.enqueue(self.changed[at], Scope::Significant);
        }
        self.changed.clear();
        changes
    }

    fn adopt(&mut self, before: Option<Publisher>, source: Arc<Source>) -> Option<Change> {
        let (id, new) = (source.id, source.clone());
        let (publisher, change) = match before {
            Some(mut kept) if kept.source.is_like(&source.identity, &source.points) => {
                kept.source = source;
                (kept, None)
            }
            Some(before) => {
                let old = before.source.clone();
                (
                    before.successor(source),
                    Some(Change::Replaced { old, new }),
                )
            }
            None => (Publisher::new(source), Some(Change::Added(new))),
        };
        self.all.insert(id, publisher);
        if change.is_some() {
            self.enqueue(id, Scope::Everything);
        }
        change
    }

    pub(super) fn get(&mut self, id: usize) -> Option<&mut Publisher> {
        self.all.get_mut(&id)
    }

    pub(super) fn sources(&self) -> Vec<Arc<Source>> {
        self.all.values().map(|own| own.source.clone()).collect()
    }

    pub(super) fn enqueue(&mut self, id: usize, scope: Scope) {
        match self.scopes.get(&id) {
            None => self.queue.push_back(id),
            Some(Scope::Everything) => return,
            Some(Scope::Significant) => {}
        }
        self.scopes.insert(id, scope);
    }

    pub(super) fn next(&mut self) -> Option<(usize, Scope)> {
        self.scopes.remove_entry(&self.queue.pop_front()?)
    }

    /// Has all of a source sent again.
    pub(super) fn restate(&mut self, id: usize) {
        if let Some(publisher) = self.get(id) {
            publisher.forget_sent();
        }
        self.enqueue(id, Scope::Everything);
    }
}
