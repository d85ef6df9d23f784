//! Entities as Home Assistant reports them, and the calls that change them.

use std::collections::BTreeMap;

use serde_json::{Map, Value as Json, json};

use crate::model::Unit;

#[derive(Clone, Debug, Default)]
pub(super) struct EntityState {
    pub(super) state: String,
    attributes: Map<String, Json>,
    /// Seconds since 1970, by Home Assistant's clock.
    pub(super) updated_s: Option<f64>,
}

/// An action of an entity's own domain.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Call {
    pub(super) service: &'static str,
    pub(super) data: Json,
}

impl Call {
    pub(super) fn plain(service: &'static str) -> Self {
        let data = json!({});
        Self { service, data }
    }

    pub(super) fn with(service: &'static str, key: &str, value: impl Into<Json>) -> Self {
        let data = json!({ key: value.into() });
        Self { service, data }
    }
}

/// Applies an event of `subscribe_entities`. It holds whole states under `a`, what differs under
/// `c`, and the ids of removed entities under `r`.
pub(super) fn merge(states: &mut BTreeMap<String, EntityState>, event: &Json) {
    for (id, whole) in entries(&event["a"]) {
        let mut state = EntityState::default();
        state.add(whole);
        states.insert(id.clone(), state);
    }
    for (id, change) in entries(&event["c"]) {
        let Some(state) = states.get_mut(id) else {
            continue;
        };
        state.add(&change["+"]);
        for attribute in texts(&change["-"]["a"]) {
            state.attributes.remove(attribute);
        }
    }
    for id in texts(&event["r"]) {
        states.remove(id);
    }
}

fn entries(object: &Json) -> impl Iterator<Item = (&String, &Json)> {
    object.as_object().into_iter().flatten()
}

fn texts(list: &Json) -> impl Iterator<Item = &str> {
    list.as_array()
        .into_iter()
        .flatten()
        .filter_map(Json::as_str)
}

impl EntityState {
    fn add(&mut self, fields: &Json) {
        if let Some(state) = fields["s"].as_str() {
            self.state = state.into();
        }
        for (name, value) in entries(&fields["a"]) {
            self.attributes.insert(name.clone(), value.clone());
        }
        // The time of the last update is left out where it equals that of the last change.
        self.updated_s = fields["lu"]
            .as_f64()
            .or(fields["lc"].as_f64())
            .or(self.updated_s);
    }

    /// Neither `unavailable` nor `unknown` is zero or off.
    pub(super) fn is_known(&self) -> bool {
        !matches!(&*self.state, "unavailable" | "unknown")
    }

    pub(super) fn number(&self, attribute: &str) -> Option<f64> {
        self.attributes.get(attribute)?.as_f64()
    }

    pub(super) fn unit(&self) -> Option<Unit> {
        let symbol = self.attributes.get("unit_of_measurement")?.as_str()?.trim();
        (!symbol.is_empty()).then(|| symbol.into())
    }

    pub(super) fn lists(&self, attribute: &str, option: &str) -> bool {
        let list = self.attributes.get(attribute);
        list.is_some_and(|list| texts(list).any(|listed| listed == option))
    }

    pub(super) fn supports(&self, feature: u64) -> bool {
        let features = self.attributes.get("supported_features");
        features.and_then(Json::as_u64).unwrap_or(0) & feature != 0
    }
}
