//! A seeded soak: every kind of device and the limiter, under every kind of fault.
//!
//! `SOAK=30m cargo test --test chaos -- --nocapture` runs a long one, and `SEED` picks
//! other faults. The seed fixes the faults' order, not the operating system's timing.

#[path = "../common/mod.rs"]
pub mod common;
mod oracle;
mod plant;

use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use common::{Broker, Rig, Site, ecap_float};
use oracle::{Oracle, Probe};
use peakbridge::simulator::Request;
use plant::Plant;

const DEVICES: [&str; 7] = [
    "ecap", "ranm8", "iotmeter", "carport", "barn", "wallbox", "eco",
];
const STEP: Duration = Duration::from_millis(50);
/// A setting may go out a second time if the link closes under it. A button may not.
const SETTING_WRITES: usize = 2;

struct Soak {
    rig: Rig,
    plant: Plant,
    oracle: Oracle,
    probes: Vec<Probe>,
    random: fastrand::Rng,
    /// What the limiter wrote: device, word.
    limiter_writes: Vec<(&'static str, u16)>,
}

#[test]
fn no_value_is_wrong_and_no_write_is_unasked_whatever_goes_wrong() {
    let length = std::env::var("SOAK").map_or(Duration::from_secs(30), |text| {
        humantime::parse_duration(&text).unwrap()
    });
    let seed = std::env::var("SEED").map_or(1, |text| text.parse().unwrap());
    let mut soak = Soak::start(seed);
    let descriptors = soak.settle();

    soak.plant.weather.stormy.store(true, SeqCst);
    let (started, mut memory_kib) = (Instant::now(), Vec::new());
    for step in 1.. {
        if started.elapsed() >= length * (memory_kib.len() as u32 + 1) / 6 {
            memory_kib.push(soak.rig.bridge.memory_kib("RssAnon"));
            if memory_kib.len() == 6 {
                break;
            }
        }
        soak.step(step);
        soak.judge();
        std::thread::sleep(STEP);
    }
    soak.plant.weather.stormy.store(false, SeqCst);
    let descriptors_after = soak.settle();
    soak.rig.bridge.stop();
    soak.judge();
    soak.judge_controllers();

    let (oracle, faults) = (&soak.oracle, soak.plant.weather.faults.load(SeqCst));
    println!(
        "seed {seed}, {length:?}: {faults} faults, {} values and {} writes checked, {} wrong; \
         heap {memory_kib:?} KiB; {descriptors} descriptors, then {descriptors_after}",
        oracle.values,
        oracle.writes + soak.limiter_writes.len(),
        oracle.wrong.len(),
    );
    assert_eq!(oracle.wrong, [""; 0]);
    assert!(
        faults > 20 && oracle.values > 1000 && oracle.writes > 3 && !soak.limiter_writes.is_empty()
    );
    assert!(memory_kib[5] <= memory_kib[1] + 1024 && descriptors_after <= descriptors);
}

impl Soak {
    fn start(seed: u64) -> Self {
        let (site, mut oracle) = (Site::default(), Oracle::default());
        let plant = Plant::start(&site, seed);
        // A generous timeout: this reading is the reference.
        site.configure(&plant.configuration().replace("150ms", "3s"));
        oracle.learn_constants(&site.output(&["read", "--json"]).json());
        let probes = oracle::probes();
        for (index, probe) in probes.iter().enumerate() {
            plant.poke(
                probe.device,
                probe.address,
                &oracle.next_value(probe, index, 0),
            );
        }
        for point in [
            "ecap/digital_output_1",
            "ecap/digital_output_2",
            "ranm8/digital_output_1",
        ] {
            ["ON", "OFF"]
                .into_iter()
                .for_each(|state| oracle.hold(point, state));
        }
        ["on", "off"]
            .into_iter()
            .for_each(|mode| oracle.hold("ranm8/digital_output_1_mode", mode));
        [1000, 6000, 20_000]
            .into_iter()
            .for_each(|watts| oracle.hold("ecap/power_total", watts));
        oracle.hold("iotmeter/breaker_current", 25);
        oracle.hold("eco/setpoint_tariff_1", 250);
        let of_charger = [
            "set_current",
            "charging_enabled",
            "pilot_current",
            "pilot_state",
        ];
        of_charger
            .iter()
            .for_each(|point| oracle.ignore(&format!("wallbox/{point}")));
        [
            "ranm8/io_status_word",
            "eco/clock",
            "eco/weekday",
            "eco/token",
            "eco/priority_word",
        ]
        .iter()
        .for_each(|point| oracle.ignore(point));
        Self {
            rig: Rig::start_in(site, Broker::start(), &plant.configuration()),
            plant,
            oracle,
            probes,
            random: fastrand::Rng::with_seed(seed),
            limiter_writes: Vec::new(),
        }
    }

