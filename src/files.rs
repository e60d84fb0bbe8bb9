//! Opening the files named on the command line, where `-` is a standard stream.

use std::fs::{self, File};
use std::io::{self, BufWriter, IsTerminal, Read, Write};
use std::path::Path;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};

use crate::failure::Failure;

/// Work that is over sooner than this shows no progress bar.
const PROGRESS_DELAY: Duration = Duration::from_millis(500);

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// For the reading of `len` bytes. It is hidden at first.
pub(crate) fn progress_bar(len: Option<u64>) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {bytes}/{total_bytes}, {eta} left")
        .expect("the template is well formed");
    ProgressBar::with_draw_target(len, ProgressDrawTarget::hidden())
        .with_style(style)
        .with_finish(ProgressFinish::AndClear)
}

pub(crate) fn show_progress(bar: &ProgressBar, position: u64) {
    bar.set_position(position);
    if bar.is_hidden() && bar.elapsed() > PROGRESS_DELAY && io::stderr().is_terminal() {
        bar.set_draw_target(ProgressDrawTarget::stderr());
    }
}

/// A file or standard input, which shows its progress on a terminal as it is read.
pub(crate) struct Input {
    source: Box<dyn Read>,
    /// What to call it in messages.
    pub(crate) name: String,
    pub(crate) progress: ProgressBar,
    /// Whether a read may wait for another program, so that output should not be held back.
    pub(crate) is_live: bool,
}

impl Input {
    pub(crate) fn open(path: &Path) -> Result<Self, Failure> {
        if is_standard_stream(path) {
            return Ok(Self::new(Box::new(io::stdin()), "standard input", None));
        }
        let name = path.display().to_string();
        let refuse = |error| Failure::BadInput(format!("cannot open {name}: {error}"));
        let file = File::open(path).map_err(refuse)?;
        let metadata = file.metadata().map_err(refuse)?;
        if metadata.is_dir() {
            return Err(refuse(io::ErrorKind::IsADirectory.into()));
        }
        let len = metadata.is_file().then_some(metadata.len());
        Ok(Self::new(Box::new(file), &name, len))
    }

    fn new(source: Box<dyn Read>, name: &str, len: Option<u64>) -> Self {
        Self {
            source,
            name: name.to_owned(),
            progress: progress_bar(len),
            is_live: len.is_none(),
        }
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        if !self.is_live {
            show_progress(&self.progress, self.progress.position() + count as u64);
        }
        Ok(count)
    }
}

pub(crate) type Sink = BufWriter<Box<dyn Write>>;

/// A file or standard output, for binary data.
pub(crate) struct Output {
    pub(crate) sink: Sink,
    /// What to call it in messages.
    pub(crate) name: String,
}

impl Output {
    /// Refuses to overwrite `input`, and to fill a terminal with binary data.
    pub(crate) fn create(path: &Path, input: &Path) -> Result<Self, Failure> {
        if is_standard_stream(path) {
            if io::stdout().is_terminal() {
                return Err(Failure::BadInput(
                    "the output is binary; redirect it, or name a file".into(),
                ));
            }
            return Ok(Self {
                sink: BufWriter::new(Box::new(io::stdout())),
                name: "standard output".into(),
            });
        }
        let name = path.display().to_string();
        let input = match is_standard_stream(input) {
            true => Path::new("/dev/stdin"),
            false => input,
        };
        if is_same_file(path, input) {
            return Err(Failure::BadInput(format!(
                "{name} is the input, and would be overwritten"
            )));
        }
        let file = File::create(path).map_err(|error| Failure::writing(&name, error))?;
        Ok(Self {
            sink: BufWriter::new(Box::new(file)),
            name,
        })
    }
}

#[cfg(unix)]
fn is_same_file(a: &Path, b: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    matches!((fs::metadata(a), fs::metadata(b)),
        (Ok(a), Ok(b)) if a.is_file() && (a.dev(), a.ino()) == (b.dev(), b.ino()))
}

#[cfg(not(unix))]
fn is_same_file(a: &Path, b: &Path) -> bool {
    matches!((fs::canonicalize(a), fs::canonicalize(b)), (Ok(a), Ok(b)) if a == b)
}
