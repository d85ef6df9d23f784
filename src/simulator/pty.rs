//! A pseudo-terminal that stands in for a serial adapter.

use std::io;
use std::path::PathBuf;

use tokio_serial::{SerialPort, SerialStream};

pub(super) struct Pty {
    /// The simulator's end.
    pub master: SerialStream,
    /// Held open, without a lock, because the master reads EIO while no one has this end open.
    pub slave: SerialStream,
    /// What the bridge opens.
    pub path: PathBuf,
}

impl Pty {
    /// Must be called inside a runtime.
    pub fn open() -> io::Result<Self> {
        let (master, slave) = SerialStream::pair()?;
        let name = slave
            .name()
            .ok_or_else(|| io::Error::other("the pseudo-terminal has no name"))?;
        Ok(Self {
            master,
            slave,
            path: name.into(),
        })
    }
}
