//! Offers Home Assistant's entities as points, over its WebSocket API.
//!
//! Discovery is another matter: it goes over MQTT, and `mqtt` has it.

pub(crate) mod config;
mod entities;
mod entity_use;
mod memory;
mod note;
mod session;
mod shedding;
mod socket;
mod state;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use crate::net::{self, Secret};
use crate::tls::Tls;
pub(crate) use entities::Entities;
pub(crate) use entity_use::{EntityUse, EntityUses};
use socket::Failure;

const RETRY: Duration = Duration::from_secs(2);
/// The Supervisor bans nobody, and its refusal may pass.
const SUPERVISOR_RETRY: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Settings {
    host: String,
    port: u16,
    path: String,
    tls: Option<Tls>,
    token: Secret,
    through_supervisor: bool,
}

impl Settings {
    /// An add-on reaches Home Assistant through the Supervisor, with the Supervisor's token.
    pub(crate) fn of_add_on(host: &str, port: u16, token: Secret) -> Self {
        Self {
            host: host.into(),
            port,
            path: "/core/websocket".into(),
            tls: None,
            token,
            through_supervisor: true,
        }
    }
}

impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.through_supervisor {
            true => f.write_str("Home Assistant"),
            false => write!(f, "Home Assistant at {}", net::join(&self.host, self.port)),
        }
    }
}

/// Keeps `entities` up to date and carries out their commands, for ever.
pub(crate) async fn run(settings: Settings, entities: Arc<Entities>) {
    let mut last_fault = String::new();
    loop {
        let failure = match socket::open(&settings).await {
            Ok(socket) => {
                tracing::info!("connected to {settings}");
                last_fault.clear();
                Failure::Away(session::serve(socket, &entities).await)
            }
            Err(failure) => failure,
        };
        let fault = match &failure {
            Failure::Away(why) => format!("{settings} is away: {why}"),
            Failure::Token if settings.through_supervisor => {
                "the Supervisor refuses this add-on's token for Home Assistant".into()
            }
            Failure::Token => format!(
                "{settings} refuses the token; set a long-lived access token in [home_assistant], \
                 then reload"
            ),
        };
        entities.lose_link(&fault);
        if fault != last_fault {
            tracing::warn!("{fault}");
            last_fault = fault;
        }
        match failure {
            Failure::Away(_) => sleep(RETRY).await,
            Failure::Token if settings.through_supervisor => sleep(SUPERVISOR_RETRY).await,
            // Each refusal counts towards a ban of this machine's address.
            Failure::Token => entities.reloaded().await,
        }
    }
}
