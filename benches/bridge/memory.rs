//! The bridge's own memory, with one meter and the limiter.

use std::thread::sleep;
use std::time::Duration;

use peakbridge::simulator::{Ecap, Handle, Server};

use crate::common::Rig;

/// Long enough for discovery, every group of points and the first saved state.
const WINDOW_S: u64 = 90;

const REST: &str = r#"
[device.main]
profile = "ecap"
unit = 1
[limiter]
setpoint = "5 kW"
power = "main/power_total"
[limiter.load.boiler]
output = "main/digital_output_1"
rated_power = "2 kW"
priority = 1
"#;

pub fn run() {
    let meter = Handle::live(Ecap::new());
    let server = Server::builder().unit(1, &meter).tcp(0).unwrap();
    let mut rig = Rig::start(&format!("[bus.b]\ntcp = \"{}\"{REST}", server.address()));
    rig.client.expect("peakbridge/main/availability", "online");
    let mut random = fastrand::Rng::with_seed(1);
    let samples = (0..WINDOW_S).map(|_| {
        meter.set_power(6000.0 * random.f64());
        sleep(Duration::from_secs(1));
        rig.bridge.memory_kib("RssAnon")
    });
    println!(
        "memory: at most {:.2} MiB of its own (RssAnon), peak RSS {:.1} MiB",
        samples.max().unwrap() as f64 / 1024.0,
        crate::peak_mib(&rig.bridge),
    );
    rig.bridge.stop();
}
