//! The configured devices' points, for checking references such as `main/power_total`.

use std::sync::Arc;
use std::time::Duration;

use crate::model::Point;
use crate::model::nearest;
use crate::toml::Field;

#[derive(Default)]
pub(crate) struct Catalog {
    pub(crate) devices: Vec<CatalogDevice>,
    /// Devices whose own faults are already reported.
    pub(crate) broken: Vec<String>,
    /// A replay reads and switches nothing, so meters, outputs and their devices may be missing.
    pub(crate) wiring_optional: bool,
}

pub(crate) struct CatalogDevice {
    pub(crate) name: String,
    /// Each point with the time between its readings; `None` if it is not polled.
    pub(crate) points: Vec<(Arc<Point>, Option<Duration>)>,
}

/// A point that is known to exist.
#[derive(Clone, Debug)]
pub(crate) struct PointRef {
    pub(crate) device: String,
    pub(crate) point: Arc<Point>,
    pub(crate) poll: Option<Duration>,
}

impl Catalog {
    /// Resolves a field that holds `DEVICE/POINT`, reporting what is wrong with it.
    pub(crate) fn resolve(&self, field: &Field<'_>) -> Option<PointRef> {
        let text = field.text()?;
        let topic_hint = format!("for an MQTT topic write {{ topic = {text:?} }}");
        let Some((device, point)) = text.split_once('/') else {
            return field.error(format!("expected DEVICE/POINT; {topic_hint}"));
        };
        if self.broken.iter().any(|name| name == device) {
            return None;
        }
        let Some(found) = self.devices.iter().find(|d| d.name == device) else {
            if self.wiring_optional {
                return None;
            }
            let hint = nearest(device, self.devices.iter().map(|d| &*d.name));
            return field.error(format!(
                "there is no [device.{device}] ({topic_hint}){hint}"
            ));
        };
        let Some((point, poll)) = found.points.iter().find(|(p, _)| p.name == point) else {
            let hint = nearest(point, found.points.iter().map(|(p, _)| &*p.name));
            return field.error(format!("{device} has no enabled point {point}{hint}"));
        };
        Some(PointRef {
            device: device.into(),
            point: point.clone(),
            poll: *poll,
        })
    }
}
