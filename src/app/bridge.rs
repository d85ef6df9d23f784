//! Wires buses, devices, the limiter and the broker link together, and stops them in order.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior};

use super::Config;
use crate::device::{self, Device};
use crate::hub::{Hub, Identity, Source};
use crate::limiter::service::Control;
use crate::modbus::{self, Bus};
use crate::model::{BRIDGE, LIMITER};
use crate::model::{Category, Deadband, Kind, Point, Value};
use crate::{ecosys, http, mqtt};

const LOAD_INTERVAL: Duration = Duration::from_secs(10);
const SAVING_PATIENCE: Duration = Duration::from_secs(2);
/// Devices start their polls this far apart, so that hundreds do not all fall due at once.
const STAGGER: Duration = Duration::from_millis(1);

/// Devices on their buses. Dropping it stops every task.
pub(crate) struct Field {
    pub(crate) buses: Vec<Arc<Bus>>,
    pub(crate) devices: Vec<Arc<Device>>,
    pub(crate) tasks: JoinSet<()>,
}

impl Field {
    /// Starts the tasks of the buses that `devices` are on. The devices themselves stay idle.
    pub(crate) fn start(config: &Config, devices: &[device::Settings], hub: &Hub) -> Self {
        let mut field = Self {
            buses: Vec::new(),
            devices: Vec::new(),
            tasks: JoinSet::new(),
        };
        let mut started = HashMap::new();
        for device in devices {
            let Some(settings) = config.buses.iter().find(|bus| bus.name == device.bus) else {
                continue;
            };
            let bus = started.entry(&settings.name).or_insert_with(|| {
                let bus = Bus::new(settings.clone());
                match device.layout.profile.ecosys {
                    true => field
                        .tasks
                        .spawn(ecosys::run(bus.clone(), device.unit, device.master)),
                    false => field.tasks.spawn(modbus::run(bus.clone())),
                };
                field.buses.push(bus.clone());
                bus
            });
            let state_dir = Some(&*config.state_dir);
            field
                .devices
                .push(Device::new(device, bus.clone(), hub, state_dir));
        }
        field
    }
}

pub(crate) struct Bridge {
    pub(crate) hub: Arc<Hub>,
    field: Field,
    foreign: Arc<mqtt::Foreign>,
    control: Option<Control>,
    mqtt: mqtt::Settings,
    http: Option<http::Settings>,
    own: Arc<Source>,
}

impl Bridge {
    pub(crate) fn new(config: Config) -> Self {
        let hub = Hub::new();
        let used =
            |bus: &&modbus::Settings| config.devices.iter().any(|device| device.bus == bus.name);
        let buses: Vec<_> = config.buses.iter().filter(used).cloned().collect();
        let own = own_source(&hub, &config.mqtt.topics.base, &buses);
        let mut field = Field::start(&config, &config.devices, &hub);
        field
            .tasks
            .spawn(report_load(own.clone(), field.buses.clone()));
        let foreign = Arc::<mqtt::Foreign>::default();
        foreign.apply(&config.topics, &hub);
        let control = config
            .limiter
            .map(|limiter| Control::new(limiter, config.zone, &config.state_dir, &hub));
        Self {
            hub,
            field,
            foreign,
            control,
            mqtt: config.mqtt,
            http: config.http,
            own,
        }
    }

    /// Serves the status page for as long as the bridge runs.
    pub(crate) fn serve(&mut self, listener: http::Listener) {
        let load = |bus: &Arc<Bus>| {
            let name = &bus.settings.name;
            Some((name.clone(), self.own.find(&load_point(name))?))
        };
        let snapshot = self.control.as_ref().map(Control::snapshot);
        let status = http::Status {
            base_topic: self.mqtt.topics.base.clone(),
            started: Instant::now(),
            broker: self.mqtt.to_string(),
            connected: self.foreign.connected(),
            own: self.own.clone(),
            buses: self.field.buses.iter().filter_map(load).collect(),
            devices: self
                .field
                .devices
                .iter()
                .map(|device| device.source.clone())
                .collect(),
            limiter: self.hub.source(LIMITER).zip(snapshot),
        };
        self.field.tasks.spawn(listener.serve(status));
    }

