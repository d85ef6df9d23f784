//! What the registers have held and which writes were asked for. It knows the manuals'
//! encodings, and nothing of the profiles.

use std::collections::{HashMap, HashSet};

use peakbridge::simulator::Request;

use crate::common::{Message, ecap_float};

/// How a number is stored.
#[derive(Clone, Copy)]
pub enum Encoding {
    EcapFloat,
    /// Registers, low word first, and the counts in one unit.
    Counts(usize, u32),
}

/// A register that the soak keeps changing.
pub struct Probe {
    pub device: &'static str,
    pub point: String,
    pub address: u16,
    encoding: Encoding,
}

pub fn probes() -> Vec<Probe> {
    use Encoding::{Counts, EcapFloat};
    let mut probes = Vec::new();
    let mut add = |device, point: &str, address, encoding| {
        probes.push(Probe {
            device,
            point: point.into(),
            address,
            encoding,
        });
    };
    for (at, phase) in (0..).zip(["l1", "l2", "l3"]) {
        let name = |quantity: &str| quantity.replace('X', phase);
        add("ecap", &name("voltage_X"), 2 * at, EcapFloat);
        add("ecap", &name("reactive_power_X"), 48 + 2 * at, EcapFloat);
        add("ecap", &name("energy_X"), 96 + 2 * at, EcapFloat);
        add(
            "ecap",
            &name("harmonic_voltage_X_3"),
            419 + 51 * at,
            Counts(1, 100),
        );
        add(
            "ecap",
            &name("harmonic_current_X_20"),
            589 + 51 * at,
            Counts(1, 100),
        );
        add(
            "ranm8",
            &name("harmonic_voltage_X_2"),
            0x121 + 0x100 * at,
            Counts(1, 10),
        );
        add(
            "ranm8",
            &name("harmonic_current_X_32"),
            0x16F + 0x100 * at,
            Counts(1, 10),
        );
        add("iotmeter", &name("current_X"), 1000 + at, Counts(1, 100));
        add(
            "iotmeter",
            &name("power_import_X_peak_today"),
            3108 + at,
            Counts(1, 1),
        );
        add("barn", &name("current_X"), 12 + 2 * at, Counts(2, 1000));
        add("barn", &name("power_X"), 18 + 2 * at, Counts(2, 10));
    }
    add("ranm8", "frequency", 0x100, Counts(1, 100));
    add("ranm8", "frequency_l2", 0x200, Counts(1, 100));
    add("ranm8", "power_total", 0x400, Counts(2, 10));
    add("ranm8", "energy_import_total", 0x409, Counts(3, 100));
    add("carport", "cable_limit_setting", 2007, Counts(1, 1));
    add("wallbox", "button_current_1", 2010, Counts(1, 1));
    add("eco", "setpoint_tariff_2", 73, Counts(1, 1));
    probes
}

#[derive(Default)]
pub struct Oracle {
    /// By `DEVICE/POINT`: every value that it has had.
    held: HashMap<String, HashSet<String>>,
    /// By `DEVICE/POINT`: the value of a point that nothing changes.
    constant: HashMap<String, String>,
    /// Writes that may still appear: device, address and words.
    asked: HashMap<(&'static str, u16, Vec<u16>), usize>,
    pub values: usize,
    pub writes: usize,
    pub wrong: Vec<String>,
}

impl Oracle {
    /// The words for the `step`th value of the `index`th probe. No two probes share a count, so a
    /// value under another's name cannot pass.
    pub fn next_value(&mut self, probe: &Probe, index: usize, step: u32) -> Vec<u16> {
        let counts = 64 * (1 + step % 500) + index as u32;
        let (words, value) = match probe.encoding {
            Encoding::EcapFloat => (
                ecap_float(counts as f32 / 4.0).to_vec(),
                f64::from(counts) / 4.0,
            ),
            Encoding::Counts(length, per_unit) => (
                [counts as u16, 0, 0][..length].to_vec(),
                f64::from(counts) / f64::from(per_unit),
            ),
        };
        self.hold(&format!("{}/{}", probe.device, probe.point), value);
        words
    }

    pub fn hold(&mut self, point: &str, value: impl ToString) {
        self.held
            .entry(point.into())
            .or_default()
            .insert(value.to_string());
    }

    /// Takes what `read --json` gave before any fault as the value of every other point.
    pub fn learn_constants(&mut self, read: &serde_json::Value) {
        for (device, points) in read.as_object().unwrap() {
            for (point, reading) in points.as_object().unwrap() {
                let value = &reading["value"];
                let text = value
                    .as_str()
                    .map_or_else(|| value.to_string(), String::from);
                self.constant.insert(format!("{device}/{point}"), text);
            }
        }
    }

    /// For a point that follows the limiter, the car or the clock.
    pub fn ignore(&mut self, point: &str) {
        self.constant.remove(point);
    }

    pub fn see(&mut self, message: &Message) {
        let point = message
            .topic
            .strip_prefix("peakbridge/")
            .unwrap_or_default();
        let right = match (self.held.get(point), self.constant.get(point)) {
            _ if message.payload == "None" => return,
            (Some(held), _) => held.contains(&message.payload),
            (None, Some(constant)) => *constant == message.payload,
            (None, None) => return,
        };
        self.values += 1;
        if !right {
            self.wrong
                .push(format!("{point} was published as {}", message.payload));
        }
    }

    pub fn ask(&mut self, device: &'static str, address: u16, words: &[u16], times: usize) {
        *self
            .asked
            .entry((device, address, words.into()))
            .or_default() += times;
    }

    pub fn see_write(&mut self, device: &'static str, write: &Request) {
        self.writes += 1;
        match self
            .asked
            .get_mut(&(device, write.address, write.words.clone()))
        {
            Some(left @ 1..) => *left -= 1,
            _ => self.wrong.push(format!(
                "{device} got a write that no one asked for: {write:?}"
            )),
        }
    }
}
