//! Writing a file safely.

use std::io::{self, Write};
use std::path::Path;

/// Writes beside the file and then renames, so that a full disk cannot spoil what was there.
pub(crate) fn write_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let old = std::fs::metadata(path).ok();
    let Some(old) = old.filter(std::fs::Metadata::is_file) else {
        return std::fs::write(path, contents);
    };
    let path = path.canonicalize()?;
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    file.write_all(contents)?;
    file.as_file().set_permissions(old.permissions())?;
    file.persist(path)?;
    Ok(())
}
