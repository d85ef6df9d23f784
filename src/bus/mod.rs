//! One task owns one link, and runs one transaction at a time. It knows nothing of what
//! values mean.

mod connection;
mod debts;
mod error;
mod guard;
mod link;
mod master;
mod queue;
mod request;
mod sieve;

use std::time::Duration;

pub(crate) use error::Error;
pub(crate) use link::{Link, Parity, Serial, Stream};
pub(crate) use master::run;
pub(crate) use queue::{Bus, Job, Manner, Reply};
pub(crate) use request::{Operation, Request};
pub(crate) use sieve::{Hex, crc};

pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_millis(500);

#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) name: String,
    pub(crate) link: Link,
    /// The adapter hears what it sends.
    pub(crate) echo: bool,
    /// `None` leaves it to each device's profile.
    pub(crate) timeout: Option<Duration>,
    /// Extra quiet between requests.
    pub(crate) pause: Duration,
    /// Quiet after the link is opened. `None` if neither the bus nor a profile on it asks for any.
    pub(crate) connect_delay: Option<Duration>,
}
