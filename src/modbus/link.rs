//! Opening a serial port or a TCP connection.

use std::fmt;
use std::time::Duration;

pub(crate) use tokio_serial::Parity;
use tokio_serial::{SerialStream, StopBits};

use crate::net::{self, Stream};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Link {
    Serial(Serial),
    Tcp(String),
    RtuOverTcp(String),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Serial {
    pub(crate) path: String,
    pub(crate) baud: u32,
    pub(crate) parity: Parity,
    pub(crate) stop_bits: u8,
}

impl Link {
    pub(crate) async fn open(&self) -> Result<Box<dyn Stream>, String> {
        match self {
            Self::Serial(serial) => Ok(Box::new(serial.open()?)),
            Self::Tcp(address) | Self::RtuOverTcp(address) => {
                match net::connect(address, CONNECT_TIMEOUT).await {
                    Ok(stream) => Ok(Box::new(stream)),
                    Err(error) => Err(format!(
                        "cannot connect to {address}: {error}; check the address, and that the \
                         device has Modbus TCP switched on"
                    )),
                }
            }
        }
    }

    /// The port's path, or `HOST:PORT`.
    pub(crate) fn address(&self) -> &str {
        match self {
            Self::Serial(serial) => &serial.path,
            Self::Tcp(address) | Self::RtuOverTcp(address) => address,
        }
    }

    pub(crate) fn is_rtu(&self) -> bool {
        !matches!(self, Self::Tcp(_))
    }

    /// How long `bytes` take on the line; nothing where we do not drive the line.
    pub(crate) fn wire_time(&self, bytes: usize) -> Duration {
        let Self::Serial(serial) = self else {
            return Duration::ZERO;
        };
        let bits = 9 + u32::from(serial.parity != Parity::None) + u32::from(serial.stop_bits);
        Duration::from_secs(bytes as u64) * bits / serial.baud
    }

    /// The silence that ends a frame: 3.5 characters, and 1.75 ms above 19200 baud
    /// (Modbus over Serial Line, 2.5.1.1).
    pub(crate) fn silence(&self) -> Duration {
        match self {
            Self::Serial(_) => (self.wire_time(7) / 2).max(Duration::from_micros(1750)),
            _ => Duration::ZERO,
        }
    }

    pub(super) fn silence_hint(&self) -> &'static str {
        match self {
            Self::Serial(_) => "check the unit, the wiring, the baud rate and the parity",
            Self::Tcp(_) => "check the unit, and whether this is a gateway that needs rtu_over_tcp",
            Self::RtuOverTcp(_) => "check the unit, and the gateway's baud rate and parity",
        }
    }
}

impl Serial {
    fn open(&self) -> Result<SerialStream, String> {
        let stop_bits = if self.stop_bits == 2 {
            StopBits::Two
        } else {
            StopBits::One
        };
        let port = tokio_serial::new(&self.path, self.baud)
            .parity(self.parity)
            .stop_bits(stop_bits);
        SerialStream::open(&port).map_err(|error| {
            let hint = match error.kind {
                _ if !std::path::Path::new(&self.path).exists() => "is the adapter plugged in?",
                tokio_serial::ErrorKind::Io(std::io::ErrorKind::PermissionDenied) => {
                    "add this user to the port's group, usually dialout"
                }
                tokio_serial::ErrorKind::NoDevice => "is another program, or the bridge, using it?",
                _ => "is it a serial port?",
            };
            format!("cannot open {}: {error}; {hint}", self.path)
        })
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(serial) => write!(f, "{} at {} baud", serial.path, serial.baud),
            Self::Tcp(address) | Self::RtuOverTcp(address) => f.write_str(address),
        }
    }
}
