//! Finding the two parts of a SigMF recording, side by side or in an archive.

mod meta;
mod recording;

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};

pub use self::recording::Recording;

use super::layout::Layout;
use super::source::{OpenError, Options, invalid};

const META: &str = "sigmf-meta";
const DATA: &str = "sigmf-data";

type Opened = (Box<dyn Read + Send>, Layout);

/// `None` if `path` names no SigMF.
pub(super) fn open(path: &Path, options: &Options) -> Result<Option<Opened>, OpenError> {
    let name = path
        .file_name()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    let meta = match name.rsplit_once('.').unwrap_or_default() {
        (_, "sigmf") if path.is_file() => return open_archive(path, options).map(Some),
        (_, META) => path.into(),
        (_, DATA) => path.with_extension(META),
        (_, "sigmf-collection") => {
            return invalid("it is a collection; name one of its recordings");
        }
        (stem, "gz" | "xz" | "zip" | "zst" | "bz2") if stem.ends_with(".sigmf") => {
            return invalid("it is compressed; unpack it first");
        }
        _ if !path.exists() => path.with_added_extension(META),
        _ if is_tar(path) => return open_archive(path, options).map(Some),
        _ => return Ok(None),
    };
    if meta != path && !meta.exists() {
        return Ok(None);
    }
    let (mut layout, dataset) = meta::read(File::open(&meta)?)?;
    let data = data_path(&meta, dataset);
    let file =
        File::open(&data).or_else(|error| invalid(format_args!("{}: {error}", data.display())))?;
    let metadata = file.metadata()?;
    if metadata.is_dir() {
        return invalid(format_args!("{} is a directory", data.display()));
    }
    layout.len = metadata.is_file().then_some(metadata.len());
    Ok(Some((Box::new(file), layout)))
}

/// A pipe is left alone, since looking would take its first bytes.
fn is_tar(path: &Path) -> bool {
    let mut head = [0; 262];
    path.is_file()
        && File::open(path).is_ok_and(|mut file| file.read_exact(&mut head).is_ok())
        && head.ends_with(b"ustar")
}

fn data_path(meta: &Path, dataset: Option<String>) -> PathBuf {
    dataset.map_or_else(
        || meta.with_extension(DATA),
        |name| meta.with_file_name(name),
    )
}

/// A file in an archive.
struct Member {
    path: PathBuf,
    start: u64,
    len: u64,
}

/// Nothing is unpacked: the members are read where they lie.
fn open_archive(path: &Path, options: &Options) -> Result<Opened, OpenError> {
    let (members, is_whole) = list(path)?;
    let read = |member: &Member| {
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(member.start))?;
        Ok::<_, OpenError>(file.take(member.len))
    };
    let is_meta = |member: &&Member| {
        // macOS adds a `._` file of its own beside each.
        let name = member
            .path
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        name.ends_with(&format!(".{META}")) && !name.starts_with("._")
    };
    let stem = |member: &Member| member.path.with_extension("");
    let all: Vec<_> = members.iter().filter(is_meta).collect();
    let is_named = |member: &&&Member| {
        (options.recording.as_ref()).is_none_or(|name| stem(member).ends_with(name))
    };
    let names = || {
        all.iter()
            .map(|member| stem(member).display().to_string())
            .collect::<Vec<_>>()
    };
    let meta = match all.iter().filter(is_named).collect::<Vec<_>>()[..] {
        [meta] => meta,
        [] if all.is_empty() && !is_whole => {
            return invalid("it is no tar archive, or is cut short before its metadata");
        }
        [] if all.is_empty() => {
            return invalid("the archive holds no SigMF metadata, or is cut short before it");
        }
        [] => {
            return invalid(format_args!(
                "it has no such recording, but {}",
                names().join(", ")
            ));
        }
        _ => return Err(OpenError::NeedsRecording(names())),
    };
    let (mut layout, dataset) = meta::read(read(meta)?)?;
    let wanted = data_path(&meta.path, dataset);
    let Some(data) = members.iter().find(|member| member.path == wanted) else {
        return invalid(format_args!("the archive lacks {}", wanted.display()));
    };
    if data.start.saturating_add(data.len) > path.metadata()?.len() {
        (layout.warnings).push("is cut short, within its samples".into());
    }
    (layout.len, layout.is_archived) = (Some(data.len), true);
    Ok((Box::new(read(data)?), layout))
}

/// The files up to any damage, and whether there was none.
fn list(path: &Path) -> Result<(Vec<Member>, bool), OpenError> {
    let (mut archive, mut members) = (tar::Archive::new(File::open(path)?), Vec::new());
    for entry in archive.entries_with_seek()? {
        let Ok(entry) = entry else {
            return Ok((members, false));
        };
        if entry.header().entry_type().is_file() {
            members.push(Member {
                path: entry.path()?.into(),
                start: entry.raw_file_position(),
                len: entry.size(),
            });
        }
    }
    Ok((members, true))
}
