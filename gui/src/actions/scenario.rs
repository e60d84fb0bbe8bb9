//! Editing the draft, which is the scenario that the next restart runs.

use super::{Applied, PanelId, WindowAction, run};
use crate::model::{Draft, Model};

#[derive(Clone)]
pub(crate) enum ScenarioAction {
    Edit(Edit),
    /// If the edit makes the scenario invalid, the run goes on and the error is shown.
    EditAndRestart(Edit),
    /// Go back to the scenario that is running.
    Revert,
    OpenBuiltIn(&'static str),
}

/// One change to the draft. Keys are dotted, as for `--set`.
#[derive(Clone)]
pub(crate) enum Edit {
    Set(String, toml_edit::Value),
    Remove(String),
    /// Add an item, which must be a TOML value, to a list.
    Push(&'static str, String),
    /// Replace the whole text.
    Text(String),
}

impl ScenarioAction {
    pub(super) fn apply(self, model: &mut Model) -> Applied {
        match self {
            Self::Edit(edit) => edit.apply(&mut model.draft),
            Self::EditAndRestart(edit) => {
                edit.apply(&mut model.draft);
                run::restart(model);
                if model.draft.scenario().is_err() {
                    return Ok(Some(WindowAction::Reveal(PanelId::SCENARIO)));
                }
            }
            Self::Revert => model.draft = model.run.draft.clone(),
            Self::OpenBuiltIn(name) => {
                run::load(model, Draft::open(name).map_err(|error| error.to_string())?);
            }
        }
        Ok(None)
    }
}

impl Edit {
    fn apply(self, draft: &mut Draft) {
        match self {
            Self::Set(key, value) if key == "routing.protocol" => {
                draft.set_protocol(value.as_str().unwrap_or_default());
            }
            Self::Set(key, value) => draft.set(&key, value),
            Self::Remove(key) => draft.remove(&key),
            Self::Push(key, item) => draft.push(key, item.parse().expect("a panel wrote it")),
            Self::Text(text) => draft.set_text(text),
        }
    }
}
