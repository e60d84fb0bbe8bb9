//! A SigMF recording that is read at chosen places, for a reader that knows its extension.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::{data_path, meta};
use crate::Sample;
use crate::iq::Format;
use crate::iq::source::{OpenError, invalid};

/// One channel of complex samples, in a file beside its metadata.
#[derive(Debug)]
pub struct Recording {
    data: PathBuf,
    format: Format,
    file: Option<File>,
    bytes: Vec<u8>,
}

impl Recording {
    /// The metadata at `path` as the caller's own type, which has the fields of an extension.
    pub fn metadata<T: DeserializeOwned>(path: &Path) -> Result<T, OpenError> {
        meta::parse(File::open(path)?)
    }

    /// `path` is that of the metadata.
    pub fn open(path: &Path) -> Result<Self, OpenError> {
        let (layout, dataset) = meta::read(File::open(path)?)?;
        let has_headers = (layout.segments.iter()).any(|segment| segment.header_bytes > 0);
        let is_plain = !layout.is_real && layout.channels == 1 && !has_headers;
        let Some(format) = layout.format.filter(|_| is_plain) else {
            return invalid("it must be one channel of complex samples, without headers");
        };
        Ok(Self {
            data: data_path(path, dataset),
            format,
            file: None,
            bytes: Vec::new(),
        })
    }

    /// The file of samples.
    pub fn path(&self) -> &Path {
        &self.data
    }

    /// How many whole samples that file holds.
    pub fn sample_count(&self) -> io::Result<u64> {
        Ok(self.data.metadata()?.len() / self.format.sample_bytes() as u64)
    }

    /// Fills `samples`, from the one at `start`. The file stays open until [`close`](Self::close).
    pub fn read(&mut self, start: u64, samples: &mut [Sample]) -> io::Result<()> {
        let file = match &mut self.file {
            Some(file) => file,
            closed => closed.insert(File::open(&self.data)?),
        };
        let size = self.format.sample_bytes();
        file.seek(SeekFrom::Start(start.saturating_mul(size as u64)))?;
        self.bytes.resize(samples.len() * size, 0);
        file.read_exact(&mut self.bytes)?;
        self.format.decode(&self.bytes, samples);
        Ok(())
    }

    /// The samples last read, as the file has them.
    pub fn octets(&self) -> &[u8] {
        &self.bytes
    }

    /// Lets go of the file until the next read.
    pub fn close(&mut self) {
        self.file = None;
    }
}
