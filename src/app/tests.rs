use tokio::runtime::Handle;
use tokio::task::yield_now;

use super::{Bridge, Config};
use crate::toml::Document;

/// Nothing listens on these ports.
fn config(round: usize, state: &std::path::Path) -> Config {
    let text = format!(
        "[bus.b{round}]\ntcp = \"127.0.0.1:1\"\n[device.d{round}]\nprofile = \"evse\"\nunit = 1\n\
         [limiter]\nsetpoint = \"5 kW\"\npower = {{ topic = \"meter/{round}\" }}"
    );
    let config = Config::from_document(&Document::parse("test", &text).unwrap());
    Config {
        state_dir: state.into(),
        ..config.unwrap()
    }
}

#[tokio::test(start_paused = true)]
async fn a_thousand_reloads_leave_no_task_and_no_source_behind() {
    let state = tempfile::tempdir().unwrap();
    let mut bridge = Bridge::start(config(0, state.path())).await.unwrap();
    let tasks = Handle::current().metrics().num_alive_tasks();
    let first_device = std::sync::Arc::downgrade(&bridge.hub.source("d0").unwrap());
    for round in 1..=1000 {
        bridge.apply(config(round, state.path())).await.unwrap();
        yield_now().await;
    }
    bridge.apply(config(0, state.path())).await.unwrap();
    tokio::time::sleep(std::time::Duration::from_secs(10)).await;
    assert_eq!(Handle::current().metrics().num_alive_tasks(), tasks);
    assert_eq!(bridge.hub.sources().len(), 3);
    assert!(first_device.upgrade().is_none());
}
