//! Keeps a device's counters from one run to the next, so that a first reading is judged too.
//!
//! Later releases must go on reading this format. A file that is missing or damaged costs only
//! that check, so it is neither synced nor reported.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fs, io};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// By the names of their points.
pub(super) type Counters = BTreeMap<String, f64>;

#[derive(Serialize, Deserialize)]
struct Saved {
    time: Timestamp,
    counters: Counters,
}

#[derive(Clone)]
pub(super) struct CounterFile(PathBuf);

impl CounterFile {
    pub(super) fn new(state_dir: &Path, device: &str) -> Self {
        Self(state_dir.join("counters").join(format!("{device}.json")))
    }

    /// Gives the counters and their age.
    pub(super) fn load(&self) -> Option<(Counters, Duration)> {
        let saved: Saved = serde_json::from_slice(&fs::read(&self.0).ok()?).ok()?;
        let age = Timestamp::now().duration_since(saved.time);
        Some((saved.counters, age.try_into().unwrap_or_default()))
    }

    /// Writes on another thread, because a slow disk must not hold up the polls.
    pub(super) async fn save(&self, counters: Counters) {
        let (file, time) = (self.clone(), Timestamp::now());
        let writing = tokio::task::spawn_blocking(move || file.write(&Saved { time, counters }));
        if let Ok(Err(error)) = writing.await {
            tracing::debug!("cannot write {}: {error}", self.0.display());
        }
    }

    fn write(&self, saved: &Saved) -> io::Result<()> {
        self.0.parent().map_or(Ok(()), fs::create_dir_all)?;
        let unfinished = self.0.with_extension("new");
        fs::write(&unfinished, serde_json::to_vec(saved)?)?;
        fs::rename(unfinished, &self.0)
    }
}
