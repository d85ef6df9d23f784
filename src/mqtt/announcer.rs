//! Sends discovery one device at a time, and removes what the configuration has dropped.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::connection::Connection;
use super::inventory::Inventory;
use super::{Topics, discovery};
use crate::hub::Source;
use crate::model::Point;

/// A device's message is some 100 kB, and Home Assistant has to digest each.
const SPACING: Duration = Duration::from_millis(10);
/// How long a device's message waits for its firmware version and serial number.
const DETAILS_WAIT: Duration = Duration::from_secs(3);

pub(super) struct Announcer<'a> {
    topics: &'a Topics,
    sources: Vec<Arc<Source>>,
    waiting: BTreeSet<usize>,
    /// Entities to remove, by source: each point with the platform that it had.
    dropped: BTreeMap<usize, BTreeMap<String, String>>,
    /// Not before this; `None` until what earlier runs have left on the broker is known.
    next: Option<Instant>,
    impatient_from: Instant,
}

impl<'a> Announcer<'a> {
    pub(super) fn new(topics: &'a Topics, sources: Vec<Arc<Source>>) -> Self {
        Self {
            topics,
            waiting: (0..sources.len()).collect(),
            sources,
            dropped: BTreeMap::new(),
            next: None,
            impatient_from: Instant::now() + DETAILS_WAIT,
        }
    }

    pub(super) fn again(&mut self, source: usize) {
        self.waiting.insert(source);
    }

    pub(super) fn all_again(&mut self) {
        self.waiting.extend(0..self.sources.len());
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
        let ready = |index: &usize| {
            let source = &self.sources[*index];
            let mut details = source.identity.details.iter();
            now >= self.impatient_from
                || source.online() == Some(false)
                || details.all(|(_, point)| source.value(*point).is_some())
        };
        let Some(index) = self.waiting.iter().copied().find(ready) else {
            self.next = Some(now + 5 * SPACING);
            return;
        };
        self.waiting.remove(&index);
        let (source, topics) = (&self.sources[index], self.topics);
        let dropped = self.dropped.remove(&index);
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

    /// Compares what an earlier run left for `device` with the source that has its name now.
    /// Tells whether the source's own topics were cleared, and must be published again.
    pub(super) fn reconcile(
        &mut self,
        device: &str,
        index: Option<usize>,
        payload: &[u8],
        to: &mut Connection,
    ) -> bool {
        let topics = self.topics;
        let Some(mut old) = Inventory::parse(payload, device, topics) else {
            return false;
        };
        let Some(index) = index else {
            tracing::info!("removing {device}, which is no longer configured");
            old.remove(device, topics, to);
            return false;
        };
        let new = Inventory::of(&self.sources[index], topics);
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
        old.points
            .retain(|point, platform| new.points.get(point) != Some(platform));
        match old.discovery {
            Some(moved) if Some(&moved) != new.discovery.as_ref() => to.clear(moved),
            Some(_) if !old.points.is_empty() => {
                self.dropped.insert(index, old.points);
                self.again(index);
            }
            _ => {}
        }
        false
    }
}
