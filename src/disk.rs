//! State files: versioned JSON that is replaced atomically, and never overwritten when damaged.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use serde::{Deserialize, Serialize, de::DeserializeOwned};

/// A thousand loads take about 200 kB.
const MAX_FILE_BYTES: u64 = 8 << 20;

#[derive(Deserialize)]
struct Header {
    version: u32,
}

#[derive(Serialize)]
struct Versioned<'a, T> {
    version: u32,
    #[serde(flatten)]
    content: &'a T,
}

/// Gives `None` if there is no such file, and the reason if it cannot be used.
pub(crate) fn read<T: DeserializeOwned>(path: &Path, version: u32) -> Result<Option<T>, String> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes)) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            return Ok(None);
        }
        result => result.map_err(|error| error.to_string())?,
    };
    let header: Header = serde_json::from_slice(&bytes).map_err(|error| error.to_string())?;
    if header.version != version {
        return Err(format!(
            "it has format {}, and this peakbridge reads up to {version}",
            header.version
        ));
    }
    serde_json::from_slice(&bytes).map_err(|error| error.to_string())
}

/// Blocks until the content would outlast a power cut.
pub(crate) fn replace(path: &Path, version: u32, content: &impl Serialize) -> io::Result<()> {
    let folder = path.parent().ok_or(ErrorKind::InvalidInput)?;
    fs::create_dir_all(folder)?;
    let draft = path.with_extension("json.new");
    let mut file = File::create(&draft)?;
    file.write_all(&serde_json::to_vec(&Versioned { version, content })?)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    // The new name survives a power cut only once the folder is on disk too.
    File::open(folder)?.sync_all()
}

/// Keeps an unusable file under another name.
pub(crate) fn set_aside(path: &Path) -> io::Result<()> {
    let mut names =
        (1..=u32::MAX).map(|number| path.with_extension(format!("damaged-{number}.json")));
    let aside = names
        .find(|name| !name.exists())
        .ok_or(ErrorKind::AlreadyExists)?;
    match fs::rename(path, &aside) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        result => {
            result.inspect(|()| tracing::warn!("kept the unusable file as {}", aside.display()))
        }
    }
}
