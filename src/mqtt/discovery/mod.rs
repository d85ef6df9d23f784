//! Home Assistant's device-based discovery: one message for each source.

mod component;

use std::collections::BTreeMap;

use serde_json::json;

use super::{BRIDGE, Topics};
use crate::hub::Source;
use crate::model::{Point, Value};
pub(super) use component::platform;

/// The message for the `wanted` points of a source. `dropped` gives those to remove, with their
/// platforms.
pub(super) fn message(
    source: &Source,
    topics: &Topics,
    wanted: impl Fn(&Point) -> bool,
    dropped: &BTreeMap<String, String>,
) -> String {
    let identity = &source.identity;
    let mut device = json!({
        "identifiers": [topics.device_id(&identity.name)],
        "name": identity.label,
        "model": identity.model,
    });
    if let Some(manufacturer) = &identity.manufacturer {
        device["manufacturer"] = json!(manufacturer);
    }
    for (field, point) in &identity.details {
        if let Some(value) = source
            .value(*point)
            .filter(|value| *value != Value::Unknown)
        {
            device[*field] = json!(value.to_string());
        }
    }
    let mut availability = vec![json!({ "topic": topics.availability(BRIDGE) })];
    if identity.name != BRIDGE {
        device["via_device"] = json!(topics.device_id(BRIDGE));
        availability.push(json!({ "topic": topics.availability(&identity.name) }));
    }
    let origin = json!({ "name": "peakbridge", "sw_version": env!("CARGO_PKG_VERSION") });
    let availability = json!(availability);

    // Written a component at a time: as one tree, an eCap's would take a megabyte.
    let mut message = format!(
        r#"{{"device":{device},"origin":{origin},"availability":{availability},"availability_mode":"all","components":{{"#
    );
    let kept = source
        .points
        .iter()
        .filter(|point| wanted(point) && !dropped.contains_key(&point.name));
    let components = kept
        .map(|point| {
            (
                &point.name,
                component::describe(point, &identity.name, topics),
            )
        })
        .chain(
            dropped
                .iter()
                .map(|(name, platform)| (name, json!({ "platform": platform }))),
        );
    for (at, (name, component)) in components.enumerate() {
        let comma = if at == 0 { "" } else { "," };
        message += &format!("{comma}{}:{component}", json!(name));
    }
    message + "}}"
}
