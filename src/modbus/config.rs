//! The `[bus.NAME]` sections.

use std::time::Duration;

use super::{Link, Parity, Serial, Settings};
use crate::net;
use crate::toml::{Field, Table};

const LINKS: [&str; 3] = ["serial", "tcp", "rtu_over_tcp"];
const LINE_KEYS: [&str; 3] = ["baud", "parity", "stop_bits"];
const TIMING_KEYS: [&str; 3] = ["timeout", "pause", "connect_delay"];
pub(crate) const PARITIES: [(&str, Parity); 3] = [
    ("none", Parity::None),
    ("even", Parity::Even),
    ("odd", Parity::Odd),
];

pub(crate) fn read(name: &str, field: &Field<'_>, others: &[Settings]) -> Option<Settings> {
    let table = field.table(&[&LINKS[..], &LINE_KEYS, &TIMING_KEYS, &["echo"]].concat())?;
    let minute = Duration::from_secs(60);
    let timeout = table.duration("timeout", Duration::from_millis(10)..=minute);
    let pause = table
        .duration("pause", Duration::ZERO..=minute)
        .unwrap_or_default();
    let connect_delay = table.duration("connect_delay", Duration::ZERO..=minute);
    let echo = table.flag("echo").unwrap_or(false);
    let link = match LINKS.map(|key| table.get(key)) {
        [Some(path), None, None] => Link::Serial(serial(&table, &path)?),
        [None, Some(tcp), None] => Link::Tcp(address(&tcp, Some(502))?),
        [None, None, Some(gateway)] => Link::RtuOverTcp(address(&gateway, None)?),
        _ => return table.error("a bus needs exactly one of serial, tcp and rtu_over_tcp"),
    };
    if !matches!(link, Link::Serial(_)) {
        for field in LINE_KEYS.iter().filter_map(|key| table.get(key)) {
            field.report("only a serial bus has this; set it on the gateway itself");
        }
    }
    if echo && !link.is_rtu() {
        table.report("echo", "Modbus TCP has no echo");
    }
    // Two masters on one RTU line would take each other's replies.
    let twin = others.iter().find(|other| match (&other.link, &link) {
        (Link::Serial(theirs), Link::Serial(ours)) => theirs.path == ours.path,
        (theirs, ours) => ours.is_rtu() && theirs == ours,
    });
    if let Some(twin) = twin {
        field.report(format!(
            "bus {} has the same line; put all its devices on one bus",
            twin.name
        ));
    }
    Some(Settings {
        name: name.into(),
        link,
        echo,
        timeout,
        pause,
        connect_delay,
    })
}

fn serial(table: &Table<'_>, path: &Field<'_>) -> Option<Serial> {
    let baud = table.integer("baud", 300..=4_000_000).unwrap_or(9600);
    let parity = table.choice("parity", &PARITIES).unwrap_or(Parity::None);
    let stop_bits = table.integer("stop_bits", 1..=2).unwrap_or(1);
    let path = match path.text()? {
        "" => return path.error("expected a port such as \"/dev/ttyUSB0\""),
        windows if windows.starts_with("COM") => windows.into(),
        _ => path.path()?.to_string_lossy().into_owned(),
    };
    Some(Serial {
        path,
        baud,
        parity,
        stop_bits,
    })
}

fn address(field: &Field<'_>, default_port: Option<u16>) -> Option<String> {
    let address = net::host_and_port(field.text()?.trim())
        .and_then(|(host, port)| Some(net::join(host, port.or(default_port)?)));
    address.or_else(|| field.error("expected HOST:PORT, as in \"meter.example:502\""))
}
