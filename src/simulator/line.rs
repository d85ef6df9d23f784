//! The properties of an RS-485 line that sockets and pseudo-terminals lack.

use std::time::{Duration, Instant};

/// By default the line is ideal: instant, tolerant and free of echo.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Line {
    /// Matters only to `needs_silence` and `paced`.
    pub baud: u32,
    /// 10 for 8N1; 11 with parity or a second stop bit.
    pub bits_per_character: u32,
    /// The master hears everything it sends, whether or not a device is present.
    pub echo: bool,
    /// A request that follows the last frame by less than 3.5 characters is ignored.
    pub needs_silence: bool,
    /// A reply arrives, in one piece, when its last byte would: after the request, the silence
    /// that ends it, and the reply itself have had their time on the wire.
    pub paced: bool,
}

impl Default for Line {
    fn default() -> Self {
        Self {
            baud: 9600,
            bits_per_character: 10,
            echo: false,
            needs_silence: false,
            paced: false,
        }
    }
}

impl Line {
    /// The gap between frames. The specification fixes it above 19200 baud.
    pub(super) fn silence(&self) -> Duration {
        if self.baud > 19_200 {
            Duration::from_micros(1750)
        } else {
            self.character() * 7 / 2
        }
    }

    /// How long this many bytes occupy the line.
    pub(super) fn transmission(&self, bytes: usize) -> Duration {
        if self.paced {
            self.character() * bytes as u32
        } else {
            Duration::ZERO
        }
    }

    /// The least time a device takes to notice that a request has ended.
    pub(super) fn turnaround(&self) -> Duration {
        if self.paced {
            self.silence()
        } else {
            Duration::ZERO
        }
    }

    fn character(&self) -> Duration {
        Duration::from_secs(self.bits_per_character.into()) / self.baud.max(1)
    }
}

/// Tokio's timer can be two characters late at 9600 baud, which would skew a benchmark. The last
/// stretch therefore blocks, which is harmless on a simulator's own thread.
pub(super) async fn wait_until(deadline: Instant) {
    const TIMER_SLACK: Duration = Duration::from_millis(2);
    let remaining = || deadline.saturating_duration_since(Instant::now());
    if let Some(coarse) = remaining().checked_sub(TIMER_SLACK) {
        tokio::time::sleep(coarse).await;
    }
    std::thread::sleep(remaining());
}
