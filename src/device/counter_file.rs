//! Keeps a device's counters from one run to the next, so that a first reading is judged too.
//!
//! Later releases must go on reading this format. A file that is missing or damaged costs only
//! that check, so it is not synced.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fs, io};

use serde::{Deserialize, Serialize};

/// By the names of their points.
pub(super) type Counters = BTreeMap<String, SavedCounter>;

#[derive(Serialize, Deserialize)]
pub(super) struct SavedCounter {
    pub(super) value: f64,
    pub(super) unit: Option<String>,
}

pub(super) struct CounterFile {
    path: PathBuf,
    warned: AtomicBool,
}

impl CounterFile {
    pub(super) fn new(state_dir: &Path, device: &str) -> Self {
        Self {
            path: state_dir.join("counters").join(format!("{device}.json")),
            warned: AtomicBool::new(false),
        }
    }

    pub(super) fn load(&self) -> Option<Counters> {
        serde_json::from_slice(&fs::read(&self.path).ok()?).ok()
    }

    /// Writes on another thread, because a slow disk must not hold up the polls.
    pub(super) async fn save(&self, counters: Counters) {
        let path = self.path.clone();
        let writing = tokio::task::spawn_blocking(move || write(&path, &counters));
        if let Ok(Err(error)) = writing.await {
            let has_warned = self.warned.swap(true, Relaxed);
            if !has_warned {
                tracing::warn!(
                    "cannot write {}: {error}; a false reading just after a restart may pass, so \
                     check state_dir",
                    self.path.display()
                );
            }
        }
    }
}

fn write(path: &Path, counters: &Counters) -> io::Result<()> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let unfinished = path.with_extension("new");
    fs::write(&unfinished, serde_json::to_vec(counters)?)?;
    fs::rename(unfinished, path)
}
