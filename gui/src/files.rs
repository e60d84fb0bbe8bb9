//! Choosing a file to open or to write, in a window of our own, which needs no desktop service.

use std::io::{self, Write};
use std::path::{MAIN_SEPARATOR, Path, PathBuf};

use egui::{Context, Id, Key, Ui};
use hopbench_testbed::run_dir::RunDir;

use crate::desk::Desk;
use crate::dock::Tab;
use crate::draft::Draft;
use crate::palette::Palette;
use crate::plot;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Open,
    Closed,
}

enum Job {
    Open,
    SaveDraft,
    SaveRun(Box<Draft>),
    Export(Vec<u8>),
}

pub(crate) struct Dialog {
    title: String,
    job: Job,
    /// Of the files listed. Empty for all.
    extension: &'static str,
    path: String,
    /// The folder listed, and the names in it. Those of folders end in a separator.
    listing: Option<(PathBuf, Vec<String>)>,
    fault: Option<String>,
    is_new: bool,
}

impl Dialog {
    pub(crate) fn open(desk: &Desk) -> Self {
        let title = "Open a scenario, a run directory or an IQ file";
        Self::new(title, Job::Open, &desk.draft, "", "")
    }

    pub(crate) fn save(draft: &Draft) -> Self {
        let name = format!("{}.toml", draft.stem());
        Self::new("Save the scenario", Job::SaveDraft, draft, &name, "toml")
    }

    pub(crate) fn save_run(draft: Draft) -> Self {
        let name = format!("{}-run.toml", draft.stem());
        let job = Job::SaveRun(Box::new(draft.clone()));
        Self::new(
            "Save this run, with your actions as its script",
            job,
            &draft,
            &name,
            "toml",
        )
    }

    pub(crate) fn export(
        desk: &Desk,
        tab: Tab,
        extension: &'static str,
        contents: Vec<u8>,
    ) -> Self {
        let (draft, panel) = (
            &desk.run.draft,
            tab.title().to_lowercase().replace(' ', "-"),
        );
        let name = format!("{}-{panel}.{extension}", draft.stem());
        let title = format!("Export {} as {}", tab.title(), extension.to_uppercase());
        Self::new(&title, Job::Export(contents), draft, &name, extension)
    }

    fn new(title: &str, job: Job, beside: &Draft, name: &str, extension: &'static str) -> Self {
        let beside = std::path::absolute(beside.name()).unwrap_or_default();
        Self {
            title: title.into(),
            job,
            extension,
            path: beside.with_file_name(name).display().to_string(),
            listing: None,
            fault: None,
            is_new: true,
        }
    }

    pub(crate) fn show(&mut self, ctx: &Context, desk: &mut Desk) -> Outcome {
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
                self.fault = None;
            }
            let replaces = !matches!(self.job, Job::Open) && Path::new(&self.path).is_file();
            // Replacing a file takes a click on the button that says so.
            confirmed |= field.lost_focus() && ui.input(|i| i.key_pressed(Key::Enter)) && !replaces;
            if let Some(fault) = &self.fault {
                ui.colored_label(Palette::of(ui).bad, fault);
            }
            let verb = match self.job {
                Job::Open if RunDir::exists(&self.path) => "Open this run",
                Job::Open => "Open",
                _ if replaces => "Replace the file",
                _ => "Save",
            };
            ui.horizontal(|ui| {
                confirmed |= ui.button(verb).clicked();
                ui.button("Cancel").clicked() || (confirmed && self.finish(desk))
            })
            .inner
        });
        if modal.inner || modal.should_close() {
            Outcome::Closed
        } else {
            Outcome::Open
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
        let (_, names) =
            (self.listing).get_or_insert_with(|| (folder.clone(), list(&folder, self.extension)));
        let (palette, mut confirmed) = (Palette::of(ui), false);
        egui::Frame::canvas(ui.style()).show(ui, |ui| {
            let area = egui::ScrollArea::vertical()
                .max_height(240.0)
                .auto_shrink(false);
            area.show_rows(ui, plot::row_height(ui), names.len(), |ui, rows| {
                for name in &names[rows] {
                    let is_folder = name.ends_with(MAIN_SEPARATOR);
                    let color = if is_folder {
                        palette.accent
                    } else {
                        palette.text
                    };
                    let is_run = is_folder && RunDir::exists(folder.join(name));
                    let text = format!("{name}{}", if is_run { "  (a run)" } else { "" });
                    let row = plot::row(ui, &[(0.0, &text, color)], *name == file);
                    if row.clicked() {
                        // The name of a file to write goes along to the next folder.
                        let file = if matches!(self.job, Job::Open) {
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
                        row.double_clicked() && !is_folder && matches!(self.job, Job::Open);
                }
            });
        });
        confirmed
    }

    /// Returns whether it worked.
    fn finish(&mut self, desk: &mut Desk) -> bool {
        let path = Path::new(&self.path);
        let written = match &mut self.job {
            Job::Open => {
                self.fault = desk.open(path).err();
                return self.fault.is_none();
            }
            Job::SaveDraft => desk.draft.save(path),
            Job::SaveRun(draft) => draft.save(path),
            Job::Export(contents) => write(path, contents),
        };
        match &written {
            Ok(()) => desk.tell(format!("Saved {}", self.path)),
            Err(error) => self.fault = Some(format!("Cannot write {}: {error}", self.path)),
        }
        written.is_ok()
    }
}

/// Writes beside the file and then renames, so that a full disk cannot spoil what was there.
pub(crate) fn write(path: &Path, contents: &[u8]) -> io::Result<()> {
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

/// The folders in a folder, then its files of one kind.
fn list(folder: &Path, extension: &str) -> Vec<String> {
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
