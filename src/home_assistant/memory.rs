//! What the shed thermostats and numbers had before. It is on disk before they are shed, so that
//! they get it back after a crash too.
//!
//! Later releases must go on reading this format.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::{Instant, timeout};

use super::shedding::Change;
use super::state::EntityState;
use crate::disk;
use crate::model::lock;

const FILE: &str = "entities.json";
const VERSION: u32 = 1;
/// A shed does not wait longer for the disk.
const DISK_PATIENCE: Duration = Duration::from_secs(2);
/// A thermostat behind a cloud may take minutes to follow, and show old states meanwhile. Only
/// after this long in another state has the owner surely changed it.
const LATEST_FOLLOWING: Duration = Duration::from_secs(600);

#[derive(Default, Serialize, Deserialize)]
struct Saved {
    entities: BTreeMap<String, Change>,
}

/// Without a folder, nothing is read or written.
#[derive(Default)]
pub(super) struct Memory {
    path: Option<PathBuf>,
    notes: Mutex<Notes>,
    /// Held while the file is written, so that an older content cannot follow a newer.
    writing: Mutex<()>,
}

#[derive(Default)]
struct Notes {
    by_entity: BTreeMap<String, Note>,
    unsaved: bool,
    error: Option<String>,
}

struct Note {
    change: Change,
    /// The limiter has asked for the old setting.
    restoring: bool,
    other_state_since: Option<Instant>,
}

impl Note {
    fn new(change: Change) -> Self {
        Self {
            change,
            restoring: false,
            other_state_since: None,
        }
    }
}

impl Memory {
    pub(super) fn load(state_dir: &Path) -> Self {
        let path = state_dir.join(FILE);
        let saved: Option<Saved> = disk::read(&path, VERSION).unwrap_or_else(|why| {
            tracing::error!(
                "cannot use {}: {why}; check that no thermostat is left off",
                path.display()
            );
            // If it cannot be moved, it cannot be overwritten either.
            let _ = disk::set_aside(&path);
            None
        });
        let entities = saved.unwrap_or_default().entities.into_iter();
        let notes = Notes {
            by_entity: entities
                .map(|(id, change)| (id, Note::new(change)))
                .collect(),
            ..Notes::default()
        };
        Self {
            path: Some(path),
            notes: Mutex::new(notes),
            writing: Mutex::default(),
        }
    }

    /// Whether the entity is as the limiter has shed it. A change that is over is forgotten.
    pub(super) fn is_shed(&self, id: &str, state: &EntityState) -> bool {
        let mut notes = lock(&self.notes);
        let Some(note) = notes.by_entity.get_mut(id) else {
            return false;
        };
        let was_shed_already = note.change.before == note.change.shed;
        match note.change.is_in_force(state) {
            None => return !note.restoring,
            Some(true) if !(note.restoring && was_shed_already) => {
                note.other_state_since = None;
                return true;
            }
            Some(_) => {}
        }
        let since = *note.other_state_since.get_or_insert_with(Instant::now);
        if note.restoring || since.elapsed() >= LATEST_FOLLOWING {
            notes.by_entity.remove(id);
            notes.unsaved = true;
        }
        false
    }

    pub(super) fn change(&self, id: &str) -> Option<Change> {
        let notes = lock(&self.notes);
        notes.by_entity.get(id).map(|note| note.change.clone())
    }

    pub(super) fn note_shed(&self, id: &str, change: Change) {
        let mut notes = lock(&self.notes);
        let older = notes.by_entity.insert(id.into(), Note::new(change.clone()));
        notes.unsaved |= older.is_none_or(|older| older.change != change);
    }

    pub(super) fn note_restoring(&self, id: &str) {
        if let Some(note) = lock(&self.notes).by_entity.get_mut(id) {
            note.restoring = true;
        }
    }

    /// Why the last write failed.
    pub(super) fn error(&self) -> Option<String> {
        lock(&self.notes).error.clone()
    }

    /// Writes what has changed, on another thread.
    pub(super) async fn save(self: &Arc<Self>) {
        if std::mem::take(&mut lock(&self.notes).unsaved) {
            let memory = self.clone();
            let writing = tokio::task::spawn_blocking(move || memory.write());
            let _ = timeout(DISK_PATIENCE, writing).await;
        }
    }

    fn write(&self) {
        let (Some(path), _writing) = (&self.path, lock(&self.writing)) else {
            return;
        };
        let mut saved = Saved::default();
        for (id, note) in &lock(&self.notes).by_entity {
            saved.entities.insert(id.clone(), note.change.clone());
        }
        let error = disk::replace(path, VERSION, &saved).err();
        let mut notes = lock(&self.notes);
        notes.unsaved |= error.is_some();
        notes.error = error.map(|error| format!("cannot save {}: {error}", path.display()));
    }
}
