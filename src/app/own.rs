//! The bridge as a device: its version, the load on its buses, and the reload button.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior, interval_at};

use crate::hub::{Hub, Identity, Source};
use crate::modbus::Bus;
use crate::model::{BRIDGE, Category, Deadband, Kind, Point, Value};

const LOAD_INTERVAL: Duration = Duration::from_secs(10);
/// Indices of points. The buses' loads follow these two.
const VERSION: usize = 0;
const RELOAD: usize = 1;
pub(super) const FIRST_LOAD: usize = 2;

/// Puts the source into the hub, or brings it up to date there.
pub(super) fn renew(hub: &Hub, base_topic: &str, buses: &[Arc<Bus>]) -> Arc<Source> {
    let version = Point {
        category: Category::Diagnostic,
        icon: Some("mdi:tag-outline".into()),
        ..Point::new("version", "Version", Kind::Text)
    };
    let reload = Point {
        settable: true,
        category: Category::Config,
        icon: Some("mdi:reload".into()),
        ..Point::new("reload", "Reload configuration", Kind::Button)
    };
    let loads = buses.iter().map(|bus| load_point(&bus.settings.name));
    let identity = Identity {
        name: BRIDGE.into(),
        label: base_topic.into(),
        manufacturer: Some("peakbridge".into()),
        model: "Modbus bridge".into(),
        details: vec![("sw_version", VERSION)],
        ..Identity::default()
    };
    let points = [version, reload].into_iter().chain(loads).map(Arc::new);
    let source = hub.renew(identity, points.collect());
    source.set([(VERSION, Value::text(env!("CARGO_PKG_VERSION")))]);
    for load in FIRST_LOAD..source.points.len() {
        source.set([(load, source.value(load).unwrap_or(Value::Unknown))]);
    }
    source.set_online(true);
    source
}

fn load_point(bus: &str) -> Point {
    let (name, label) = (format!("bus_{bus}_load"), format!("Bus {bus} load"));
    Point {
        category: Category::Diagnostic,
        precision: Some(0),
        icon: Some("mdi:gauge".into()),
        deadband: Some(Deadband {
            absolute: 5.0,
            relative: 0.0,
        }),
        ..Point::measurement(&name, &label, "%")
    }
}

/// Presses the reload button. The outcome goes to the log.
pub(crate) fn request_reload(hub: &Hub) {
    if let Some(source) = hub.source(BRIDGE) {
        source.submit(RELOAD, Value::Unknown, drop);
    }
}

/// Publishes the share of time that each bus is busy.
pub(super) async fn report_load(source: Arc<Source>, buses: Vec<Arc<Bus>>) {
    let mut before: Vec<Duration> = buses.iter().map(|bus| bus.busy()).collect();
    let mut since = Instant::now();
    let mut ticks = interval_at(since + Duration::from_secs(2), LOAD_INTERVAL);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        ticks.tick().await;
        let elapsed = since.elapsed();
        since = Instant::now();
        for (index, bus) in buses.iter().enumerate() {
            let share = (bus.busy() - before[index]).div_duration_f64(elapsed);
            before[index] = bus.busy();
            let percent = Value::rounded((100.0 * share).min(100.0), 1);
            source.set([(FIRST_LOAD + index, percent)]);
        }
    }
}
