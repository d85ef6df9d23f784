//! 100 and 1,000 eCaps, each on its own TCP connection and polled every second.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
use peakbridge::simulator::{Ecap, Handle, Server};

use crate::common::{Rig, within};

const UNITS_PER_SERVER: usize = 200;
/// Long enough to hold every slow group's poll once.
const WINDOW: Duration = Duration::from_secs(60);
/// A poll that comes this long after the one before has missed its cycle.
const MISSED: Duration = Duration::from_millis(1500);

#[derive(Default)]
struct Polls {
    last: HashMap<(usize, u8), Instant>,
    count: usize,
    missed: usize,
    longest: Duration,
}

pub fn run() {
    let (_, hard) = getrlimit(RLIMIT_NOFILE).unwrap();
    setrlimit(RLIMIT_NOFILE, hard.min(8192), hard).unwrap();
    measure(100);
    measure(1000);
}

fn serve(index: usize, polls: Arc<Mutex<Polls>>) -> Server {
    let ecap = Handle::frozen(Ecap::new());
    let server = Server::builder().gateway(&ecap).tcp(0).unwrap();
    let mut random = fastrand::Rng::with_seed(index as u64);
    server.set_faults(move |request| {
        if request.address == 0 {
            // The powers and currents move past their deadbands in nearly every poll.
            ecap.set_power(20_000.0 * random.f64());
            let polls = &mut *polls.lock().unwrap();
            let gap = polls
                .last
                .insert((index, request.unit), Instant::now())
                .map(|last| last.elapsed());
            polls.count += 1;
            polls.missed += usize::from(gap > Some(MISSED));
            polls.longest = polls.longest.max(gap.unwrap_or_default());
        }
        None
    });
    server
}

fn measure(count: usize) {
    let polls = Arc::<Mutex<Polls>>::default();
    let servers: Vec<_> = (0..count.div_ceil(UNITS_PER_SERVER))
        .map(|index| serve(index, polls.clone()))
        .collect();
    let section = |n: usize| {
        let (address, unit) = (
            servers[n / UNITS_PER_SERVER].address(),
            1 + n % UNITS_PER_SERVER,
        );
        format!(
            "[bus.b{n}]\ntcp = \"{address}\"\n[device.d{n}]\nprofile = \"ecap\"\nbus = \"b{n}\"\nunit = {unit}\n"
        )
    };
    let started = Instant::now();
    let rig = Rig::start(&(0..count).map(section).collect::<String>());
    let (mut announced, mut bytes) = (std::collections::HashSet::new(), 0);
    let discovered = within(5 * WINDOW, || {
        for message in rig
            .client
            .take()
            .into_iter()
            .filter(|m| m.topic.starts_with("homeassistant/"))
        {
            bytes += message.payload.len();
            announced.insert(message.topic);
        }
        (announced.len() > count).then(|| started.elapsed())
    });

    let (before, since, mut values) = (crate::cpu(&rig.bridge), Instant::now(), 0);
    while since.elapsed() < WINDOW {
        sleep(Duration::from_millis(200));
        values += rig.client.take().len();
    }
    let cpu = (crate::cpu(&rig.bridge) - before).div_duration_f64(since.elapsed());
    let polls = polls.lock().unwrap();
    println!(
        "fleet of {count}: {} of {} cycles missed (longest {:.2?}), {:.0} values/s, {:.1} % of a core, \
         peak RSS {:.1} MiB, {} MB of discovery in {:.1?}, {} connection(s) to the broker",
        polls.missed,
        polls.count,
        polls.longest,
        values as f64 / since.elapsed().as_secs_f64(),
        100.0 * cpu,
        crate::peak_mib(&rig.bridge),
        bytes / 1_000_000,
        discovered.expect("every device is announced"),
        rig.bridge.log().matches("connected to the broker").count(),
    );
}