    /// Runs until `stop` completes. A task that ends before that is a bug, and ends the bridge,
    /// so that its supervisor starts a whole one.
    pub(crate) async fn run(mut self, stop: impl Future<Output = ()>) -> Result<(), String> {
        if let Some(settings) = self.http.take() {
            let advise = |error| format!("{error}; change listen in [http]");
            self.serve(http::Listener::bind(settings).map_err(advise)?);
        }
        let Self {
            hub,
            mut field,
            foreign,
            control,
            mqtt,
            ..
        } = self;
        for (index, device) in field.devices.iter().enumerate() {
            field
                .tasks
                .spawn(device.clone().run(STAGGER * index as u32));
        }
        let (stop_link, link_stopped) = watch::channel(false);
        let (stop_control, mut control_stopped) = watch::channel(false);
        let (mut link, mut limiter) = (JoinSet::new(), JoinSet::new());
        link.spawn(mqtt::run(mqtt, hub.clone(), foreign, link_stopped));
        if let Some(control) = control {
            limiter.spawn(
                control.run(async move { drop(control_stopped.wait_for(|stop| *stop).await) }),
            );
        }
        let broken = tokio::select! {
            () = stop => None,
            Some(ended) = field.tasks.join_next() => Some(ended),
            Some(ended) = link.join_next() => Some(ended),
            Some(ended) = limiter.join_next() => Some(ended),
        };
        // The limiter's last actions need the buses and the broker.
        stop_control.send_replace(true);
        limiter.join_next().await;
        field.tasks.shutdown().await;
        for source in hub.sources() {
            source.abandon_commands();
        }
        stop_link.send_replace(true);
        link.join_next().await;
        let saving = async {
            for device in &field.devices {
                device.save_counters().await;
            }
        };
        // A disk that hangs must not keep the bridge from stopping.
        let _ = tokio::time::timeout(SAVING_PATIENCE, saving).await;
        match broken {
            None => Ok(()),
            Some(Ok(())) => Err("internal error: a task ended early".into()),
            Some(Err(error)) => Err(format!("internal error: {error}")),
        }
    }
}

fn load_point(bus: &str) -> String {
    format!("bus_{bus}_load")
}

fn own_source(hub: &Hub, base_topic: &str, buses: &[modbus::Settings]) -> Arc<Source> {
    let version = Point {
        category: Category::Diagnostic,
        icon: Some("mdi:tag-outline".into()),
        ..Point::new("version", "Version", Kind::Text)
    };
    let loads = buses.iter().map(|bus| Point {
        category: Category::Diagnostic,
        precision: Some(0),
        icon: Some("mdi:gauge".into()),
        deadband: Some(Deadband {
            absolute: 5.0,
            relative: 0.0,
        }),
        ..Point::measurement(
            &load_point(&bus.name),
            &format!("Bus {} load", bus.name),
            "%",
        )
    });
    let identity = Identity {
        name: BRIDGE.into(),
        label: base_topic.into(),
        manufacturer: Some("peakbridge".into()),
        model: "Modbus bridge".into(),
        details: vec![("sw_version", 0)],
        ..Identity::default()
    };
    let source = hub.add(
        identity,
        [version].into_iter().chain(loads).map(Arc::new).collect(),
    );
    let unknown = (1..source.points.len()).map(|load| (load, Value::Unknown));
    source.set(
        [(0, Value::text(env!("CARGO_PKG_VERSION")))]
            .into_iter()
            .chain(unknown),
    );
    source.set_online(true);
    source
}

/// Publishes the share of time that each bus is busy.
async fn report_load(source: Arc<Source>, buses: Vec<Arc<Bus>>) {
    let points: Vec<_> = buses
        .iter()
        .map(|bus| source.find(&load_point(&bus.settings.name)))
        .collect();
    let mut before = vec![Duration::ZERO; buses.len()];
    let mut since = Instant::now();
    let mut ticks = tokio::time::interval_at(since + Duration::from_secs(2), LOAD_INTERVAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let elapsed = std::mem::replace(&mut since, Instant::now()).elapsed();
        source.set(buses.iter().zip(&points).zip(&mut before).filter_map(
            |((bus, point), before)| {
                let busy = bus.busy() - std::mem::replace(before, bus.busy());
                Some((
                    (*point)?,
                    Value::rounded((100.0 * busy.div_duration_f64(elapsed)).min(100.0), 1),
                ))
            },
        ));
    }
}
