//! Names the likely cause of readings that make no physical sense.

use std::sync::Arc;

use crate::device::{Device, Settings};
use crate::hub::Hub;
use crate::physics::{self, Finding, Kind};
use crate::profile::{Choices, Group, Layout, Order};

/// What is odd about a device that has just been read, each with what to try.
pub(super) async fn remarks(device: &Device, settings: &Settings) -> Vec<String> {
    let findings = findings(device);
    let of = |kind| {
        let texts = findings
            .iter()
            .filter(|finding| finding.kind == kind)
            .map(|f| &*f.text);
        Some(texts.take(3).collect::<Vec<_>>().join("; ")).filter(|texts| !texts.is_empty())
    };
    if let Some(texts) = of(Kind::Impossible) {
        return vec![match better_order(device, settings).await {
            Some(keys) => format!(
                "{texts}. The values make sense in another order: set {keys} for this device"
            ),
            None => {
                format!("{texts}. Is this the right profile? `peakbridge scan` names the model")
            }
        }];
    }
    let scale = of(Kind::CurrentScale).map(|texts| match &*settings.layout.profile.name {
        "IoTMeter" => format!(
            "{texts}. Try the other profile: iotmeter and iotmeter-manual differ tenfold in current"
        ),
        _ => format!("{texts}. The scale of the currents or of the powers is off by ten"),
    });
    let direction = of(Kind::Direction).map(|texts| {
        format!("{texts}. If nothing generates there, a current transformer is reversed, or on another phase")
    });
    scale.into_iter().chain(direction).collect()
}

pub(super) fn findings(device: &Device) -> Vec<Finding> {
    let profile = &device.layout.profile;
    let mut findings = physics::check(|name| {
        let point = profile
            .points
            .iter()
            .position(|point| point.point.name == name)?;
        let in_thousands = profile.points[point]
            .point
            .unit
            .as_ref()
            .is_some_and(|unit| unit.starts_with('k'));
        Some(device.value(point)?.as_number()? * if in_thousands { 1e3 } else { 1.0 })
    });
    findings.extend(device.surprises().into_iter().map(|text| Finding {
        text,
        kind: Kind::Impossible,
    }));
    findings
}

/// Reads the live values again in the three other orders, and gives the keys of one that fits.
async fn better_order(device: &Device, settings: &Settings) -> Option<String> {
    let profile = &settings.layout.profile;
    let mut registers = profile.points.iter().filter_map(|point| point.readable());
    let present = registers.find(|register| !register.format.is_text())?;
    let (words, bytes) = (
        Some(present.word_order.other()),
        Some(present.byte_order.other()),
    );
    for (word_order, byte_order) in [(words, None), (None, bytes), (words, bytes)] {
        let choices = Choices {
            word_order,
            byte_order,
            ..Choices::default()
        };
        let layout = Arc::new(Layout::new(profile.clone(), &choices));
        let trial = Device::new(
            &Settings {
                layout,
                ..settings.clone()
            },
            device.bus.clone(),
            &Hub::new(),
        );
        let live =
            |at: &usize| profile.points[*at].group == Group::Live && !profile.points[*at].optional;
        let expected = profile.expect.iter().map(|(point, _)| *point);
        let points: Vec<usize> = (0..profile.points.len())
            .filter(live)
            .chain(expected)
            .collect();
        trial.read_points(&points).await.ok()?;
        if findings(&trial)
            .iter()
            .all(|finding| finding.kind == Kind::Direction)
        {
            let keys = [("word_order", word_order), ("byte_order", byte_order)].into_iter();
            let keys = keys.filter_map(|(key, order)| {
                Some(format!("{key} = \"{}\"", Order::NAMES[order? as usize].0))
            });
            return Some(keys.collect::<Vec<_>>().join(" and "));
        }
    }
    None
}
