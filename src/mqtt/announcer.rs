//! Sends discovery one device at a time, and removes what the configuration has dropped.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::connection::Connection;
use super::inventory::Inventory;
use super::{Settings, discovery};
use crate::hub::Source;

/// A device's message is some 100 kB, and Home Assistant has to digest each.
const SPACING: Duration = Duration::from_millis(10);
/// How long a device's message waits for its firmware version and serial number.
const DETAILS_WAIT: Duration = Duration::from_secs(3);

pub(super) struct Announcer<'a> {
    settings: &'a Settings,
    sources: Vec<Arc<Source>>,
    waiting: BTreeSet<usize>,
    /// Entities to remove, by source: each point with the platform that it had.
    dropped: BTreeMap<usize, BTreeMap<String, String>>,
    /// Not before this; `None` while the broker owes an acknowledgement.
    next: Option<Instant>,
    impatient_from: Instant,
}

impl<'a> Announcer<'a> {
    /// Starts at the first [`Announcer::acknowledged`], that of the subscription.
    pub(super) fn new(settings: &'a Settings, sources: Vec<Arc<Source>>) -> Self {
        Self {
            settings,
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

    pub(super) fn acknowledged(&mut self) {
        self.next = Some(Instant::now() + SPACING);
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
        let (source, topics) = (&self.sources[index], &self.settings.topics);
        let dropped = self.dropped.remove(&index);
        if let Some(topic) = topics.discovery(&source.identity.name) {
            // Leaving an entity out does not remove it; naming only its platform does.
            if let Some(dropped) = &dropped {
                to.publish(
                    topic.clone(),
                    discovery::message(source, topics, dropped),
                    true,
                );
            }
            to.publish(
                topic,
                discovery::message(source, topics, &BTreeMap::new()),
                true,
            );
        }
        let inventory = Inventory::of(source, self.settings).to_json();
        to.publish_acknowledged(topics.inventory(&source.identity.name), inventory);
        self.next = None;
    }

    /// Compares what an earlier run left for `device` with the source that has its name now.
    pub(super) fn reconcile(
        &mut self,
        device: &str,
        index: Option<usize>,
        payload: &[u8],
        to: &mut Connection,
    ) {
        let topics = &self.settings.topics;
        let Some(mut old) = Inventory::parse(payload, device, topics) else {
            return;
        };
        let Some(index) = index else {
            tracing::info!("removing {device}, which is no longer configured");
            return old.remove(device, topics, to);
        };
        let new = Inventory::of(&self.sources[index], self.settings);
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
    }
}
