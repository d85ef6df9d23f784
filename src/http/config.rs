//! The `[http]` section.

use std::net::{Ipv4Addr, SocketAddr};

use super::{DEFAULT_PORT, Host, Settings};
use crate::toml::{Field, Table};

pub(crate) fn read(root: &Table<'_>) -> Option<Settings> {
    let table = root.get("http")?.table(&["listen", "allowed_hosts"])?;
    let listen = match table.get("listen") {
        Some(field) => listen(&field),
        None => Some(loopback(DEFAULT_PORT)),
    };
    let allowed_hosts = table.get("allowed_hosts").map(|field| hosts(&field));
    Some(Settings {
        listen: listen?,
        allowed_hosts: allowed_hosts.unwrap_or_default(),
    })
}

fn loopback(port: u16) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, port).into()
}

fn listen(field: &Field<'_>) -> Option<SocketAddr> {
    if !field.is_text() {
        return field.integer(1..=u16::MAX).map(loopback);
    }
    let text = field.text()?.trim();
    let port = text.strip_prefix("localhost:").unwrap_or(text);
    let address = port.parse().map(loopback).ok().or(text.parse().ok());
    address.filter(|address| address.port() != 0).or_else(|| {
        field.error(format!(
            "expected a port, or an IP address with a port: {DEFAULT_PORT} for this machine \
             alone, \"0.0.0.0:{DEFAULT_PORT}\" for the whole network"
        ))
    })
}

/// Commas separate names too, because an environment variable cannot hold a list.
fn hosts(field: &Field<'_>) -> Vec<Host> {
    let items = field.list();
    let texts = items.iter().filter_map(Field::text);
    let names = texts.flat_map(|text| text.split(',')).map(str::trim);
    let host = |name| {
        Host::parse(name).or_else(|| {
            field.error(
                "expected names or addresses such as \"energy.example\", without http://, a \
                 path or a wildcard",
            )
        })
    };
    names
        .filter(|name| !name.is_empty())
        .filter_map(host)
        .collect()
}
