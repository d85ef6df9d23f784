//! `peakbridge scan`: finds the devices on one bus, with reads alone.

mod identify;
mod prober;
mod section;

use std::ops::RangeInclusive;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, timeout_at};

use super::output::{count, note, print};
use super::{ConfigFile, Failure};
use crate::app::Config;
use crate::modbus::PARITIES;
use crate::modbus::{self, Link, Parity, Serial};
use crate::model::nearest;
use crate::toml::quantity;
use identify::Examiner;
use prober::{Prober, RECONNECT_TIME};
use section::section;

/// An EcoSys addresses its modules many times in this span.
const LISTEN: Duration = Duration::from_secs(2);
const USUAL_BAUD_RATES: [u32; 7] = [9600, 19200, 2400, 4800, 38400, 57600, 115_200];
/// How many of the units are tried with each line setting.
const UNITS_PER_SETTING: usize = 8;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    file: ConfigFile,
    /// A bus of the configuration
    bus: String,
    /// The units to try, as in 7 or 1-32
    #[arg(long, value_name = "RANGE", default_value = "1-247", value_parser = units)]
    units: RangeInclusive<u8>,
    /// How long to wait for each reply [default: the bus's timeout, else 200ms, or 600ms for Modbus TCP]
    #[arg(long, value_parser = timeout)]
    timeout: Option<Duration>,
    /// On a serial bus, first search the usual baud rates and parities on the lowest eight units
    #[arg(long)]
    try_settings: bool,
}

fn units(text: &str) -> Result<RangeInclusive<u8>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first @ 1..), Ok(last @ ..=247)) if first <= last => Ok(first..=last),
        _ => Err("expected units from 1 to 247, as in 7 or 1-32"),
    }
}

fn timeout(text: &str) -> Result<Duration, String> {
    quantity::duration(text, Duration::from_millis(10)..=Duration::from_secs(60))
}

pub(super) async fn run(args: &Args) -> Result<(), Failure> {
    let config = args.file.load()?;
    let mut settings = chosen_bus(&config, args)?;
    require_quiet(&settings.link).await?;
    let bar = ProgressBar::new(0);
    if let Ok(style) = ProgressStyle::with_template("{msg} {wide_bar} {pos}/{len}, {eta} left") {
        bar.set_style(style);
    }
    let scanned = async {
        if args.try_settings {
            settings = search_settings(&settings, args, &bar).await?;
        }
        scan(&config, settings, args, &bar).await
    };
    let found = scanned.await;
    bar.finish_and_clear();
    match found? {
        0 => Err(Failure::Runtime(format!(
            "nothing answers on bus {}; check the wiring, and try --try-settings or a longer --timeout",
            args.bus
        ))),
        found => {
            note(format_args!(
                "found {}; add the lines above to {}",
                count(found, "device", "devices"),
                args.file.config.display()
            ));
            Ok(())
        }
    }
}

fn chosen_bus(config: &Config, args: &Args) -> Result<modbus::Settings, Failure> {
    let name = &args.bus;
    let Some(bus) = config.buses.iter().find(|bus| bus.name == *name) else {
        let hint = nearest(name, config.buses.iter().map(|bus| &*bus.name));
        return Err(Failure::Usage(format!(
            "there is no [bus.{name}] in the configuration{hint}"
        )));
    };
    if config
        .devices
        .iter()
        .any(|device| device.bus == *name && device.layout.profile.ecosys)
    {
        return Err(Failure::Usage(format!(
            "an EcoSys is the master of bus {name}, so nothing may be sent there"
        )));
    }
    if args.try_settings && !matches!(bus.link, Link::Serial(_)) {
        return Err(Failure::Usage("--try-settings is for a serial bus".into()));
    }
    let usual = Duration::from_millis(if bus.link.is_rtu() { 200 } else { 600 });
    Ok(modbus::Settings {
        timeout: args.timeout.or(bus.timeout).or(Some(usual)),
        ..bus.clone()
    })
}

