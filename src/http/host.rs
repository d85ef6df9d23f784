//! Which names the page answers to.
//!
//! A web site can point a name of its own at 127.0.0.1, and so have a visitor's browser read a
//! loopback port (DNS rebinding). The `Host` header of such a request still holds that name.

use std::net::IpAddr;

use axum::http::uri::Authority;

use super::Settings;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Host {
    Address(IpAddr),
    Name(String),
}

impl Host {
    /// Reads `HOST` or `HOST:PORT`. The port is dropped, because a proxy or tunnel changes it.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        if let Ok(address) = text.parse() {
            return Some(Self::Address(address));
        }
        let authority: Authority = text.parse().ok().filter(|_| !text.contains('@'))?;
        let host = authority.host();
        if let Ok(address) = host.trim_matches(['[', ']']).parse() {
            return Some(Self::Address(address));
        }
        let name = host.trim_end_matches('.').to_ascii_lowercase();
        let allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
        (!name.is_empty() && name.chars().all(allowed)).then_some(Self::Name(name))
    }

    fn is_local(&self) -> bool {
        match self {
            Self::Address(address) => address.to_canonical().is_loopback(),
            Self::Name(name) => name == "localhost",
        }
    }
}

impl Settings {
    /// Whether a request with this `Host` header is answered.
    pub(super) fn admits(&self, header: &str) -> bool {
        let is_open = self.allowed_hosts.is_empty() && !Host::Address(self.listen.ip()).is_local();
        is_open
            || Host::parse(header)
                .is_some_and(|host| host.is_local() || self.allowed_hosts.contains(&host))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_network_listener_admits_any_name_until_some_are_listed() {
        let mut settings = Settings {
            listen: "0.0.0.0:9502".parse().unwrap(),
            allowed_hosts: Vec::new(),
        };
        assert!(settings.admits("other.example:9502"));
        settings.allowed_hosts.extend(Host::parse("energy.example"));
        assert!(!settings.admits("other.example:9502"));
        assert!(settings.admits("energy.example:9502"));
        assert!(settings.admits("localhost:9502"));
    }
}
