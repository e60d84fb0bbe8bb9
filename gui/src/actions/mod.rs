//! Everything that a user can ask for, and the code that applies it to the model.
//!
//! Panels, menus and keys only read the [`Model`]. They push [`Action`]s, and the shell applies
//! those in order. To add one, give an enum here a variant and its `apply` an arm.

mod file;
mod run;
mod scenario;
mod select;
mod window;

use hopbench_testbed::Command;

pub(crate) use self::file::FileAction;
pub(crate) use self::run::{RunAction, autostart};
pub(crate) use self::scenario::{Edit, ScenarioAction};
pub(crate) use self::select::SelectAction;
pub(crate) use self::window::{PanelId, WindowAction};

use crate::model::Model;

#[derive(Clone)]
pub(crate) enum Action {
    Run(RunAction),
    Scenario(ScenarioAction),
    Select(SelectAction),
    File(FileAction),
    Window(WindowAction),
    DismissNotice,
}

/// What is left for the window to do, or else a message that says why the action failed.
pub(crate) type Applied = Result<Option<WindowAction>, String>;

impl Action {
    pub(crate) fn apply(self, model: &mut Model) -> Applied {
        match self {
            Self::Run(action) => action.apply(model),
            Self::Scenario(action) => return action.apply(model),
            Self::Select(action) => return Ok(action.apply(model)),
            Self::File(action) => return action.apply(model),
            Self::Window(action) => return Ok(Some(action)),
            Self::DismissNotice => model.notice = None,
        }
        Ok(None)
    }
}

macro_rules! into_action {
    ($($kind:ty => $wrap:expr,)*) => {
        $(impl From<$kind> for Action {
            fn from(action: $kind) -> Self {
                $wrap(action)
            }
        })*
    };
}

into_action! {
    RunAction => Action::Run,
    ScenarioAction => Action::Scenario,
    SelectAction => Action::Select,
    FileAction => Action::File,
    WindowAction => Action::Window,
    Command => |command| Action::Run(RunAction::Command(command)),
    Edit => |edit| Action::Scenario(ScenarioAction::Edit(edit)),
}

/// What the user has asked for while a frame was drawn, in order.
#[derive(Default)]
pub(crate) struct Actions(Vec<Action>);

impl Actions {
    pub(crate) fn push(&mut self, action: impl Into<Action>) {
        self.0.push(action.into());
    }

    pub(crate) fn drain(&mut self) -> impl Iterator<Item = Action> {
        self.0.drain(..)
    }
}
