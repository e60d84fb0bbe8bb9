//! Opening and writing files.

use std::path::{Path, PathBuf};

use hopbench_testbed::run_dir::RunDir;

use super::{Applied, PanelId, WindowAction, run};
use crate::model::{Draft, Model, OpenedFile, Run, write_file};

#[derive(Clone)]
pub(crate) enum FileAction {
    /// A run directory or a scenario. Anything else is taken for an IQ file.
    Open(PathBuf),
    SaveDraft(PathBuf),
    /// Save a run's scenario, as it was when the user asked.
    SaveRun(PathBuf, Box<Draft>),
    Export(PathBuf, Vec<u8>),
}

impl FileAction {
    pub(super) fn apply(self, model: &mut Model) -> Applied {
        let (written, path) = match self {
            Self::Open(path) => return open(model, &path).map(Some),
            Self::SaveDraft(path) => (model.draft.save(&path), path),
            Self::SaveRun(path, mut draft) => (draft.save(&path), path),
            Self::Export(path, contents) => (write_file(&path, &contents), path),
        };
        written.map_err(|error| format!("Cannot write {}: {error}", path.display()))?;
        model.set_notice(format!("Saved {}", path.display()));
        Ok(None)
    }
}

fn open(model: &mut Model, path: &Path) -> Result<WindowAction, String> {
    let folder = path.parent().filter(|_| path.ends_with("run.json"));
    if let Some(folder) = folder.or(path.is_dir().then_some(path)) {
        let directory = RunDir::open(folder).map_err(|error| error.to_string())?;
        let stored = Run::stored(&model.waker, directory)?;
        run::load_stored(model, stored);
    } else if path.extension().is_some_and(|end| end == "toml") {
        run::load(model, Draft::open(path).map_err(|error| error.to_string())?);
    } else if path.exists() {
        model.iq_file = Some(OpenedFile {
            path: path.into(),
            generation: model.iq_file.as_ref().map_or(1, |file| file.generation + 1),
        });
        return Ok(WindowAction::Enlarge(PanelId::IQ_FILE));
    } else {
        return Err(format!("There is no {}", path.display()));
    }
    Ok(WindowAction::Reveal(PanelId::MAP))
}