    /// Waits until every device is online, and gives the number of open descriptors then.
    fn settle(&mut self) -> usize {
        self.judge();
        self.rig.client = self.rig.broker.client();
        for device in DEVICES {
            self.rig
                .client
                .expect(&format!("peakbridge/{device}/availability"), "online");
        }
        // The most in a moment of calm: a link may be between two connections, or a file open.
        let counts = (0..20).map(|_| {
            std::thread::sleep(STEP);
            self.rig
                .bridge
                .descriptors()
                .iter()
                .filter(|path| !path.starts_with(self.rig.site.path("state")))
                .count()
        });
        counts.max().unwrap()
    }

    fn step(&mut self, step: u32) {
        for _ in 0..8 {
            let index = self.random.usize(..self.probes.len());
            let probe = &self.probes[index];
            self.plant.poke(
                probe.device,
                probe.address,
                &self.oracle.next_value(probe, index, step),
            );
        }
        if step.is_multiple_of(40) {
            self.plant.poke(
                "ecap",
                38,
                &ecap_float(if self.random.bool() { 1000.0 } else { 20_000.0 }),
            );
        }
        match self.random.u32(..300) {
            0 => self.plant.replug(),
            1 => {
                self.judge();
                self.rig.broker.stop();
                self.rig.broker.resume();
                self.rig.client = self.rig.broker.client();
            }
            2 | 3 => self
                .plant
                .reboot(DEVICES[self.random.usize(..DEVICES.len() - 1)]),
            4..40 => self.command(),
            _ => {}
        }
    }

    fn command(&mut self) {
        let (on, number) = (self.random.bool(), self.random.u16(6..200));
        let state = if on { "ON" } else { "OFF" }.to_string();
        let (device, point, payload, address, word, times) = match self.random.u8(..6) {
            0 => (
                "ecap",
                "digital_output_2",
                state,
                67,
                on.into(),
                SETTING_WRITES,
            ),
            1 => ("ecap", "latch_peaks", "PRESS".into(), 320, 1, 1),
            2 => (
                "ranm8",
                "digital_output_1",
                state,
                2,
                if on { 0x0800 } else { 0 },
                SETTING_WRITES,
            ),
            3 => (
                "iotmeter",
                "breaker_current",
                number.to_string(),
                1004,
                number,
                SETTING_WRITES,
            ),
            4 => (
                "eco",
                "setpoint_tariff_1",
                number.to_string(),
                72,
                number,
                1,
            ),
            _ => ("iotmeter", "breaker_current", format!("-{number}"), 0, 0, 0),
        };
        if times > 0 && payload.parse::<u16>().is_ok() {
            self.oracle.hold(&format!("{device}/{point}"), number);
        }
        self.oracle.ask(device, address, &[word], times);
        self.rig
            .client
            .publish(&format!("peakbridge/{device}/{point}/set"), payload);
    }

    fn judge(&mut self) {
        self.rig
            .client
            .take()
            .iter()
            .for_each(|message| self.oracle.see(message));
        for (device, write) in std::mem::take(&mut *self.plant.weather.writes.lock().unwrap()) {
            match (device, write.address, &write.words[..]) {
                ("ecap", 66, &[word]) | ("wallbox", 1000, &[word]) => {
                    self.limiter_writes.push((device, word))
                }
                _ => self.oracle.see_write(device, &write),
            }
        }
    }

    /// The limiter's writes must follow the decisions in its log, in their order.
    fn judge_controllers(&mut self) {
        let log = self.rig.bridge.log();
        for (device, load) in [("ecap", "boiler"), ("wallbox", "car")] {
            let decision = |line: &str| {
                let action = line.split_once("limiter: ")?.1.split_once(':')?.0;
                match action.split(' ').collect::<Vec<_>>()[..] {
                    ["shed", name] if name == load => Some(0),
                    ["restore", name] if name == load => Some(1),
                    ["set", name, "to", amperes, "A"] if name == load => {
                        amperes.parse::<u16>().ok()
                    }
                    _ => None,
                }
            };
            let mut decisions = log.lines().filter_map(decision).peekable();
            for (_, word) in self
                .limiter_writes
                .iter()
                .filter(|(written, _)| *written == device)
            {
                while decisions.next_if(|decided| decided != word).is_some() {}
                if decisions.peek().is_none() {
                    self.oracle.wrong.push(format!(
                        "the limiter wrote {word} to {device} without deciding so"
                    ));
                    break;
                }
            }
        }
        for write in self
            .plant
            .eco
            .writes()
            .iter()
            .filter(|write| write.unit == 2)
        {
            self.oracle
                .see_write("eco", &Request::write(2, write.address, &write.words));
        }
        let counters = self.plant.eco.counters();
        assert_eq!((counters.master_claims, counters.illegal_blocks), (0, 0));
    }
}
