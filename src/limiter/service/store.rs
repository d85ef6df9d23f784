//! The state files: versioned, replaced atomically, and never overwritten when damaged.
//!
//! Finished days have a file of their own, so that the one written every minute stays small.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::choices::Choices;
use crate::limiter::core::{DayRecord, Saved};

/// Every version has a fixture in `tests/fixtures` that must stay readable.
const VERSION: u32 = 1;
const STATE_FILE: &str = "limiter.json";
const LOG_FILE: &str = "limiter-log.json";
/// A thousand loads take about 200 kB.
const MAX_FILE_BYTES: u64 = 8 << 20;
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

#[derive(Serialize)]
struct Versioned<'a, T> {
    version: u32,
    #[serde(flatten)]
    content: &'a T,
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
        let why = match read(&path) {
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

fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, String> {
    #[derive(Deserialize)]
    struct Header {
        version: u32,
    }
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        result => result.map_err(|error| error.to_string())?,
    };
    match serde_json::from_slice(&bytes).map_err(|error| error.to_string())? {
        Header { version: VERSION } => {
            serde_json::from_slice(&bytes).map_err(|error| error.to_string())
        }
        Header { version } => Err(format!(
            "it has format {version}, and this peakbridge reads up to {VERSION}"
        )),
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
        fs::create_dir_all(&self.folder)?;
        while let Some(path) = self.damaged.last() {
            set_aside(path)?;
            self.damaged.pop();
        }
        let days = &mut state.limiter.days;
        let finished = &days[..days.len().saturating_sub(1)];
        if finished != self.archived {
            let archive = Archive {
                days: finished.to_vec(),
            };
            self.replace(LOG_FILE, &archive)?;
            self.archived = archive.days;
        }
        days.drain(..days.len().saturating_sub(RECENT_DAYS));
        self.replace(STATE_FILE, &state)
    }

    fn replace(&self, name: &str, content: &impl Serialize) -> io::Result<()> {
        let bytes = serde_json::to_vec(&Versioned {
            version: VERSION,
            content,
        })?;
        let draft = self.folder.join(format!("{name}.new"));
        let mut file = File::create(&draft)?;
        file.write_all(&bytes)?;
        file.sync_all()?;
        fs::rename(&draft, self.folder.join(name))?;
        // The new name survives a power cut only once the folder is on disk too.
        File::open(&self.folder)?.sync_all()
    }
}

fn set_aside(path: &Path) -> io::Result<()> {
    let mut names =
        (1..=u32::MAX).map(|number| path.with_extension(format!("damaged-{number}.json")));
    let aside = names
        .find(|name| !name.exists())
        .ok_or(ErrorKind::AlreadyExists)?;
    match fs::rename(path, &aside) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => result
            .inspect(|()| tracing::warn!("limiter: kept the unusable file as {}", aside.display())),
    }
}
