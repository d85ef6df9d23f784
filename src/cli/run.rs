//! `peakbridge run`.

use std::path::Path;

use super::signals::{HangUps, stop_signal};
use super::{ConfigFile, Failure};
use crate::app::{Bridge, Config, request_reload};
use crate::toml::Problems;

pub(super) async fn run(file: &ConfigFile) -> Result<(), Failure> {
    serve(&file.config, || Config::load(&file.config)).await
}

/// Runs the bridge until SIGTERM or SIGINT. `load` reads the file at `path`, also for each reload.
pub(super) async fn serve(
    path: &Path,
    load: impl Fn() -> Result<Config, Problems>,
) -> Result<(), Failure> {
    let (stop, mut hang_ups) = (stop_signal()?, HangUps::listen());
    let config = load()?;
    #[cfg(unix)]
    allow_many_links();
    tracing::info!("peakbridge {} starts", env!("CARGO_PKG_VERSION"));
    if config.devices.is_empty() && config.limiter.is_none() {
        tracing::warn!("{} has no device and no limiter", path.display());
    }
    let bridge = Bridge::start(config).await.map_err(Failure::Runtime)?;
    let hub = bridge.hub.clone();
    let reload_on_hang_up = async {
        loop {
            hang_ups.next().await;
            request_reload(&hub);
        }
    };
    let stop = async {
        tokio::select! {
            () = stop => tracing::info!("stopping"),
            () = supervise() => {}
            () = reload_on_hang_up => {}
        }
        #[cfg(unix)]
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Stopping]);
    };
    bridge.run(load, stop).await.map_err(Failure::Runtime)
}

/// Each bus takes a descriptor, and the usual soft limit is 1024.
#[cfg(unix)]
fn allow_many_links() {
    use nix::sys::resource::{Resource::RLIMIT_NOFILE, getrlimit, setrlimit};
    let raised = getrlimit(RLIMIT_NOFILE)
        .and_then(|(soft, hard)| setrlimit(RLIMIT_NOFILE, soft.max(hard.min(8192)), hard));
    if let Err(error) = raised {
        tracing::debug!("cannot raise the limit on open files: {error}");
    }
}

/// Tells systemd, if it is listening, that the bridge is ready and that its thread still turns.
/// Ready does not wait for the broker or a device: the limiter works without them.
async fn supervise() {
    #[cfg(unix)]
    {
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Ready]);
        if let Some(limit) = sd_notify::watchdog_enabled() {
            loop {
                let _ = sd_notify::notify(&[sd_notify::NotifyState::Watchdog]);
                tokio::time::sleep(limit / 3).await;
            }
        }
    }
    std::future::pending().await
}
