//! Every kind of device, on links that misbehave.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use peakbridge::simulator::{
    Ecap, EcoSysMaster, EcoSysOptions, Evse, Fault, Handle, IotMeter, IotMeter502, Line, Ranm8,
    Request, Server,
};

use crate::common::Site;

const TIMEOUT_MS: u64 = 150;
/// One request in so many goes wrong.
const FAULT_RARITY: u32 = 30;

/// What the links' fault hooks share.
#[derive(Default)]
pub struct Weather {
    pub stormy: AtomicBool,
    pub faults: AtomicUsize,
    pub writes: Mutex<Vec<(&'static str, Request)>>,
    /// A device that is restarting, and until when.
    down: Mutex<Option<(&'static str, Instant)>>,
}

pub struct Plant {
    pub weather: Arc<Weather>,
    pub eco: EcoSysMaster,
    ecap: Handle<Ecap>,
    ranm8: Handle<Ranm8>,
    iotmeter: Handle<IotMeter>,
    barn: Handle<IotMeter502>,
    wallbox: Handle<Evse>,
    cabinet: Option<Server<PathBuf>>,
    adapter: PathBuf,
    sockets: [Server; 3],
    random: fastrand::Rng,
}

fn fault(random: &mut fastrand::Rng) -> Fault {
    match random.u8(..14) {
        0..3 => Fault::Late(Duration::from_millis(
            random.u64(TIMEOUT_MS / 2..4 * TIMEOUT_MS),
        )),
        3 => Fault::Silence,
        4 => Fault::ReplyLost,
        5 => Fault::BadCrc,
        6 => Fault::Truncated,
        7 => Fault::WrongUnit,
        8 => Fault::WrongFunction,
        9 => Fault::WrongLength,
        10 => Fault::Noise((0..random.u8(1..40)).map(|_| random.u8(..)).collect()),
        11 => Fault::SingleBytes(Duration::from_millis(1)),
        12 => Fault::Exception(6),
        _ => Fault::Disconnect,
    }
}

impl Plant {
    /// The devices are frozen, so that a register changes only when the soak or the bridge says so.
    pub fn start(site: &Site, seed: u64) -> Self {
        let iotmeter = Handle::frozen(
            IotMeter::firmware()
                .with_all_blocks()
                .with_evse(Evse::new()),
        );
        let (barn, wallbox) = (
            Handle::frozen(IotMeter502::new()),
            Handle::frozen(Evse::new()),
        );
        let echoing = Line {
            echo: true,
            ..Line::default()
        };
        let mut plant = Self {
            sockets: [
                Server::builder().gateway(&iotmeter).tcp(0).unwrap(),
                Server::builder().unit(1, &barn).tcp(0).unwrap(),
                Server::builder()
                    .unit(1, &wallbox)
                    .line(echoing)
                    .rtu_over_tcp(0)
                    .unwrap(),
            ],
            weather: Arc::default(),
            eco: EcoSysMaster::start(EcoSysOptions {
                other_slave: Some(3),
                noise: true,
                ..Default::default()
            })
            .unwrap(),
            ecap: Handle::frozen(Ecap::new()),
            ranm8: Handle::frozen(Ranm8::new()),
            iotmeter,
            barn,
            wallbox,
            cabinet: None,
            adapter: site.path("adapter"),
            random: fastrand::Rng::with_seed(seed),
        };
        let names: [fn(u8) -> &'static str; 3] = [
            |unit| if unit == 1 { "carport" } else { "iotmeter" },
            |_| "barn",
            |_| "wallbox",
        ];
        for (at, name) in names.into_iter().enumerate() {
            let hook = plant.hook(name);
            plant.sockets[at].set_faults(hook);
        }
        plant.replug();
        plant
    }

    fn hook(
        &mut self,
        name: fn(u8) -> &'static str,
    ) -> impl FnMut(&Request) -> Option<Fault> + use<> {
        let (weather, mut random) = (self.weather.clone(), self.random.fork());
        move |request| {
            let device = name(request.unit);
            if request.is_write() {
                weather
                    .writes
                    .lock()
                    .unwrap()
                    .push((device, request.clone()));
            }
            let down = *weather.down.lock().unwrap();
            if down.is_some_and(|(which, until)| which == device && Instant::now() < until) {
                return Some(Fault::Silence);
            }
            let strikes = weather.stormy.load(SeqCst) && random.u32(..FAULT_RARITY) == 0;
            weather.faults.fetch_add(strikes.into(), SeqCst);
            strikes.then(|| fault(&mut random))
        }
    }

    /// Pulls the serial adapter, and brings another behind the same link.
    pub fn replug(&mut self) {
        let _ = std::fs::remove_file(&self.adapter);
        self.cabinet = None;
        let line = Line {
            echo: true,
            ..Line::default()
        };
        let server = Server::builder()
            .unit(1, &self.ecap)
            .unit(2, &self.ranm8)
            .line(line)
            .pty()
            .unwrap();
        server.set_faults(self.hook(|unit| if unit == 1 { "ecap" } else { "ranm8" }));
        std::os::unix::fs::symlink(server.path(), &self.adapter).unwrap();
        self.cabinet = Some(server);
    }

    pub fn reboot(&self, device: &'static str) {
        *self.weather.down.lock().unwrap() =
            Some((device, Instant::now() + Duration::from_millis(1500)));
        if device == "ecap" {
            self.ecap.poke(66, &[0, 0]);
        }
    }

    pub fn poke(&self, device: &str, address: u16, words: &[u16]) {
        use peakbridge::simulator::Model;
        match device {
            "ecap" => self.ecap.poke(address, words),
            "ranm8" => self.ranm8.poke(address, words),
            "iotmeter" => self.iotmeter.poke(address, words),
            "carport" => self
                .iotmeter
                .with(|meter| meter.evse(1).unwrap().poke(address, words[0])),
            "barn" => self.barn.poke(address, words),
            "wallbox" => self.wallbox.poke(address, words),
            _ => self.eco.poke(address, words),
        }
    }

    pub fn configuration(&self) -> String {
        let [garage, barn, drive] = self.sockets.each_ref().map(Server::address);
        let timeout = format!("timeout = \"{TIMEOUT_MS}ms\"");
        let mut config = format!(
            "[bus.cabinet]\nserial = \"./adapter\"\nbaud = 115200\necho = true\n{timeout}\n\
             [bus.garage]\ntcp = \"{garage}\"\n{timeout}\n\
             [bus.barn]\ntcp = \"{barn}\"\n{timeout}\n\
             [bus.drive]\nrtu_over_tcp = \"{drive}\"\necho = true\n{timeout}\n\
             [bus.eco]\nserial = {:?}\n",
            self.eco.path()
        );
        for (name, profile, bus, unit, keys) in [
            ("ecap", "ecap", "cabinet", 1, ""),
            ("ranm8", "ranm8", "cabinet", 2, ""),
            ("iotmeter", "iotmeter", "garage", 100, ""),
            ("carport", "evse", "garage", 1, ""),
            ("barn", "iotmeter-502", "barn", 1, ""),
            ("wallbox", "evse-direct", "drive", 1, ""),
            ("eco", "ecosys", "eco", 2, "setpoint_scale = \"1 W\""),
        ] {
            let rates = ["counters", "harmonics", "logs", "settings"]
                .map(|group| format!("poll_{group} = \"1s\"\n"));
            config += &format!(
                "[device.{name}]\nprofile = \"{profile}\"\nbus = \"{bus}\"\nunit = {unit}\npoll = \"200ms\"\n{}{keys}\n",
                rates.concat()
            );
        }
        config + LIMITER
    }
}

const LIMITER: &str = r#"
[limiter]
method = "active_power"
setpoint = "10 kW"
power = "ecap/power_total"
settle = "0s"
on_exit = "hold"
[limiter.load.boiler]
output = "ecap/digital_output_1"
rated_power = "2 kW"
priority = 1
min_on = "0s"
min_off = "0s"
[limiter.load.car]
current = "wallbox/set_current"
max_current = "16 A"
phases = 1
priority = 2
min_on = "0s"
min_off = "0s"
settle = "0s"
"#;
