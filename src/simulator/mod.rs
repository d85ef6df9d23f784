//! Simulated devices, for the `demo` command and the tests.
//!
//! The register maps come from the manuals and not from the profiles, because a simulator built
//! from a profile would agree with every mistake in it.
//!
//! ```
//! use peakbridge::simulator::{Ecap, Handle, Server};
//!
//! let meter = Handle::live(Ecap::new());
//! let server = Server::builder().unit(1, &meter).tcp(0)?;
//! meter.set_power(4200.0);
//! assert!(server.address().ip().is_loopback());
//! # Ok::<(), std::io::Error>(())
//! ```

#[cfg(feature = "embedded-broker")]
mod broker;
mod connection;
mod devices;
#[cfg(unix)]
mod ecosys;
mod fault;
mod framing;
mod line;
mod load;
mod model;
mod pdu;
#[cfg(unix)]
mod pty;
mod registers;
mod server;
mod station;
mod worker;

#[cfg(feature = "embedded-broker")]
pub use broker::Broker;
pub use devices::{Bank, Car, Ecap, Evse, IotMeter, IotMeter502, Ranm8, Table};
#[cfg(unix)]
pub use ecosys::{EcoSysCounters, EcoSysMaster, EcoSysOptions, EcoSysWrite};
pub use fault::Fault;
pub use line::Line;
pub use model::{Handle, Model};
pub use pdu::{Reply, Request};
pub use server::{Builder, Server};
pub use station::Logged;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Ignores poisoning, so that one failed assertion does not bury itself under further panics.
fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
