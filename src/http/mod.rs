//! The status page, `/healthz` and `/metrics`. It only looks, and only when it is asked.

pub(crate) mod config;
mod health;
mod host;
mod listener;
mod metrics;
mod page;
mod routes;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::sync::watch;
use tokio::time::Instant;

use crate::hub::Source;
use crate::limiter::service::Snapshot;
use crate::model::{MODBUS_ERRORS, RESPONSE_TIME};
pub(crate) use host::Host;
pub(crate) use listener::Listener;

pub(crate) const DEFAULT_PORT: u16 = 9502;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    pub(crate) listen: SocketAddr,
    /// The names by which the page may be asked for, besides this machine's own.
    pub(crate) allowed_hosts: Vec<Host>,
}

/// The present [`Status`], which a reload replaces. It is set before anything is served.
pub(crate) type Present = watch::Receiver<Option<Arc<Status>>>;

/// All that a request can see. It holds no settings, and so no password.
pub(crate) struct Status {
    pub(crate) base_topic: String,
    pub(crate) started: Instant,
    /// The broker's URL without its login.
    pub(crate) broker: String,
    pub(crate) connected: watch::Receiver<bool>,
    /// The bridge's own points.
    pub(crate) own: Arc<Source>,
    /// Each bus's name, and the point of `own` that holds its load.
    pub(crate) buses: Vec<(String, usize)>,
    pub(crate) devices: Vec<Arc<Source>>,
    pub(crate) limiter: Option<(Arc<Source>, watch::Receiver<Snapshot>)>,
}

impl Status {
    fn is_connected(&self) -> bool {
        *self.connected.borrow()
    }

    /// The buses whose load has been measured, with that load in per cent.
    fn bus_loads(&self) -> impl Iterator<Item = (&str, f64)> {
        self.buses
            .iter()
            .filter_map(|(name, point)| Some((&**name, self.own.value(*point)?.as_number()?)))
    }

    /// The devices that answer, or those that have failed to. A starting one is neither.
    fn devices_that_are(&self, online: bool) -> impl Iterator<Item = &Arc<Source>> {
        let devices = self.devices.iter();
        devices.filter(move |device| device.online() == Some(online))
    }
}

fn error_count(device: &Source) -> f64 {
    let errors = device.find(MODBUS_ERRORS).and_then(|at| device.value(at));
    errors.and_then(|errors| errors.as_number()).unwrap_or(0.0)
}

/// Unknown while the device does not answer.
fn response_ms(device: &Source) -> Option<f64> {
    let time = device.value(device.find(RESPONSE_TIME)?)?;
    time.as_number().filter(|_| is_online(device))
}

/// Whether the source's values are present ones. It keeps its last while it is offline.
fn is_online(source: &Source) -> bool {
    source.online() == Some(true)
}
