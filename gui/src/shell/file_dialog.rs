//! Choosing a file to open or to write, in a window of our own, which needs no desktop service.

use std::path::{MAIN_SEPARATOR, Path, PathBuf};

use egui::{Context, Id, Key, Ui};
use hopbench_testbed::run_dir::RunDir;

use crate::actions::{FileAction, PanelId};
use crate::model::{Draft, Model};
use crate::panels;
use crate::widgets::{Palette, list};

pub(super) enum DialogOutcome {
    Pending,
    Cancelled,
    Confirmed(FileAction),
}

enum Purpose {
    Open,
    SaveDraft,
    SaveRun(Box<Draft>),
    Export(Vec<u8>),
}

pub(super) struct FileDialog {
    title: String,
    purpose: Purpose,
    /// Of the files listed. Empty for all.
    extension: &'static str,
    path: String,
    /// The folder listed, and the names in it. Those of folders end in a separator.
    listing: Option<(PathBuf, Vec<String>)>,
    error: Option<String>,
    is_new: bool,
}

impl FileDialog {
    pub(super) fn open(model: &Model) -> Self {
        let title = "Open a scenario, a run directory or an IQ file";
        Self::new(title, Purpose::Open, &model.draft, "", "")
    }

    pub(super) fn save(draft: &Draft) -> Self {
        let name = format!("{}.toml", draft.stem());
        Self::new(
            "Save the scenario",
            Purpose::SaveDraft,
            draft,
            &name,
            "toml",
        )
    }

    pub(super) fn save_run(draft: Draft) -> Self {
        let name = format!("{}-run.toml", draft.stem());
        let purpose = Purpose::SaveRun(Box::new(draft.clone()));
        Self::new(
            "Save this run, with your actions as its script",
            purpose,
            &draft,
            &name,
            "toml",
        )
    }

    pub(super) fn export(
        model: &Model,
        panel: PanelId,
        extension: &'static str,
        contents: Vec<u8>,
    ) -> Self {
        let (draft, title) = (&model.run.draft, panels::info(panel).title);
        let panel = title.to_lowercase().replace(' ', "-");
        let name = format!("{}-{panel}.{extension}", draft.stem());
        let title = format!("Export {title} as {}", extension.to_uppercase());
        Self::new(&title, Purpose::Export(contents), draft, &name, extension)
    }

    fn new(
        title: &str,
        purpose: Purpose,
        beside: &Draft,
        name: &str,
        extension: &'static str,
    ) -> Self {
        let beside = std::path::absolute(beside.name()).unwrap_or_default();
        Self {
            title: title.into(),
            purpose,
            extension,
            path: beside.with_file_name(name).display().to_string(),
            listing: None,
            error: None,
            is_new: true,
        }
    }

    /// Shows why the confirmed action failed.
    pub(super) fn set_error(&mut self, error: String) {
        self.error = Some(error);
    }

    pub(super) fn show(&mut self, ctx: &Context) -> DialogOutcome {
        let modal = egui::Modal::new(Id::unique("file dialog")).show(ctx, |ui| {
            ui.set_width(560.0);
            ui.heading(&self.title);
            let mut confirmed = self.browse(ui);
            let label = ui.label("Path");
            let field = egui::TextEdit::singleline(&mut self.path).desired_width(f32::INFINITY);
            let field = ui.add(field).labelled_by(label.id);
            if std::mem::take(&mut self.is_new) {
                field.request_focus();
            }
            if field.changed() {
                self.error = None;
            }
            let replaces =
                !matches!(self.purpose, Purpose::Open) && Path::new(&self.path).is_file();
            // Replacing a file takes a click on the button that says so.
            confirmed |= field.lost_focus() && ui.input(|i| i.key_pressed(Key::Enter)) && !replaces;
            if let Some(error) = &self.error {
                ui.colored_label(Palette::of(ui).bad, error);
            }
            let verb = match self.purpose {
                Purpose::Open if RunDir::exists(&self.path) => "Open this run",
                Purpose::Open => "Open",
                _ if replaces => "Replace the file",
                _ => "Save",
            };
            ui.horizontal(|ui| {
                confirmed |= ui.button(verb).clicked();
                match ui.button("Cancel").clicked() {
                    true => DialogOutcome::Cancelled,
                    false if confirmed => DialogOutcome::Confirmed(self.action()),
                    false => DialogOutcome::Pending,
                }
            })
            .inner
        });
        match modal.should_close() {
            true => DialogOutcome::Cancelled,
            false => modal.inner,
        }
    }

