//! The demo in the terminal: a live screen, or plain lines when the output is not a terminal.

use std::collections::VecDeque;
use std::io::IsTerminal;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::building::{Building, KILN_W};
use crate::cli::Failure;
use crate::cli::output::{print, table};
use crate::hub::{Hub, Source};
use crate::model::{Value, lock};

const BAR_WIDTH: usize = 44;
const EVENTS_SHOWN: usize = 5;

pub(super) async fn run(hub: &Hub, building: &Building, heading: &str) -> Result<(), Failure> {
    let limiter = hub
        .source("limiter")
        .ok_or(Failure::Runtime("the demo has no limiter".into()))?;
    let news = Arc::new(Mutex::new(Vec::new()));
    let _subscription = limiter.find("last_action").map(|point| {
        let news = news.clone();
        limiter.subscribe(point, move |action| {
            lock(&news).extend(action.as_text().map(String::from))
        })
    });
    let live = std::io::stdout().is_terminal() && std::env::var("TERM").as_deref() != Ok("dumb");
    print(if live { "\x1b[2J" } else { heading })?;
    let (mut events, mut kiln) = (VecDeque::new(), false);
    loop {
        let mut news = std::mem::take(&mut *lock(&news));
        if std::mem::replace(&mut kiln, building.kiln_heats()) != kiln {
            news.insert(
                0,
                match kiln {
                    true => format!("the kiln starts, and takes {} kW", KILN_W / 1e3),
                    false => "the kiln stops".into(),
                },
            );
        }
        for text in news {
            let line = format!("{}  {text}\n", jiff::ZonedDateTime::now().strftime("%T"));
            if !live {
                print(&line)?;
            }
            events.push_back(line);
        }
        events.drain(..events.len().saturating_sub(EVENTS_SHOWN));
        if live {
            let events: String = events.iter().map(String::as_str).collect();
            let screen = format!("{heading}{}\n{}\n{events}", limits(&limiter), devices(hub));
            // Long lines are cut rather than wrapped, so that the screen never scrolls.
            print(format_args!(
                "\x1b[?7l\x1b[H{}\x1b[J\x1b[?7h",
                screen.replace('\n', "\x1b[K\n")
            ))?;
        }
        tokio::time::sleep(Duration::from_millis(250)).await;
    }
}

fn value(source: &Source, point: &str) -> Value {
    source
        .find(point)
        .and_then(|point| source.value(point))
        .unwrap_or_default()
}

fn kilowatts(value: &Value) -> String {
    value
        .as_number()
        .map_or("-".into(), |watts| format!("{:.1} kW", watts / 1e3))
}

fn limits(limiter: &Source) -> String {
    let setpoint = value(limiter, "active_setpoint");
    let bar = |label: &str, point| {
        let power = value(limiter, point);
        let share = power
            .as_number()
            .zip(setpoint.as_number())
            .map_or(0.0, |(power, limit)| power / limit);
        // The set point stands in the middle.
        let filled = (share * BAR_WIDTH as f64 / 2.0).round() as usize;
        let cell = |at| match at {
            _ if at == BAR_WIDTH / 2 => '|',
            _ if at < filled => '█',
            _ => '·',
        };
        [
            label.into(),
            kilowatts(&power),
            (0..BAR_WIDTH).map(cell).collect(),
        ]
    };
    let bars = [
        bar("Power now", "power"),
        bar("Period average", "period_average"),
    ];
    let load = |name: &str| {
        let state = match (
            value(limiter, &format!("{name}_released")),
            value(limiter, &format!("{name}_current")),
        ) {
            (Value::Flag(true), Value::Number(amperes)) => format!("{amperes} A"),
            (Value::Flag(true), _) => "on".into(),
            (Value::Flag(false), _) => "SHED".into(),
            _ => "-".into(),
        };
        let reason = value(limiter, &format!("{name}_reason"));
        [
            format!("{name:14}"),
            format!("{state:7}"),
            reason.as_text().unwrap_or_default().into(),
        ]
    };
    let bars = bars.map(|[label, power, bar]: [String; 3]| [label, format!("{power:>7}"), bar]);
    let loads = ["boiler", "heater", "car"].map(load);
    format!(
        "{}{:34}set point {}\n{}",
        table(&bars, &[]),
        "",
        kilowatts(&setpoint),
        table(&loads, &[])
    )
}

/// Two devices a line.
fn devices(hub: &Hub) -> String {
    let describe = |source: &Arc<Source>| {
        let state = match (
            source.online(),
            value(source, "vehicle_state"),
            value(source, "setpoint_tariff_1"),
        ) {
            (None, ..) => "starting".into(),
            (Some(false), ..) => "offline".into(),
            (_, Value::Text(state), _) => state.to_string(),
            (_, _, setpoint @ Value::Number(_)) => format!("set to {}", kilowatts(&setpoint)),
            _ => kilowatts(&value(source, "power_total")),
        };
        let model = source.identity.model.rsplit(' ').next().unwrap_or_default();
        [
            format!("{} ({model})", source.identity.name),
            format!("{state:10}"),
        ]
    };
    let sources = hub.sources();
    let real = sources
        .iter()
        .filter(|source| !["bridge", "limiter"].contains(&&*source.identity.name));
    let cells: Vec<String> = real.flat_map(describe).collect();
    let row =
        |cells: &[String]| std::array::from_fn(|at| cells.get(at).cloned().unwrap_or_default());
    table(&cells.chunks(4).map(row).collect::<Vec<[String; 4]>>(), &[])
}
