//! Which states go to the broker, and when.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Topics;
use super::connection::Connection;
use crate::hub::{Source, State};
use crate::model::{Point, Value};

/// What the broker has been told about one source, on this connection.
pub(super) struct Publisher {
    pub(super) source: Arc<Source>,
    values: Vec<Option<Value>>,
    online: Option<bool>,
    /// The values for the device's page in Home Assistant, by their points.
    details: BTreeMap<usize, Value>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scope {
    /// New readings that have moved past their deadband.
    Significant,
    /// Every value that the broker does not have.
    Everything,
}

impl Publisher {
    pub(super) fn new(source: Arc<Source>) -> Self {
        Self {
            values: vec![None; source.points.len()],
            online: None,
            details: BTreeMap::new(),
            source,
        }
    }

    /// For a source that takes this one's topics. What the broker has already is not sent again,
    /// but for the details, whose arrival renews the discovery.
    pub(super) fn successor(self, source: Arc<Source>) -> Self {
        let sent = |point: &Arc<Point>| self.values[self.source.find(&point.name)?].clone();
        let mut values: Vec<_> = source.points.iter().map(sent).collect();
        for (_, detail) in &source.identity.details {
            values[*detail] = None;
        }
        Self {
            values,
            online: self.online,
            ..Self::new(source)
        }
    }

    /// Has everything sent again.
    pub(super) fn forget_sent(&mut self) {
        self.values.fill(None);
        self.online = None;
    }

    /// A run that crashed has left `online` behind, which must not vouch for its old values.
    pub(super) fn correct_availability(&self, topics: &Topics, to: &mut Connection) {
        if self.source.online().is_none() {
            to.publish_acknowledged(
                topics.availability(&self.source.identity.name),
                "offline",
                true,
            );
        }
    }

    /// Tells whether a new value for the device's page in Home Assistant was among those sent.
    pub(super) fn publish(&mut self, scope: Scope, topics: &Topics, to: &mut Connection) -> bool {
        let source = self.source.clone();
        let device = &source.identity.name;
        source.collect(|state| {
            let mut details = false;
            let mut offer = |index: usize| {
                let (point, sent) = (&source.points[index], &mut self.values[index]);
                let Some(value) = &state.values[index] else {
                    return;
                };
                let due = match (&*sent, value) {
                    (Some(sent), _) if sent == value => false,
                    (Some(Value::Number(sent)), Value::Number(present))
                        if scope == Scope::Significant =>
                    {
                        point.effective_deadband().passes(*sent, *present)
                    }
                    _ => point.has_state(),
                };
                if due {
                    to.publish(topics.state(device, &point.name), value.to_string(), true);
                    let mut shown = source.identity.details.iter();
                    if shown.any(|(_, detail)| *detail == index) {
                        let before = self.details.insert(index, value.clone());
                        details |= before.as_ref() != Some(value);
                    }
                    *sent = Some(value.clone());
                }
            };
            // The last values of a device that is offline are not present states.
            if scope == Scope::Everything && state.online != Some(false) {
                (0..source.points.len()).for_each(offer);
            } else {
                state.fresh.iter().for_each(|index| offer(*index));
            }
            if state.polled {
                to.publish(
                    topics.state(device, "state"),
                    snapshot(&source, state),
                    false,
                );
            }
            // After the values, so that those of before an outage never show as available.
            if let Some(online) = state.online.filter(|_| state.online != self.online) {
                to.publish_acknowledged(
                    topics.availability(device),
                    if online { "online" } else { "offline" },
                    true,
                );
                self.online = state.online;
            }
            details
        })
    }
}

fn snapshot(source: &Source, state: &State) -> String {
    let time = format!("{:.3}", jiff::Timestamp::now());
    let mut object = serde_json::Map::from_iter([("time".into(), time.into())]);
    for (point, value) in source.points.iter().zip(&state.values) {
        if let Some(value) = value
            .as_ref()
            .filter(|_| point.kind != crate::model::Kind::Records)
        {
            object.entry(&point.name).or_insert(value.to_json());
        }
    }
    serde_json::Value::from(object).to_string()
}
