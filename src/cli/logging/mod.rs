//! The log, on standard error.

mod writer;

use std::io::IsTerminal;
use std::sync::Arc;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

use super::Failure;
use writer::Writer;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Log more. PEAKBRIDGE_LOG sets the level too: error, warn, info or debug
    #[arg(short, long, global = true)]
    verbose: bool,
    /// Log every Modbus frame, as PEAKBRIDGE_LOG=frames does
    #[arg(long, global = true)]
    trace_frames: bool,
}

/// Standard error, behind a queue if the command runs until it is stopped.
pub(super) struct Log(Arc<Writer>);

impl Log {
    pub(super) fn new(keeps_running: bool) -> Self {
        let queued = keeps_running.then(Writer::queued).and_then(Result::ok);
        Self(Arc::new(queued.unwrap_or(Writer::Direct)))
    }

    /// Writes what is queued, and then the error that ends the program, if any.
    pub(super) fn finish(self, error: Option<&str>) {
        if let Some(error) = error {
            self.0.put(format!("error: {error}\n"));
        }
        self.0.finish();
    }
}

/// `level` applies unless the user asks for another.
pub(super) fn start(args: &Args, mut level: LevelFilter, log: &Log) -> Result<(), Failure> {
    let mut frames = args.trace_frames;
    let variable = std::env::var("PEAKBRIDGE_LOG").unwrap_or_default();
    for word in variable
        .split(',')
        .map(str::trim)
        .filter(|word| !word.is_empty())
    {
        match word.parse() {
            _ if word == "frames" => frames = true,
            Ok(given) => level = given,
            Err(_) => {
                let message =
                    format!("PEAKBRIDGE_LOG: {word:?} is not error, warn, info, debug or frames");
                return Err(Failure::Usage(message));
            }
        }
    }
    let frames = frames || level == LevelFilter::TRACE;
    let targets = Targets::new()
        .with_target(
            "peakbridge",
            if args.verbose {
                LevelFilter::DEBUG
            } else {
                level
            },
        )
        .with_target(
            "frames",
            if frames {
                LevelFilter::TRACE
            } else {
                LevelFilter::OFF
            },
        );
    let colours = std::io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let format = tracing_subscriber::fmt::layer()
        .with_writer(log.0.clone())
        .with_target(false)
        .with_ansi(colours)
        .log_internal_errors(false);
    // The journal has its own time stamps.
    let format = match std::env::var_os("JOURNAL_STREAM").filter(|_| !colours) {
        Some(_) => format.without_time().boxed(),
        None => format.boxed(),
    };
    tracing_subscriber::registry()
        .with(format)
        .with(targets)
        .init();
    Ok(())
}
