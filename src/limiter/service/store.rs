//! The limiter's state files.
//!
//! Finished days have a file of their own, so that the one written every minute stays small.

use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::choices::Choices;
use crate::disk;
use crate::limiter::core::{DayRecord, Saved};

/// Every version has a fixture in `tests/fixtures` that must stay readable.
const VERSION: u32 = 1;
const STATE_FILE: &str = "limiter.json";
const LOG_FILE: &str = "limiter-log.json";
/// The state file repeats the newest days, which keeps them in step with the open period.
const RECENT_DAYS: usize = 2;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct State {
    pub(super) choices: Choices,
    pub(super) limiter: Saved,
}

#[derive(Serialize, Deserialize)]
struct Archive {
    days: Vec<DayRecord>,
}

/// What was found at the start.
pub(super) struct Loaded {
    pub(super) state: Option<State>,
    pub(super) days: Vec<DayRecord>,
    /// Files that could not be used, each with why.
    pub(super) damaged: Vec<(PathBuf, String)>,
}

/// Reads the state, changing nothing on disk.
pub(super) fn load(folder: &Path) -> Loaded {
    fn usable<T: DeserializeOwned>(
        path: PathBuf,
        check: impl Fn(&T) -> bool,
        damaged: &mut Vec<(PathBuf, String)>,
    ) -> Option<T> {
        let why = match disk::read(&path, VERSION) {
            Ok(content) if content.as_ref().is_none_or(check) => return content,
            Ok(_) => "it holds impossible values".to_owned(),
            Err(why) => why,
        };
        damaged.push((path, why));
        None
    }
    let mut damaged = Vec::new();
    // The archive is written first, so reading it last misses no day while the bridge runs.
    let state = usable(
        folder.join(STATE_FILE),
        |state: &State| state.limiter.is_plausible(),
        &mut damaged,
    );
    let archive = usable(
        folder.join(LOG_FILE),
        |archive: &Archive| archive.days.iter().all(DayRecord::is_plausible),
        &mut damaged,
    );
    let mut days = archive.map(|archive| archive.days).unwrap_or_default();
    for recent in state.iter().flat_map(|state| &state.limiter.days) {
        days.retain(|day| day.date != recent.date);
        days.push(*recent);
    }
    Loaded {
        state,
        days,
        damaged,
    }
}

/// Writes the state. It blocks on the disk, so it runs on a thread of its own.
pub(super) struct Writer {
    folder: PathBuf,
    /// Files that must be set aside before anything is written.
    damaged: Vec<PathBuf>,
    archived: Vec<DayRecord>,
}

impl Writer {
    pub(super) fn new(folder: &Path, loaded: &Loaded) -> Self {
        let damaged = loaded
            .damaged
            .iter()
            .map(|(path, _)| path.clone())
            .collect();
        Self {
            folder: folder.to_owned(),
            damaged,
            archived: Vec::new(),
        }
    }

    pub(super) fn write(&mut self, state: State) -> Result<(), String> {
        self.try_write(state).map_err(|error| {
            format!(
                "cannot save the state in {}: {error}",
                self.folder.display()
            )
        })
    }

    fn try_write(&mut self, mut state: State) -> io::Result<()> {
        while let Some(path) = self.damaged.last() {
            disk::set_aside(path)?;
            self.damaged.pop();
        }
        let days = &mut state.limiter.days;
        let finished = &days[..days.len().saturating_sub(1)];
        if finished != self.archived {
            let archive = Archive {
                days: finished.to_vec(),
            };
            disk::replace(&self.folder.join(LOG_FILE), VERSION, &archive)?;
            self.archived = archive.days;
        }
        days.drain(..days.len().saturating_sub(RECENT_DAYS));
        disk::replace(&self.folder.join(STATE_FILE), VERSION, &state)
    }
}
