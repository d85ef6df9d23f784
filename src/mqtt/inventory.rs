//! The retained list of what the bridge has published for a device.
//!
//! It lives on the broker, beside the topics that it lists, so that the next start can remove
//! what the configuration has dropped. Later releases must go on reading this format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::connection::Connection;
use super::{DEMO_BASE, Topics, discovery, escape};
use crate::hub::Source;
use crate::model::check_name;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Inventory {
    pub(super) discovery: Option<String>,
    /// Each point's Home Assistant platform.
    pub(super) points: BTreeMap<String, String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(super) demo: bool,
}

impl Inventory {
    pub(super) fn of(source: &Source, topics: &Topics) -> Self {
        let points = source
            .points
            .iter()
            .map(|p| (p.name.clone(), discovery::platform(p).into()));
        Self {
            discovery: topics.discovery(&source.identity.name),
            points: points.collect(),
            demo: topics.demo,
        }
    }

    /// Anyone may have written the payload, so only what can be this device's own is kept.
    pub(super) fn parse(payload: &[u8], device: &str, topics: &Topics) -> Option<Self> {
        check_name(device).ok()?;
        let mut inventory: Self = serde_json::from_slice(payload).ok()?;
        let is_own = |topic: &str| {
            let suffix = |base| format!("/device/{}-{}/config", escape(base), escape(device));
            topic.ends_with(&suffix(&topics.base))
                || (inventory.demo && topic.ends_with(&suffix(DEMO_BASE)))
        };
        let plain = |topic: &str| {
            topic.len() < 2048 && !topic.contains(|c: char| "+#".contains(c) || c.is_control())
        };
        inventory
            .discovery
            .take_if(|topic| !(is_own(topic) && plain(topic)));
        inventory
            .points
            .retain(|point, _| check_name(point).is_ok());
        Some(inventory)
    }

    pub(super) fn to_json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    /// Removes the device from Home Assistant and from the broker.
    pub(super) fn remove(self, device: &str, topics: &Topics, from: &mut Connection) {
        let states = self.points.keys().map(|point| topics.state(device, point));
        let own = [topics.availability(device), topics.inventory(device)];
        self.discovery
            .into_iter()
            .chain(states)
            .chain(own)
            .for_each(|topic| from.clear(topic));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(payload: &[u8]) -> Inventory {
        let topics = Topics {
            base: "peakbridge".into(),
            discovery_prefix: None,
            demo: false,
        };
        Inventory::parse(payload, "main", &topics).unwrap()
    }

    #[test]
    fn the_first_format_opens_whole() {
        let inventory = parse(include_bytes!("../../tests/fixtures/inventory-1.json"));
        assert_eq!(
            inventory.discovery.unwrap(),
            "homeassistant/device/peakbridge-main/config"
        );
        assert_eq!(inventory.points["digital_output_1"], "switch");
        assert_eq!(inventory.points["power_total"], "sensor");
    }

    #[test]
    fn topics_that_cannot_be_ours_are_left_alone() {
        let foreign =
            br#"{"discovery":"homeassistant/device/lamp/config","points":{"a/set":"sensor"}}"#;
        assert_eq!(parse(foreign), Inventory::default());
    }
}
