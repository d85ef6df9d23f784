//! A small building: simulated devices, and power that follows the switched loads.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::Instant;

use crate::simulator::{Car, Ecap, Evse, Handle, IotMeter, IotMeter502, Ranm8, Server};

/// What the eCap's two outputs switch.
const OUTPUT_LOADS_W: [f64; 2] = [2000.0, 1500.0];
pub(super) const KILN_W: f64 = 11_000.0;
/// The kiln, which nothing controls, heats during these seconds of each cycle.
const KILN_HEATS_S: std::ops::Range<u64> = 12..26;
const KILN_CYCLE_S: u64 = 60;

pub(super) struct Building {
    main: Handle<Ecap>,
    workshop: Handle<Ranm8>,
    garage: Handle<IotMeter>,
    barn: Handle<IotMeter502>,
    wallbox: Handle<Evse>,
    servers: [(&'static str, Server); 4],
    #[cfg(target_os = "linux")]
    ecosys: Option<crate::simulator::EcoSysMaster>,
    kiln_heats: AtomicBool,
}

impl Building {
    pub(super) fn start() -> io::Result<Self> {
        let car = |max_current_a| Car {
            max_current_a,
            phases: 1,
            lag: Duration::from_secs(2),
        };
        let main = Handle::live(Ecap::new());
        let workshop = Handle::live(Ranm8::new());
        let garage = Handle::live(
            IotMeter::firmware()
                .with_all_blocks()
                .with_evse(Evse::new().with_car(car(6.0))),
        );
        let barn = Handle::live(IotMeter502::new());
        let wallbox = Handle::live(Evse::new().with_car(car(16.0)));
        let building = Self {
            servers: [
                (
                    "cabinet",
                    Server::builder()
                        .unit(1, &main)
                        .unit(2, &workshop)
                        .rtu_over_tcp(0)?,
                ),
                ("garage", Server::builder().gateway(&garage).tcp(0)?),
                ("barn", Server::builder().unit(1, &barn).tcp(0)?),
                (
                    "drive",
                    Server::builder().unit(1, &wallbox).rtu_over_tcp(0)?,
                ),
            ],
            // Without pseudo-terminals, as in some containers, the demo goes on without it.
            #[cfg(target_os = "linux")]
            ecosys: crate::simulator::EcoSysMaster::start(Default::default()).ok(),
            main,
            workshop,
            garage,
            barn,
            wallbox,
            kiln_heats: AtomicBool::new(false),
        };
        building.update(Duration::ZERO);
        Ok(building)
    }

    /// The bridge's configuration for this building.
    pub(super) fn configuration(&self, url: &str, base: &str) -> String {
        let quoted = |text: &str| toml::Value::from(text).to_string();
        let mut text = include_str!("building.toml").replace("{base}", &quoted(base));
        for (bus, server) in &self.servers {
            text = text.replace(
                &format!("{{{bus}}}"),
                &quoted(&server.address().to_string()),
            );
        }
        #[cfg(target_os = "linux")]
        if let Some(master) = &self.ecosys {
            text += &format!(
                "[bus.eco]\nserial = {}\n[device.controller]\nname = \"EcoSys controller\"\n\
                 profile = \"ecosys\"\nbus = \"eco\"\nunit = 2\nsetpoint_scale = \"0.1 kW\"\n",
                quoted(&master.path().to_string_lossy())
            );
        }
        text.replace("{url}", &quoted(url))
    }

    pub(super) fn kiln_heats(&self) -> bool {
        self.kiln_heats.load(Relaxed)
    }

    pub(super) async fn run(&self) {
        let started = Instant::now();
        loop {
            tokio::time::sleep(Duration::from_millis(200)).await;
            self.update(started.elapsed());
        }
    }

    fn update(&self, elapsed: Duration) {
        let heats = KILN_HEATS_S.contains(&(elapsed.as_secs() % KILN_CYCLE_S));
        self.kiln_heats.store(heats, Relaxed);
        let wander = |watts: f64| watts * (0.98 + 0.04 * fastrand::f64());
        let workshop_w = wander(300.0) + if heats { KILN_W } else { 0.0 };
        let garage_w = wander(60.0) + self.garage.with(|meter| meter.charging_power_w());
        let barn_w = wander(240.0);
        let outputs = self
            .main
            .with(|meter| meter.outputs())
            .into_iter()
            .zip(OUTPUT_LOADS_W);
        let switched_w: f64 = outputs.filter(|(on, _)| *on).map(|(_, watts)| watts).sum();
        let wallbox_w = self.wallbox.with(|charger| charger.drawn_power_w());
        self.workshop.set_power(workshop_w);
        self.garage.set_power(garage_w);
        self.barn.set_power(barn_w);
        self.main
            .set_power(wander(600.0) + workshop_w + garage_w + barn_w + switched_w + wallbox_w);
    }
}
