//! `peakbridge write`.

use super::output::{note, print};
use super::{ConfigFile, Failure, find_device};
use crate::app::Field;
use crate::hub::Hub;
use crate::model::Value;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    file: ConfigFile,
    /// A device of the configuration
    device: String,
    /// One of its settable points
    point: String,
    /// A number, ON or OFF, an option's name, or PRESS
    #[arg(allow_negative_numbers = true)]
    value: String,
}

pub(super) async fn run(args: &Args) -> Result<(), Failure> {
    let config = args.file.load()?;
    let settings = std::slice::from_ref(find_device(&config, &args.device)?);
    let field = Field::idle(&config, settings, &Hub::new());
    let device = field
        .devices
        .first()
        .ok_or(Failure::Usage("the device has no bus".into()))?;
    let name = format!("{}/{}", args.device, args.point);
    let refused = |error| Failure::Usage(format!("{name}: {error}"));
    let index = device.source.settable(&args.point).map_err(refused)?;
    let point = &device.source.points[index];
    let value = point.parse(args.value.as_bytes()).map_err(refused)?;
    point.accepts(&value).map_err(refused)?;
    let outcome = device.write_once(index, &value).await;
    let definition = &device.layout.profile.points[device.layout.profile_index[index]];
    if outcome.is_ok()
        && definition
            .write
            .as_ref()
            .is_some_and(|w| w.rewrite.is_some())
    {
        note(format_args!(
            "warning: {name} is written once; only a running bridge rewrites a command"
        ));
    }
    match outcome.map_err(|error| Failure::Runtime(format!("{name}: {error}")))? {
        Value::Unknown => print(format_args!("{name} done\n")),
        records if !point.has_state() && records.as_text().is_some() => {
            print(format_args!("{records}\n"))
        }
        value => {
            let unit = point
                .unit
                .as_ref()
                .map(|unit| format!(" {unit}"))
                .unwrap_or_default();
            print(format_args!("{name} = {value}{unit}\n"))
        }
    }
}
