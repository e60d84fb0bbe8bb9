//! Files that are whole at every moment, whether the program is killed or the disk fills up.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

use super::Error;

/// A file that grows by whole records. It is open only while it is written to, since a run may
/// have more nodes than a process may have files.
#[derive(Debug)]
pub(crate) struct Log {
    path: PathBuf,
    /// Whole records that the file lacks.
    pub(crate) pending: Vec<u8>,
    written: u64,
}

impl Log {
    pub(crate) fn create(path: PathBuf, header: &[u8]) -> Result<Self, Error> {
        File::create_new(&path).map_err(|error| Error::writing(&path, error))?;
        let mut log = Self {
            path,
            pending: header.into(),
            written: 0,
        };
        log.flush()?;
        Ok(log)
    }

    pub(crate) fn push_json(&mut self, value: &impl Serialize) {
        serde_json::to_writer(&mut self.pending, value).expect("every key is a name");
        self.pending.push(b'\n');
    }

    /// After a failure the file is as it was before.
    pub(crate) fn flush(&mut self) -> Result<(), Error> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let fault = |error| Error::writing(&self.path, error);
        let mut file = (File::options().append(true).open(&self.path)).map_err(fault)?;
        if let Err(error) = file.write_all(&self.pending) {
            let _ = file.set_len(self.written);
            return Err(fault(error));
        }
        self.written += self.pending.len() as u64;
        self.pending.clear();
        Ok(())
    }
}

/// Puts a new file in the place of an old one, all at once or not at all.
pub(crate) fn replace(
    path: &Path,
    fill: impl FnOnce(&mut File) -> io::Result<()>,
) -> Result<(), Error> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let draft = path.with_file_name(format!(".{name}.new"));
    File::create(&draft)
        .and_then(|mut file| fill(&mut file))
        .and_then(|()| fs::rename(&draft, path))
        .map_err(|error| {
            let _ = fs::remove_file(&draft);
            Error::writing(path, error)
        })
}

pub(crate) fn replace_json(path: &Path, value: &impl Serialize) -> Result<(), Error> {
    let text = serde_json::to_string_pretty(value).expect("every key is a name") + "\n";
    replace(path, |file| file.write_all(text.as_bytes()))
}
