//! CPU, memory and command latency: 38 floats in three runs, all changing, every 100 ms.

use std::sync::mpsc;
use std::thread::sleep;
use std::time::{Duration, Instant};

use peakbridge::simulator::{Bank, Handle, Server};

use crate::common::{Broker, Rig, Site};

const WINDOW: Duration = Duration::from_secs(20);

pub fn run() {
    let addresses = || {
        [0..20, 32..64, 96..120]
            .into_iter()
            .flat_map(|run| run.step_by(2))
    };
    let points: String = addresses()
        .map(|at| format!("v{at} = {{ address = {at}, type = \"f32\" }}\n"))
        .collect();
    let site = Site::default();
    site.write(
        "own.toml",
        format!("[point]\ncommand = {{ address = 30, access = \"write\" }}\n{points}"),
    );

    let bank = Handle::frozen(Bank::new(128));
    let server = Server::builder().unit(1, &bank).tcp(0).unwrap();
    let (written, writes) = mpsc::channel();
    let mut random = fastrand::Rng::with_seed(1);
    server.set_faults(move |request| {
        if request.is_write() {
            written.send(Instant::now()).unwrap();
        }
        for at in addresses().filter(|_| request.address == 0) {
            let bits = (1000.0 * random.f32()).to_bits();
            bank.poke(at, &[(bits >> 16) as u16, bits as u16]);
        }
        None
    });
    let device = "[device.d]\nprofile = \"./own.toml\"\nunit = 1\npoll = \"100ms\"";
    let mut rig = Rig::start_in(
        site,
        Broker::start(),
        &format!("[bus.b]\ntcp = \"{}\"\n{device}", server.address()),
    );
    rig.client.expect("peakbridge/d/availability", "online");
    sleep(Duration::from_secs(3));

    rig.client.take();
    server.clear_log();
    let before = crate::cpu(&rig.bridge);
    sleep(WINDOW);
    let (cpu, requests) = (crate::cpu(&rig.bridge) - before, server.requests());
    let values = rig
        .client
        .take()
        .iter()
        .filter(|message| message.topic.starts_with("peakbridge/d/v"))
        .count();
    let cycles = requests
        .iter()
        .filter(|request| request.address == 0)
        .count();

    let mut latencies: Vec<Duration> = (0..200)
        .map(|value: u32| {
            sleep(Duration::from_millis(37));
            let sent = Instant::now();
            rig.client
                .publish("peakbridge/d/command/set", value.to_string());
            writes.recv().unwrap() - sent
        })
        .collect();
    latencies.sort();
    println!(
        "cost: {:.1} ms of CPU per 1000 values, peak RSS {:.1} MiB, {:.1} requests per cycle, \
         command to write {:.2?} (median) and {:.2?} (99th percentile)",
        cpu.as_secs_f64() * 1e6 / values as f64,
        crate::peak_mib(&rig.bridge),
        requests.len() as f64 / cycles as f64,
        latencies[100],
        latencies[197],
    );
    rig.bridge.stop();
}
