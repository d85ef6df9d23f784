//! `peakbridge demo`: the real bridge, over real Modbus, in a simulated building.

mod building;
mod view;

use std::any::Any;
use std::net::Ipv4Addr;

use super::Failure;
use super::output::note;
use super::signals::{HangUps, stop_signal};
use crate::app::Bridge;
use crate::app::Config;
use crate::http;
use crate::toml::{Document, Problems};
use building::Building;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Use this broker, as in mqtt://USER:PASSWORD@broker.example:1883, and embed none
    #[arg(long, value_name = "URL")]
    mqtt: Option<String>,
    /// The embedded broker's port on loopback [default: 1883, or any free one if that is taken]
    #[arg(long, value_name = "N")]
    port: Option<u16>,
    /// The status page's port on loopback [default: 9502, or any free one if that is taken]
    #[arg(long, value_name = "N")]
    http_port: Option<u16>,
}

pub(super) async fn run(args: &Args) -> Result<(), Failure> {
    let (stop, mut hang_ups) = (stop_signal()?, HangUps::listen());
    let failed = |error| Failure::Runtime(format!("cannot start the demo: {error}"));
    let (url, _broker) = match &args.mqtt {
        Some(url) => (url.clone(), None),
        None => embedded_broker(args.port).map(|(url, broker)| (url, Some(broker)))?,
    };
    if args.mqtt.is_some() && args.port.is_some() {
        note("warning: --port is for the embedded broker, so it has no effect beside --mqtt");
    }
    let page = status_page(args.http_port)?;
    let building = Building::start().map_err(failed)?;
    let state = tempfile::Builder::new()
        .prefix("peakbridge-demo-")
        .tempdir()
        .map_err(failed)?;
    let configure = |base| {
        let mut config = Config::from_document(&Document::parse(
            "demo",
            &building.configuration(&url, base),
        )?)?;
        config.state_dir = state.path().into();
        config.mqtt.topics.demo = true;
        Ok::<_, Failure>(config)
    };
    let mut config = configure("peakbridge")?;
    // Taking a real bridge's topics would remove its devices from Home Assistant.
    if args.mqtt.is_some()
        && crate::mqtt::is_taken(&config.mqtt)
            .await
            .map_err(Failure::Runtime)?
    {
        config = configure(crate::mqtt::DEMO_BASE)?;
    }
    let heading = format!(
        "peakbridge demo: a simulated building with a kiln. Ctrl-C stops it.\nBroker {}, topics {}/#\nStatus page {}\n\n",
        config.mqtt,
        config.mqtt.topics.base,
        page.url()
    );
    let mut bridge = Bridge::start(config).await.map_err(Failure::Runtime)?;
    let _page = bridge.serve(page);
    let hub = bridge.hub.clone();
    let mut shown = Ok(());
    let show = async {
        tokio::select! {
            biased;
            result = view::run(&hub, &building, &heading) => shown = result,
            () = building.run() => {}
            () = stop => {}
            // The terminal is closed, and the demo still clears up after itself.
            () = hang_ups.next() => {}
        }
    };
    let no_file = || Err(Problems(vec!["the demo has no file to reload".into()]));
    bridge.run(no_file, show).await.map_err(Failure::Runtime)?;
    shown
}

fn status_page(port: Option<u16>) -> Result<http::Listener, Failure> {
    let bind = |port| {
        http::Listener::bind(http::Settings {
            listen: (Ipv4Addr::LOCALHOST, port).into(),
            allowed_hosts: Vec::new(),
        })
    };
    let listener = match port {
        Some(port) => bind(port),
        None => bind(http::DEFAULT_PORT).or_else(|_| bind(0)),
    };
    listener.map_err(|error| Failure::Runtime(format!("{error}; try another --http-port")))
}

/// Gives the broker's URL, and what keeps it running.
#[cfg(feature = "embedded-broker")]
fn embedded_broker(port: Option<u16>) -> Result<(String, Box<dyn Any>), Failure> {
    use crate::simulator::Broker;
    let broker = match port {
        Some(port) => Broker::start(port),
        None => Broker::start(1883).or_else(|_| Broker::start(0)),
    };
    let broker = broker.map_err(|error| {
        Failure::Runtime(format!(
            "cannot start the broker: {error}; try another --port"
        ))
    })?;
    Ok((
        format!("mqtt://127.0.0.1:{}", broker.port()),
        Box::new(broker),
    ))
}

#[cfg(not(feature = "embedded-broker"))]
fn embedded_broker(_: Option<u16>) -> Result<(String, Box<dyn Any>), Failure> {
    Err(Failure::Usage(
        "this build has no embedded broker; give one with --mqtt URL".into(),
    ))
}
