//! Writes each event of the log as one line, and never makes the running bridge wait.

use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::Duration;

/// With this many lines unwritten, further ones are dropped and counted.
const BACKLOG: usize = 1000;
const LAST_WORDS_TIME: Duration = Duration::from_secs(1);

pub(super) enum Writer {
    /// For a command that ends by itself, whose output should be whole and in order.
    Direct,
    /// A full pipe or a paused terminal stops only the thread at the other end of the queue.
    Queued {
        queue: mpsc::SyncSender<Entry>,
        dropped: Arc<AtomicUsize>,
    },
}

pub(super) enum Entry {
    Line(String),
    /// Is answered once the lines before it are written.
    Flush(mpsc::Sender<()>),
}

impl Writer {
    pub(super) fn queued() -> io::Result<Self> {
        let (queue, entries) = mpsc::sync_channel(BACKLOG);
        let dropped = Arc::new(AtomicUsize::new(0));
        let count = dropped.clone();
        let thread = std::thread::Builder::new().name("log".into());
        thread.spawn(move || {
            for entry in entries {
                match entry {
                    Entry::Line(line) => print(&line),
                    Entry::Flush(done) => drop(done.send(())),
                }
                if let lines @ 1.. = count.swap(0, Relaxed) {
                    print(&format!("warning: standard error was blocked, and {lines} lines of the log are lost\n"));
                }
            }
        })?;
        Ok(Self::Queued { queue, dropped })
    }

    /// Writes `text` as it is.
    pub(super) fn put(&self, text: String) {
        match self {
            Self::Direct => print(&text),
            Self::Queued { queue, dropped } => {
                if queue.try_send(Entry::Line(text)).is_err() {
                    dropped.fetch_add(1, Relaxed);
                }
            }
        }
    }

    /// Gives what is queued a moment to be written.
    pub(super) fn finish(&self) {
        if let Self::Queued { queue, .. } = self {
            let (done, written) = mpsc::channel();
            let _ = queue.try_send(Entry::Flush(done));
            let _ = written.recv_timeout(LAST_WORDS_TIME);
        }
    }
}

/// The subscriber hands over each event in one piece.
impl Write for &Writer {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        self.put(one_line(&String::from_utf8_lossy(event)));
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn print(text: &str) {
    // There is nowhere left to report this failure.
    let _ = io::stderr().write_all(text.as_bytes());
}

/// Payloads, topics and devices' texts reach the log, and must not be able to start a line there.
/// The subscriber has already escaped their ESC characters, so those that remain are its colours.
fn one_line(event: &str) -> String {
    let mut line = String::with_capacity(event.len());
    for character in event.strip_suffix('\n').unwrap_or(event).chars() {
        let breaks = character.is_control() || matches!(character, '\u{2028}' | '\u{2029}');
        match breaks && character != '\x1b' {
            true => line.extend(character.escape_default()),
            false => line.push(character),
        }
    }
    line + "\n"
}
