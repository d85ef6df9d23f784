//! Subscribes to the points that the limiter reads, and turns their values into its inputs.

use std::sync::{Arc, Mutex};

use super::inbox::{Inbox, Input};
use crate::hub::adapter::{PointRef, Updates};
use crate::hub::{Hub, Source, Subscription};
use crate::limiter::config::{Contact, LimiterConfig};
use crate::limiter::core::Measured;
use crate::model::{Value, lock};

/// Fills the inbox until it is dropped.
#[derive(Default)]
pub(super) struct Inputs(Vec<Binding>);

struct Binding {
    from: PointRef,
    input: Input,
    /// From the point's unit to the input's.
    factor: f64,
    subscription: Subscription,
    /// The point's last known value, which outlasts an outage of its source.
    last: Arc<Mutex<Option<Value>>>,
}

/// From a point's values to an input's.
enum Reader {
    Measure {
        factor: f64,
    },
    /// It keeps its last position while its source is away.
    Contact {
        invert: bool,
    },
    /// A name, or else a contact: open for the first tariff and closed for the second.
    Tariff {
        invert: bool,
        names: Vec<String>,
    },
    /// A contact pulses when it closes. A number stands for that many pulses.
    Pulses {
        invert: bool,
        was_open: bool,
    },
}

impl Reader {
    fn read(&mut self, value: &Value) -> Option<Value> {
        match (self, value) {
            (Self::Measure { factor }, Value::Number(number)) => {
                Some(Value::number(number * *factor))
            }
            (Self::Contact { invert }, Value::Flag(flag)) => Some(Value::Flag(flag != invert)),
            (Self::Tariff { invert, .. }, Value::Flag(flag)) => {
                Some(Value::Number(f64::from(flag != invert)))
            }
            (Self::Tariff { names, .. }, Value::Text(text)) => {
                let index = names.iter().position(|name| **name == **text)?;
                Some(Value::Number(index as f64))
            }
            (Self::Pulses { .. }, Value::Number(_)) => Some(value.clone()),
            (Self::Pulses { invert, was_open }, Value::Flag(flag)) => {
                let is_closed = flag != invert;
                let has_closed = *was_open && is_closed;
                *was_open = !is_closed;
                has_closed.then_some(Value::Number(1.0))
            }
            _ => None,
        }
    }

    /// Whether a value from before the subscription is still true. A sample or a pulse is past.
    fn is_position(&self) -> bool {
        matches!(self, Self::Contact { .. } | Self::Tariff { .. })
    }
}

impl Inputs {
    /// Contacts keep the positions that they had in `before`.
    pub(super) fn connect(
        config: &LimiterConfig,
        hub: &Hub,
        inbox: &Arc<Inbox>,
        before: &Self,
    ) -> Self {
        let bind = |(input, from, mut reader): (Input, &PointRef, Reader)| {
            let source = hub.source(&from.source)?;
            let point = source.find(&from.point.name)?;
            let mut last = source.value(point);
            if reader.is_position()
                && let Some(earlier) = before.0.iter().find(|earlier| earlier.from == *from)
            {
                last = lock(&earlier.last).clone();
            }
            let present = last.as_ref().and_then(|value| reader.read(value));
            if let Some(value) = present.filter(|_| reader.is_position()) {
                inbox.put(input, value);
            }
            let factor = match reader {
                Reader::Measure { factor } => factor,
                _ => 1.0,
            };
            let last = Arc::new(Mutex::new(last));
            let (inbox, latest) = (inbox.clone(), last.clone());
            let subscription = source.subscribe(point, move |value| {
                if *value != Value::Unknown {
                    *lock(&latest) = Some(value.clone());
                }
                if let Some(value) = reader.read(value) {
                    inbox.put(input, value);
                }
            });
            Some(Binding {
                from: from.clone(),
                input,
                factor,
                subscription,
                last,
            })
        };
        Self(list(config).into_iter().filter_map(bind).collect())
    }

    /// The present numbers of the points that are reported only when they change.
    pub(super) fn held(&self) -> impl Iterator<Item = (Input, f64)> {
        let held = self
            .0
            .iter()
            .filter(|own| own.from.updates == Updates::OnChange);
        held.filter_map(|own| {
            let Subscription { source, point, .. } = &own.subscription;
            let value = source
                .value(*point)
                .filter(|_| source.online() == Some(true))?;
            Some((own.input, value.as_number()? * own.factor))
        })
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = &Source> {
        self.0.iter().map(|own| &*own.subscription.source)
    }
}

/// Every input of a configuration, with its point.
fn list(config: &LimiterConfig) -> Vec<(Input, &PointRef, Reader)> {
    fn contact(input: Input, contact: &Contact) -> (Input, &PointRef, Reader) {
        let invert = contact.invert;
        (input, &contact.from, Reader::Contact { invert })
    }
    let pulses = |invert| Reader::Pulses {
        invert,
        was_open: false,
    };
    let mut inputs = Vec::new();
    for (measured, measure) in &config.measures {
        let (from, factor) = (&measure.from, measure.factor);
        inputs.push(match *measured {
            Measured::Power(meter) if config.is_pulsed(meter) => {
                (Input::Pulses(meter), from, pulses(false))
            }
            measured => (Input::Measured(measured), from, Reader::Measure { factor }),
        });
    }
    for (index, load) in config.loads.iter().enumerate() {
        if let Some(forcing) = &load.forcing {
            inputs.push(contact(Input::Forcing(index), forcing));
        }
    }
    if let Some(master_off) = &config.master_off {
        inputs.push(contact(Input::MasterOff, master_off));
    }
    if let Some(sync) = &config.sync_input {
        inputs.push((Input::Sync, &sync.from, pulses(sync.invert)));
    }
    if let Some(tariff) = &config.tariff_input {
        let (invert, names) = (tariff.invert, config.tariffs.clone());
        inputs.push((
            Input::Tariff,
            &tariff.from,
            Reader::Tariff { invert, names },
        ));
    }
    inputs
}
