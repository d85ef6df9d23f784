//! How much of a saturated 9600 baud line carries frames and their mandatory silences.

use std::thread::sleep;
use std::time::Duration;

use peakbridge::simulator::{Ecap, Handle, Line, Model, Ranm8, Server};

use crate::common::Rig;

const BAUD: u32 = 9600;

pub fn run() {
    measure("ecap", Ecap::new());
    measure("ranm8", Ranm8::new());
}

fn measure(profile: &str, model: impl Model) {
    let line = Line {
        baud: BAUD,
        paced: true,
        needs_silence: true,
        ..Line::default()
    };
    let server = Server::builder()
        .gateway(&Handle::live(model))
        .line(line)
        .pty()
        .unwrap();
    let device = |unit| {
        format!("[device.d{unit}]\nprofile = \"{profile}\"\nunit = {unit}\npoll = \"100ms\"\n")
    };
    let _rig = Rig::start(&format!(
        "[bus.b]\nserial = {:?}\n{}",
        server.path(),
        (1..=3).map(device).collect::<String>()
    ));
    sleep(Duration::from_secs(30));

    let requests = server.requests();
    let (last, whole) = requests.split_last().unwrap();
    // A request of 8 bytes, a reply of 5 and its data, and 3.5 characters after each.
    let characters: f64 = whole
        .iter()
        .map(|read| 8.0 + 5.0 + 2.0 * f64::from(read.count) + 7.0)
        .sum();
    let least = characters * 10.0 / f64::from(BAUD);
    println!(
        "line, three {profile}: {:.1} % of the possible rate over {} requests, {} of them too early",
        100.0 * least / (last.at - whole[0].at).as_secs_f64(),
        whole.len(),
        server.ignored_frames(),
    );
}
