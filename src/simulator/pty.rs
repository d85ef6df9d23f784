//! A pseudo-terminal that stands in for a serial adapter.

use std::io;
use std::os::fd::AsRawFd;
use std::path::PathBuf;

use nix::fcntl::{FcntlArg, FdFlag, fcntl};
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
        // A child process that inherited an end would keep an unplugged adapter alive.
        for end in [&master, &slave] {
            fcntl(end.as_raw_fd(), FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
        }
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
