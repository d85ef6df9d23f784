//! The state as Prometheus text.

mod family;

use std::iter::once;
use std::sync::Arc;

use super::{Status, error_count, is_online, response_ms};
use crate::hub::Source;
use crate::model::{Kind, MODBUS_ERRORS, Point, RESPONSE_TIME, Value, tidy};
use family::{Family, Quantity};

pub(super) const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";
const DEVICES_PER_PIECE: usize = 32;

/// What a family tells of each device.
#[derive(Clone, Copy)]
enum Subject {
    Info,
    Up,
    Errors,
    Response,
    Points(Quantity),
}

/// The text in short pieces, each made when it is asked for.
pub(super) fn pieces(status: Arc<Status>) -> impl Iterator<Item = String> + Send {
    let health = [
        (Subject::Info, family::INFO),
        (Subject::Up, family::UP),
        (Subject::Errors, family::ERRORS),
        (Subject::Response, family::RESPONSE),
    ];
    let points = family::OF_POINTS.map(|(quantity, family)| (Subject::Points(quantity), family));
    let own = of_bridge(&status);
    let families = health.into_iter().chain(points);
    once(own).chain(families.flat_map(move |(subject, family)| {
        let (status, mut samples) = (status.clone(), Samples::new(family));
        if let (Subject::Points(quantity), Some((limiter, _))) = (subject, &status.limiter) {
            samples.add_points(limiter, quantity, |_| true);
        }
        let starts = (0..status.devices.len().max(1)).step_by(DEVICES_PER_PIECE);
        starts.map(move |start| {
            for device in status.devices.iter().skip(start).take(DEVICES_PER_PIECE) {
                samples.add_device(device, subject);
            }
            std::mem::take(&mut samples.text)
        })
    }))
}

fn of_bridge(status: &Status) -> String {
    let mut families = [family::BUILD, family::BROKER, family::BUS_LOAD].map(Samples::new);
    let [build, broker, load] = &mut families;
    build.add(&[("version", env!("CARGO_PKG_VERSION"))], 1.0);
    broker.add(&[], status.is_connected().into());
    for (bus, percent) in status.bus_loads() {
        load.add(&[("bus", bus)], tidy(percent / 100.0));
    }
    families.map(|samples| samples.text).concat()
}

/// One family's lines. Its heading comes with the first sample.
struct Samples {
    family: Family,
    has_heading: bool,
    text: String,
}

impl Samples {
    fn new(family: Family) -> Self {
        Self {
            family,
            has_heading: false,
            text: String::new(),
        }
    }

    fn add_device(&mut self, source: &Source, subject: Subject) {
        let identity = &source.identity;
        let name = ("device", &*identity.name);
        let number = match subject {
            Subject::Up => source.online().map(f64::from),
            Subject::Errors => Some(error_count(source)),
            Subject::Response => response_ms(source).map(|ms| tidy(ms / 1e3)),
            Subject::Info => {
                let bus = ("bus", identity.bus.as_deref().unwrap_or_default());
                let labels = [
                    name,
                    ("name", &identity.label),
                    ("model", &identity.model),
                    bus,
                ];
                return self.add(&labels, 1.0);
            }
            Subject::Points(quantity) => {
                let wanted = |point: &Point| {
                    point.everyday && ![MODBUS_ERRORS, RESPONSE_TIME].contains(&&*point.name)
                };
                return self.add_points(source, quantity, wanted);
            }
        };
        if let Some(number) = number {
            self.add(&[name], number);
        }
    }

    fn add_points(&mut self, source: &Source, quantity: Quantity, wanted: impl Fn(&Point) -> bool) {
        if !is_online(source) {
            return;
        }
        for (at, point) in source
            .points
            .iter()
            .enumerate()
            .filter(|(_, point)| wanted(point))
        {
            if let Some((own, factor)) = family::quantity(point)
                && own == quantity
                && let Some(value) = source.value(at)
            {
                self.add_point(&source.identity.name, point, &value, (quantity, factor));
            }
        }
    }

    fn add_point(
        &mut self,
        device: &str,
        point: &Point,
        value: &Value,
        (quantity, factor): (Quantity, f64),
    ) {
        let (device, name) = (("device", device), ("point", &*point.name));
        match (value, &point.kind, point.unit.as_deref()) {
            (Value::Number(number), _, Some(unit))
                if matches!(quantity, Quantity::Value | Quantity::ValueTotal) =>
            {
                self.add(&[device, name, ("unit", unit)], *number);
            }
            (Value::Number(number), ..) => self.add(&[device, name], tidy(number * factor)),
            (Value::Flag(flag), ..) => self.add(&[device, name], f64::from(*flag)),
            (Value::Text(chosen), Kind::Choice(options), _) => {
                for (at, option) in options.iter().enumerate() {
                    // Two codes may share a name, and a series must not repeat.
                    if !options[..at].contains(option) {
                        let is_chosen = **option == **chosen;
                        self.add(&[device, name, ("state", option)], is_chosen.into());
                    }
                }
            }
            _ => {}
        }
    }

    fn add(&mut self, labels: &[(&str, &str)], number: f64) {
        let (Family { name, help }, text) = (self.family, &mut self.text);
        if !std::mem::replace(&mut self.has_heading, true) {
            let kind = if name.ends_with("_total") {
                "counter"
            } else {
                "gauge"
            };
            *text += &format!("# HELP peakbridge_{name} {help}\n# TYPE peakbridge_{name} {kind}\n");
        }
        text.extend(["peakbridge_", name]);
        for (at, (label, value)) in labels.iter().enumerate() {
            text.extend([if at == 0 { "{" } else { "," }, label, "=\""]);
            for character in value.chars() {
                match character {
                    '\\' | '"' => text.extend(['\\', character]),
                    '\n' => text.push_str("\\n"),
                    _ => text.push(character),
                }
            }
            text.push('"');
        }
        let close = if labels.is_empty() { "" } else { "}" };
        text.extend([close, " ", &number.to_string(), "\n"]);
    }
}