    /// Lists the path's folder. Returns whether a file to open was double-clicked.
    fn browse(&mut self, ui: &mut Ui) -> bool {
        let cut = self
            .path
            .rfind(std::path::is_separator)
            .map_or(0, |at| at + 1);
        let (folder, file) = (
            PathBuf::from(&self.path[..cut]),
            self.path[cut..].to_owned(),
        );
        self.listing.take_if(|(listed, _)| *listed != folder);
        let (_, names) = (self.listing)
            .get_or_insert_with(|| (folder.clone(), list_folder(&folder, self.extension)));
        let (palette, mut confirmed) = (Palette::of(ui), false);
        egui::Frame::canvas(ui.style()).show(ui, |ui| {
            let area = egui::ScrollArea::vertical()
                .max_height(240.0)
                .auto_shrink(false);
            area.show_rows(ui, list::row_height(ui), names.len(), |ui, rows| {
                for name in &names[rows] {
                    let is_folder = name.ends_with(MAIN_SEPARATOR);
                    let color = if is_folder {
                        palette.accent
                    } else {
                        palette.text
                    };
                    let is_run = is_folder && RunDir::exists(folder.join(name));
                    let text = format!("{name}{}", if is_run { "  (a run)" } else { "" });
                    let row = list::row(ui, &[(0.0, &text, color)], *name == file);
                    if row.clicked() {
                        // The name of a file to write goes along to the next folder.
                        let file = if matches!(self.purpose, Purpose::Open) {
                            ""
                        } else {
                            &file
                        };
                        let path = match folder.parent() {
                            Some(parent) if name.trim_end_matches(MAIN_SEPARATOR) == ".." => {
                                parent.join(file)
                            }
                            _ if is_folder => folder.join(name).join(file),
                            _ => folder.join(name),
                        };
                        self.path = path.display().to_string();
                    }
                    confirmed |=
                        row.double_clicked() && !is_folder && matches!(self.purpose, Purpose::Open);
                }
            });
        });
        confirmed
    }

    fn action(&self) -> FileAction {
        let path = PathBuf::from(&self.path);
        match &self.purpose {
            Purpose::Open => FileAction::Open(path),
            Purpose::SaveDraft => FileAction::SaveDraft(path),
            Purpose::SaveRun(draft) => FileAction::SaveRun(path, draft.clone()),
            Purpose::Export(contents) => FileAction::Export(path, contents.clone()),
        }
    }
}

/// The folders in a folder, then its files of one kind.
fn list_folder(folder: &Path, extension: &str) -> Vec<String> {
    let entries = std::fs::read_dir(Path::new(".").join(folder))
        .into_iter()
        .flatten()
        .flatten();
    let mut names: Vec<_> = entries
        .filter_map(|entry| {
            let (path, name) = (entry.path(), entry.file_name().into_string().ok()?);
            match path.is_dir() {
                _ if name.starts_with('.') => None,
                true => Some((false, format!("{name}{MAIN_SEPARATOR}"))),
                false => {
                    (extension.is_empty() || path.extension()? == extension).then_some((true, name))
                }
            }
        })
        .collect();
    names.sort();
    let up = folder.parent().map(|_| format!("..{MAIN_SEPARATOR}"));
    up.into_iter()
        .chain(names.into_iter().map(|(_, name)| name))
        .collect()
}
