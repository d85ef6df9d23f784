//! `peakbridge forget`.

use super::output::print;
use super::{ConfigFile, Failure};

pub(super) async fn run(file: &ConfigFile) -> Result<(), Failure> {
    let settings = file.load()?.mqtt;
    let devices = crate::mqtt::forget(&settings)
        .await
        .map_err(Failure::Runtime)?;
    let base = &settings.topics.base;
    if devices.is_empty() {
        return print(format_args!(
            "{settings} holds nothing of a bridge on {base}\n"
        ));
    }
    print(format_args!(
        "removed from {base} on {settings}: {}\n",
        devices.join(", ")
    ))
}
