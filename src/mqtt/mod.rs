//! The broker link: states out, commands in, and Home Assistant discovery.
//!
//! Only this module knows topics. It uses rumqttc's packet codec on a socket of its own, because
//! rumqttc's event loop makes one TCP write per message and drops the link on an oversized one.

mod announcer;
mod commands;
mod connection;
mod discovery;
mod inventory;
mod publisher;
mod retained;
mod session;
mod tls;
mod topics;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::Instant;

use crate::hub::Hub;
use connection::Connection;
pub(crate) use retained::{forget, is_taken};
use session::Session;
pub(crate) use tls::Tls;
pub(crate) use topics::{BRIDGE, Topics, escape};

const FIRST_RETRY: Duration = Duration::from_millis(500);
const LAST_RETRY: Duration = Duration::from_secs(10);
/// A connection that lasted this long was not refused or taken over.
const STABLE: Duration = Duration::from_secs(30);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) tls: Option<Tls>,
    pub(crate) login: Option<(String, Secret)>,
    pub(crate) client_id: String,
    pub(crate) topics: Topics,
    /// Tells a later demo that it may take these topics over.
    pub(crate) demo: bool,
}

/// Text that must not reach a log.
#[derive(Clone, Default)]
pub(crate) struct Secret(pub(crate) String);

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(secret)")
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls.is_some() { "mqtts" } else { "mqtt" };
        write!(f, "{scheme}://{}", crate::net::join(&self.host, self.port))
    }
}

/// Keeps the hub on the broker until `stop` turns true, then says goodbye.
pub(crate) async fn run(settings: Settings, hub: Arc<Hub>, mut stop: watch::Receiver<bool>) {
    let mut retry = FIRST_RETRY;
    let mut last_complaint = String::new();
    loop {
        let will = Some(settings.topics.availability(BRIDGE));
        let connected = tokio::select! {
            connected = Connection::open(&settings, &settings.client_id, will) => connected,
            _ = stop.wait_for(|stop| *stop) => return,
        };
        let complaint = match connected {
            Err(error) => format!("cannot connect to the broker {settings}: {error}"),
            Ok(connection) => {
                tracing::info!("connected to the broker {settings}");
                let since = Instant::now();
                let ended = Session::new(&settings, &hub, connection)
                    .run(&mut stop)
                    .await;
                hub.outside.set_connected(false);
                let Err(error) = ended else {
                    return;
                };
                last_complaint.clear();
                if since.elapsed() > STABLE {
                    retry = FIRST_RETRY;
                    format!("lost the broker {settings}: {error}")
                } else {
                    format!(
                        "lost the broker {settings} soon after connecting: {error}. If this repeats, \
                         another bridge has the same client id ({}); give each its own base_topic",
                        settings.client_id
                    )
                }
            }
        };
        if complaint != last_complaint {
            tracing::warn!("{complaint}");
            last_complaint = complaint;
        }
        if tokio::time::timeout(retry, stop.wait_for(|stop| *stop))
            .await
            .is_ok()
        {
            return;
        }
        retry = (2 * retry).min(LAST_RETRY);
    }
}
