//! `peakbridge add-on`: `run`, as Home Assistant's Supervisor starts it.

use std::path::PathBuf;

use serde::Deserialize;
use tracing::level_filters::LevelFilter;

use super::Failure;
use super::run::serve;
use crate::app::{AddOn, Config};
use crate::home_assistant;
use crate::mqtt::Supervisor;
use crate::net::{self, Secret};
use crate::toml::read_text;

const STARTER: &str = include_str!("../../deploy/peakbridge.toml");

#[derive(clap::Args)]
pub(super) struct Args {
    /// Holds peakbridge.toml
    config_folder: PathBuf,
    /// Holds the add-on's options.json, and gets the state
    data_folder: PathBuf,
    /// The Supervisor's URL
    supervisor: String,
}

/// Those of `deploy/home-assistant/config.yaml`.
#[derive(Deserialize)]
struct Options {
    supervisor_broker: bool,
    log_level: String,
}

impl Args {
    fn options(&self) -> Result<Options, Failure> {
        let path = self.data_folder.join("options.json");
        let text = read_text(&path);
        let options = text.and_then(|text| serde_json::from_str(&text).map_err(|e| e.to_string()));
        options.map_err(|error| Failure::Usage(format!("{}: {error}", path.display())))
    }

    pub(super) fn log_level(&self) -> Option<LevelFilter> {
        self.options().ok()?.log_level.parse().ok()
    }

    fn add_on(&self, options: &Options) -> Result<AddOn, Failure> {
        let token = std::env::var("SUPERVISOR_TOKEN")
            .map_err(|_| Failure::Usage("only the Supervisor can start this add-on".into()))?;
        let address = self.supervisor.strip_prefix("http://");
        let (host, port) = address
            .and_then(net::host_and_port)
            .ok_or(Failure::Usage("the Supervisor's URL is http://HOST".into()))?;
        let (port, token) = (port.unwrap_or(80), Secret(token));
        Ok(AddOn {
            broker: options.supervisor_broker.then(|| Supervisor {
                address: net::join(host, port),
                token: token.clone(),
            }),
            home_assistant: home_assistant::Settings::of_add_on(host, port, token),
        })
    }
}

pub(super) async fn run(args: &Args) -> Result<(), Failure> {
    let options = args.options()?;
    let path = args.config_folder.join("peakbridge.toml");
    if !path.exists() {
        let failed = |error| Failure::Runtime(format!("cannot write {}: {error}", path.display()));
        std::fs::write(&path, STARTER).map_err(failed)?;
        tracing::warn!(
            "wrote peakbridge.toml to the add-on's configuration folder; edit it, then reload or restart"
        );
    }
    let add_on = args.add_on(&options)?;
    let load = || {
        let mut config = Config::load_for(&add_on, &path)?;
        // The starter stands in for a file that has gone missing too, which must not cost the devices.
        config.mqtt.keeps_old_devices = read_text(&path).is_ok_and(|text| text == STARTER);
        config.state_dir = args.data_folder.join("state");
        Ok(config)
    };
    serve(&path, load).await
}
