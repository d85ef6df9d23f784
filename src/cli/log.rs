//! `peakbridge log`.

use super::output::print;
use super::{ConfigFile, Failure};
use crate::limiter::service::daily_log;

pub(super) fn run(file: &ConfigFile) -> Result<(), Failure> {
    let config = file.load()?;
    if config.limiter.is_none() {
        let name = file.config.display();
        return Err(Failure::Usage(format!(
            "{name} has no [limiter], and only the limiter keeps a log"
        )));
    }
    let days = daily_log::read(&config.state_dir).map_err(Failure::Runtime)?;
    let mut csv = Vec::new();
    daily_log::write_csv(&days, &config.zone, &mut csv)
        .map_err(|error| Failure::Runtime(error.to_string()))?;
    print(format_args!("{}", String::from_utf8_lossy(&csv)))
}