/// Listens first, because a line with traffic has a master already, perhaps an EcoSys.
async fn require_quiet(link: &Link) -> Result<(), Failure> {
    if !link.is_rtu() {
        return Ok(());
    }
    let mut stream = link.open().await.map_err(Failure::Runtime)?;
    let (started, mut heard, mut buffer) = (Instant::now(), 0, [0; 512]);
    while let Ok(Ok(count @ 1..)) = timeout_at(started + LISTEN, stream.read(&mut buffer)).await {
        // What comes at once lay in the adapter's buffer, and a few bytes are a glitch.
        heard += if started.elapsed() > LISTEN / 20 {
            count
        } else {
            0
        };
        if heard >= 8 {
            return Err(Failure::Runtime(format!(
                "another master, perhaps an EcoSys, is speaking on {link}, so nothing was sent"
            )));
        }
    }
    drop(stream);
    if let Link::RtuOverTcp(_) = link {
        tokio::time::sleep(RECONNECT_TIME).await;
    }
    Ok(())
}

async fn search_settings(
    given: &modbus::Settings,
    args: &Args,
    bar: &ProgressBar,
) -> Result<modbus::Settings, Failure> {
    let Link::Serial(configured) = &given.link else {
        return Ok(given.clone());
    };
    let usual = USUAL_BAUD_RATES.into_iter().flat_map(|baud| {
        [Parity::None, Parity::Even, Parity::Odd].map(|parity| Serial {
            baud,
            parity,
            ..configured.clone()
        })
    });
    let lines: Vec<Serial> = [configured.clone()]
        .into_iter()
        .chain(usual.filter(|line| line != configured))
        .collect();
    let units: Vec<u8> = args.units.clone().take(UNITS_PER_SETTING).collect();
    bar.set_length(lines.len() as u64);
    for line in lines {
        let parity = PARITIES
            .iter()
            .find(|(_, parity)| *parity == line.parity)
            .map_or("", |(name, _)| name);
        let keys = format!("baud = {} and parity = \"{parity}\"", line.baud);
        bar.set_message(keys.clone());
        let settings = modbus::Settings {
            link: Link::Serial(line),
            ..given.clone()
        };
        let prober = Prober::new(settings.clone());
        let answering = prober.answering(&units).await;
        prober.close().await;
        if !answering?.is_empty() {
            if settings.link != given.link {
                bar.suspend(|| print(format_args!("\n# In [bus.{}], set {keys}.\n", given.name)))?;
            }
            return Ok(settings);
        }
        bar.inc(1);
    }
    Err(Failure::Runtime(format!(
        "units {} to {} answer at none of the usual settings; check the wiring, or give other --units",
        units[0],
        units[units.len() - 1]
    )))
}

/// Prints each device as it is found, so that an interrupted scan is of use too.
async fn scan(
    config: &Config,
    settings: modbus::Settings,
    args: &Args,
    bar: &ProgressBar,
) -> Result<usize, Failure> {
    let (link, models) = (settings.link.clone(), identify::models()?);
    let prober = Prober::new(settings);
    let (mut found, mut taken) = (0, Vec::new());
    // One lost reply must not hide a device, so the silent units are asked once more at the end.
    for pass in ["scanning", "asking the silent units again on"] {
        let units: Vec<u8> = args.units.clone().filter(|n| !taken.contains(n)).collect();
        bar.reset();
        bar.set_length(units.len() as u64);
        bar.set_message(format!("{pass} {link}"));
        // While one silent unit is given time for a late reply, the next is asked.
        for group in units.chunks(4) {
            for probe in prober.answering(group).await? {
                let unit = probe.unit;
                if taken.contains(&unit) {
                    continue;
                }
                let examiner = Examiner {
                    bus: &prober.bus,
                    models: &models,
                    found: probe,
                };
                let identity = examiner.identify().await;
                found += 1;
                taken.push(unit);
                taken.extend(identity.best.iter().flat_map(|model| model.units(unit)));
                bar.suspend(|| print(section(config, &args.bus, unit, &identity)))?;
                if prober.answers_every_unit(unit).await? {
                    return Ok(found);
                }
            }
            bar.inc(group.len() as u64);
        }
    }
    Ok(found)
}
