//! The task that runs the limiter.

use std::path::Path;
use std::sync::Arc;

use jiff::tz::TimeZone;

use crate::config::limiter::LimiterConfig;
use crate::hub::Hub;

pub(crate) struct Control {}

impl Control {
    /// Adds the `limiter` source, taps and listeners. The devices' sources are in the hub
    /// already, and no task runs yet. `state_dir` is this bridge's own and may not exist yet.
    pub(crate) fn new(
        _config: LimiterConfig,
        _zone: TimeZone,
        _state_dir: &Path,
        _hub: &Arc<Hub>,
    ) -> Self {
        Self {}
    }

    /// Limits until `stop` completes, then applies `on_exit` within a few seconds and saves.
    /// Devices and the broker link keep running until this returns. The future must be `Send`.
    pub(crate) async fn run(self, stop: impl Future<Output = ()> + Send) {
        stop.await;
    }
}
