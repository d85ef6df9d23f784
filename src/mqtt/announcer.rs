//! Sends discovery one device at a time, and removes what the configuration has dropped.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::connection::Connection;
use super::inventory::Inventory;
use super::publishers::Change;
use super::{Topics, discovery};
use crate::hub::{Hub, Source};
use crate::model::Point;

/// A device's message is some 100 kB, and Home Assistant has to digest each.
const SPACING: Duration = Duration::from_millis(10);
/// How long a device's message waits for its firmware version and serial number.
const DETAILS_WAIT: Duration = Duration::from_secs(3);
/// For so long after a removal, Home Assistant may go on clearing the device's discovery topic.
const CLEARING_TIME: Duration = Duration::from_secs(30);

pub(super) struct Announcer<'a> {
    topics: &'a Topics,
    /// By the id of each source, with the time from which it waits no longer for its details.
    waiting: BTreeMap<usize, (Arc<Source>, Instant)>,
    /// Entities to remove, by source: each point with the platform that it had.
    dropped: BTreeMap<usize, BTreeMap<String, String>>,
    /// The names of the devices that were removed lately, and when.
    removed: BTreeMap<String, Instant>,
    /// Not before this; `None` until what earlier runs have left on the broker is known.
    next: Option<Instant>,
}

impl<'a> Announcer<'a> {
    pub(super) fn new(topics: &'a Topics) -> Self {
        Self {
            topics,
            waiting: BTreeMap::new(),
            dropped: BTreeMap::new(),
            removed: BTreeMap::new(),
            next: None,
        }
    }

    pub(super) fn announce(&mut self, source: &Arc<Source>) {
        let earlier = self.waiting.get(&source.id).map(|(_, from)| *from);
        let impatient_from = earlier.unwrap_or(Instant::now() + DETAILS_WAIT);
        self.waiting
            .insert(source.id, (source.clone(), impatient_from));
    }

    pub(super) fn follow(&mut self, change: Change, to: &mut Connection) {
        match change {
            Change::Added(source) => self.announce(&source),
            Change::Replaced { old, new } => {
                self.reconcile(Inventory::of(&old, self.topics), &new, to);
                self.announce(&new);
            }
            Change::Removed(source) => {
                self.waiting.remove(&source.id);
                self.dropped.remove(&source.id);
                self.remove(
                    Inventory::of(&source, self.topics),
                    &source.identity.name,
                    to,
                );
            }
        }
    }

    pub(super) fn remove(&mut self, old: Inventory, device: &str, from: &mut Connection) {
        tracing::info!("removing {device}, which is no longer configured");
        old.remove(device, self.topics, from);
        self.removed.insert(device.into(), Instant::now());
    }

    /// Announces once more each device that has come back just after its removal.
    pub(super) fn repeat_for_returned(&mut self, hub: &Hub) {
        let mut cleared = self.removed.clone();
        cleared.retain(|_, at| at.elapsed() > CLEARING_TIME);
        for device in cleared.keys() {
            self.removed.remove(device);
            if let Some(source) = hub.source(device) {
                self.announce(&source);
            }
        }
    }

    pub(super) fn start(&mut self) {
        self.next.get_or_insert_with(Instant::now);
    }

    /// When the last device was announced, once none is left.
    pub(super) fn finished(&self) -> Option<Instant> {
        self.next.filter(|_| self.waiting.is_empty())
    }

    pub(super) fn due(&self) -> Option<Instant> {
        self.next.filter(|_| !self.waiting.is_empty())
    }

    pub(super) fn send_next(&mut self, to: &mut Connection) {
        let now = Instant::now();
        let is_ready = |(source, impatient_from): &&(Arc<Source>, Instant)| {
            let mut details = source.identity.details.iter();
            now >= *impatient_from
                || source.online() == Some(false)
                || details.all(|(_, point)| source.value(*point).is_some())
        };
        let Some((source, _)) = self.waiting.values().find(is_ready).cloned() else {
            self.next = Some(now + 5 * SPACING);
            return;
        };
        let (source, topics) = (&*source, self.topics);
        self.waiting.remove(&source.id);
        let dropped = self
            .dropped
            .remove(&source.id)
            .filter(|all| !all.is_empty());
        if let Some(topic) = topics.discovery(&source.identity.name) {
            // Leaving an entity out does not remove it; naming only its platform does.
            for dropped in dropped.into_iter().chain([BTreeMap::new()]) {
                let message = self.message(source, &topic, &dropped, to);
                to.publish_acknowledged(topic.clone(), message, true);
            }
        }
        let inventory = Inventory::of(source, topics).to_json();
        to.publish_acknowledged(topics.inventory(&source.identity.name), inventory, true);
        self.next = Some(now + SPACING);
    }

    /// Where all of a device is too much for the broker, its everyday entities may still fit.
    fn message(
        &self,
        source: &Source,
        topic: &str,
        dropped: &BTreeMap<String, String>,
        to: &Connection,
    ) -> String {
        let whole = discovery::message(source, self.topics, |_| true, dropped);
        if to.fits(topic, whole.as_bytes()) {
            return whole;
        }
        let everyday = |point: &Point| point.everyday;
        let part = discovery::message(source, self.topics, everyday, dropped);
        if to.fits(topic, part.as_bytes()) {
            tracing::warn!(
                "the broker's packet size limit is {} bytes, and the discovery of {} takes {}, so \
                 the entities that are disabled by default are left out; raise max_packet_size",
                to.limits.packet_bytes,
                source.identity.name,
                whole.len(),
            );
        }
        part
    }

    /// Compares what was published under a source's name with what it has now. Tells whether the
    /// source's own topics were cleared, and must be published again.
    pub(super) fn reconcile(
        &mut self,
        mut old: Inventory,
        source: &Arc<Source>,
        to: &mut Connection,
    ) -> bool {
        let (topics, device) = (self.topics, &*source.identity.name);
        let new = Inventory::of(source, topics);
        // A demo that was killed has left made-up values, which must not pass for a real meter's.
        if old.demo && !new.demo {
            tracing::info!("removing what a demo has left of {device}");
            old.discovery
                .take_if(|topic| Some(&*topic) == new.discovery.as_ref());
            old.remove(device, topics, to);
            return true;
        }
        for point in old
            .points
            .keys()
            .filter(|point| !new.points.contains_key(*point))
        {
            to.clear(topics.state(device, point));
        }
        if let Some(moved) = old
            .discovery
            .take_if(|old| Some(&*old) != new.discovery.as_ref())
        {
            to.clear(moved);
        }
        if old.discovery.is_some() {
            let dropped = self.dropped.entry(source.id).or_default();
            dropped.append(&mut old.points);
            dropped.retain(|point, platform| new.points.get(point) != Some(platform));
            if !dropped.is_empty() {
                self.announce(source);
            }
        }
        false
    }
}
