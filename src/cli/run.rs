//! `peakbridge run`.

use std::path::Path;

use super::{ConfigFile, Failure};
use crate::app::Bridge;
use crate::app::Config;

pub(super) async fn run(file: &ConfigFile) -> Result<(), Failure> {
    let stop = stop_signal()?;
    serve(file.load()?, &file.config, stop).await
}

/// Runs the bridge that the file at `path` describes, until `stop` completes.
pub(super) async fn serve(
    config: Config,
    path: &Path,
    stop: impl Future<Output = ()>,
) -> Result<(), Failure> {
    #[cfg(unix)]
    allow_many_links();
    tracing::info!("peakbridge {} starts", env!("CARGO_PKG_VERSION"));
    if config.devices.is_empty() && config.limiter.is_none() {
        tracing::warn!("{} has no device and no limiter", path.display());
    }
    let stop = async {
        tokio::select! {
            () = stop => tracing::info!("stopping"),
            () = supervise() => {}
        }
        #[cfg(unix)]
        let _ = sd_notify::notify(&[sd_notify::NotifyState::Stopping]);
    };
    Bridge::new(config)
        .run(stop)
        .await
        .map_err(Failure::Runtime)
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

/// Listens from now on, and completes at the first SIGTERM or SIGINT.
#[cfg(unix)]
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>, Failure> {
    use tokio::signal::unix::{SignalKind, signal};
    let listen = |kind| {
        signal(kind).map_err(|error| Failure::Runtime(format!("cannot handle signals: {error}")))
    };
    let (mut terminate, mut interrupt) = (
        listen(SignalKind::terminate())?,
        listen(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

#[cfg(not(unix))]
pub(super) fn stop_signal() -> Result<impl Future<Output = ()>, Failure> {
    Ok(async { drop(tokio::signal::ctrl_c().await) })
}
