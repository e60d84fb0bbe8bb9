//! A scenario being edited. Its text is the only truth, so comments and layout survive the forms.

use std::io;
use std::path::{Path, PathBuf};

use hopbench_testbed::internal::{FILE_KEYS, parse_override};
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Command, Nanos, Scenario, ScenarioError};
use toml_edit::{ArrayOfTables, DocumentMut, InlineTable, Item, Table, Value};

use super::file::write_file;
use super::time::seconds;

#[derive(Clone)]
pub(crate) struct Draft {
    /// Its file, or a built-in scenario's name.
    path: PathBuf,
    /// Whether that file is a run directory's, which spells out every setting.
    is_stored: bool,
    text: String,
    checked: Result<Scenario, ScenarioError>,
    /// What the text says, if it is TOML.
    written: Option<toml::Table>,
    /// Every setting, as of the last time that the text was a valid scenario.
    effective: toml::Table,
}

impl Draft {
    /// The scenario's text, with `overrides` written into it.
    pub(crate) fn new(scenario: &Scenario, overrides: &[(&str, &str)]) -> Self {
        let path = PathBuf::from(scenario.name());
        let mut draft = Self {
            is_stored: path.ends_with("scenario.toml") && path.parent().is_some_and(RunDir::exists),
            path,
            text: scenario.text().into(),
            checked: Ok(scenario.clone()),
            written: None,
            effective: toml::Table::new(),
        };
        draft.edit(|root| {
            for &(key, text) in overrides {
                // The two TOML crates have a type each for a value.
                let value = parse_override(key, text).to_string();
                let value = value.parse::<Value>().unwrap_or_else(|_| text.into());
                match value.as_str().filter(|_| FILE_KEYS.contains(&key)) {
                    Some(file) => assign(root, key, absolute(Path::new(file))),
                    None => assign(root, key, value),
                }
            }
        });
        draft
    }

    /// Reads a file, or a built-in scenario.
    pub(crate) fn open(name: impl AsRef<Path>) -> Result<Self, ScenarioError> {
        Ok(Self::new(&Scenario::open(name, &[])?, &[]))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Its file, or the run directory that it came from.
    pub(crate) fn name(&self) -> String {
        let folder = self.path.parent().filter(|_| self.is_stored);
        folder.unwrap_or(&self.path).display().to_string()
    }

    /// A short name.
    pub(crate) fn stem(&self) -> String {
        let name = self.name();
        let stem = Path::new(&name).file_stem().unwrap_or("run".as_ref());
        stem.to_string_lossy().into_owned()
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    pub(crate) fn scenario(&self) -> Result<&Scenario, &ScenarioError> {
        self.checked.as_ref()
    }

    pub(crate) fn is_toml(&self) -> bool {
        self.written.is_some()
    }

    pub(crate) fn effective(&self) -> &toml::Table {
        &self.effective
    }

    /// The value that the text gives a dotted key.
    pub(crate) fn written(&self, key: &str) -> Option<&toml::Value> {
        value_at(self.written.as_ref()?, key)
    }

    /// The same, or else its default.
    pub(crate) fn get(&self, key: &str) -> Option<&toml::Value> {
        self.written(key).or_else(|| value_at(&self.effective, key))
    }

    pub(crate) fn set_text(&mut self, text: String) {
        self.text = text;
        self.written = self.text.parse().ok();
        let files: Vec<_> = self
            .files()
            .map(|(key, file)| (key, absolute(&file).to_string()))
            .collect();
        let files: Vec<_> = files
            .iter()
            .map(|(key, file)| (*key, file.as_str()))
            .collect();
        self.checked = Scenario::parse(&self.text, &files);
        match &mut self.checked {
            Ok(scenario) => self.effective = scenario.to_toml().parse().unwrap_or_default(),
            Err(error) if error.file.as_deref() == Some("scenario") => {
                error.file = Some(self.path.display().to_string());
            }
            Err(_) => {}
        }
    }

    pub(crate) fn set(&mut self, key: &str, value: Value) {
        self.edit(|root| assign(root, key, value));
    }

    pub(crate) fn set_protocol(&mut self, name: &str) {
        // The switches that a run directory lists are those of its own protocol.
        if self.is_stored {
            const SHARED: &str = "routing.default_dialect";
            let dialect = self
                .written(SHARED)
                .and_then(toml::Value::as_str)
                .map(Value::from);
            self.remove("routing");
            dialect.into_iter().for_each(|name| self.set(SHARED, name));
        }
        self.set("routing.protocol", name.into());
    }

    /// Takes out a key, or an item of a list.
    pub(crate) fn remove(&mut self, key: &str) {
        self.edit(|root| {
            let (parent, last) = match key.rsplit_once('.') {
                Some((parent, last)) => (item_at(root, parent), last),
                None => (Some(root), key),
            };
            match (parent, last.parse::<usize>()) {
                (Some(Item::ArrayOfTables(list)), Ok(index)) if index < list.len() => {
                    list.remove(index);
                }
                (Some(Item::Value(Value::Array(list))), Ok(index)) if index < list.len() => {
                    list.remove(index);
                    if let Some(first) = list.get_mut(0).filter(|_| index == 0)
                        && first.decor().prefix().and_then(|raw| raw.as_str()) == Some(" ")
                    {
                        first.decor_mut().set_prefix("");
                    }
                }
                (Some(parent), _) => {
                    parent.as_table_like_mut().map(|table| table.remove(last));
                }
                (None, _) => {}
            }
        });
    }

    /// Adds an item to the list at `key`.
    pub(crate) fn push(&mut self, key: &str, item: Value) {
        self.edit(|root| append(root, key, item));
    }

    /// Adds commands to the script.
    pub(crate) fn script(&mut self, commands: &[(Nanos, Command)]) {
        self.edit(|root| {
            for (time, command) in commands {
                let mut event = InlineTable::from_iter([("time_s", seconds(*time))]);
                let fields = toml::Table::try_from(command).expect("a command is a table");
                event.extend(fields.iter().map(|(key, value)| (key, editable(value))));
                append(root, "event", event.into());
            }
        });
    }

    /// Writes it to a file, which becomes its own.
    pub(crate) fn save(&mut self, path: &Path) -> io::Result<()> {
        let mut saved = self.clone();
        let folder = |path: &Path| std::path::absolute(path).ok().map(|p| p.with_file_name(""));
        if folder(path) != folder(&self.path) {
            for (key, file) in self.files() {
                saved.set(key, absolute(&file));
            }
        }
        write_file(path, saved.text.as_bytes())?;
        (saved.path, saved.is_stored) = (path.into(), false);
        *self = saved;
        Ok(())
    }

    /// The files that it names, from the working directory.
    fn files(&self) -> impl Iterator<Item = (&'static str, PathBuf)> {
        FILE_KEYS.into_iter().filter_map(|key| {
            let folder = self.path.parent().unwrap_or(Path::new(""));
            Some((key, folder.join(self.written(key)?.as_str()?)))
        })
    }

    /// Text that is not TOML is left as it is, with its error standing.
    fn edit(&mut self, change: impl FnOnce(&mut Item)) {
        if let Ok(mut document) = self.text.parse::<DocumentMut>() {
            change(document.as_item_mut());
            self.set_text(document.to_string());
        }
    }
}

pub(crate) fn value_at<'a>(table: &'a toml::Table, key: &str) -> Option<&'a toml::Value> {
    let mut parts = key.split('.');
    let first = table.get(parts.next()?)?;
    parts.try_fold(first, |value, part| match part.parse::<usize>() {
        Ok(index) => value.get(index),
        Err(_) => value.get(part),
    })
}

/// The string at a dotted key, or nothing.
pub(crate) fn text_at(table: &toml::Table, key: &str) -> String {
    let value = value_at(table, key).and_then(toml::Value::as_str);
    value.unwrap_or_default().into()
}

pub(crate) fn editable(value: &toml::Value) -> Value {
    value
        .to_string()
        .parse()
        .expect("a TOML value prints as TOML")
}

fn absolute(path: &Path) -> Value {
    let whole = std::path::absolute(path).unwrap_or_else(|_| path.into());
    whole.to_string_lossy().as_ref().into()
}

/// The item at a dotted key. Missing tables are made, and stay unwritten while they are empty.
fn item_at<'a>(root: &'a mut Item, key: &str) -> Option<&'a mut Item> {
    key.split('.').try_fold(root, |item, part| {
        let missing = match item {
            Item::Table(_) => {
                let mut table = Table::new();
                table.set_implicit(true);
                Item::Table(table)
            }
            Item::Value(Value::InlineTable(_)) => Item::Value(InlineTable::new().into()),
            _ => return item.get_mut(part.parse::<usize>().ok()?),
        };
        Some(item.as_table_like_mut()?.entry(part).or_insert(missing))
    })
}

fn assign(root: &mut Item, key: &str, mut value: Value) {
    match (item_at(root, key), &mut value) {
        (Some(Item::Value(old)), _) => {
            *value.decor_mut() = old.decor().clone();
            *old = value;
        }
        // It may be one of an array of tables, which can hold nothing else.
        (Some(Item::Table(old)), Value::InlineTable(new)) => {
            old.clear();
            old.extend(std::mem::take(new));
        }
        (Some(item), _) => *item = Item::Value(value),
        (None, _) => {}
    }
}

fn append(root: &mut Item, key: &str, item: Value) {
    let Some(list) = item_at(root, key) else {
        return;
    };
    if !list.is_array() && !list.is_array_of_tables() {
        *list = match list.is_table() && item.is_inline_table() {
            true => Item::ArrayOfTables(ArrayOfTables::new()),
            false => Item::Value(toml_edit::Array::new().into()),
        };
    }
    match (list, item) {
        (Item::ArrayOfTables(list), Value::InlineTable(table)) => list.push(table.into_table()),
        (Item::Value(Value::Array(list)), item) => list.push(item),
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NESTED: &str = "# Mine.\nduration = 5 # short\n\n[mobility]\npositions_m = [[0, 0], [9, 0]]\n\n\
        # The load.\n[[traffic.flow]]\nsource = 0\n\n[[event]]\ntime_s = 1\naction = \"crash\"\nnode = 0\n";
    const INLINE: &str = "# Mine.\nduration = 5 # short\nmobility = { positions_m = [[0, 0], [9, 0]] }\n\
        # The load.\ntraffic.flow = [{ source = 0 }]\nevent = [{ time_s = 1, action = \"crash\", node = 0 }]\n";

    #[test]
    fn overrides_written_into_the_text_mean_what_they_meant_on_the_command_line() {
        let overrides = [
            ("duration", "7"),
            ("description", "12"),
            ("routing.protocol", "aodv"),
            ("phy", "{ tx_power_dbm = 3 }"),
            ("mobility.positions_m.1.0", "20"),
            ("traffic.flow.0", "{ source = 1 }"),
            ("traffic.flow.0.interval_s", "0.5"),
        ];
        for text in [NESTED, INLINE] {
            let scenario = Scenario::parse(text, &overrides).unwrap();
            let draft = Draft::new(&scenario, &overrides);
            assert_eq!(draft.scenario().unwrap().to_toml(), scenario.to_toml());
            for comment in ["# Mine.", "duration = 7 # short", "# The load."] {
                assert!(draft.text().contains(comment), "{}", draft.text());
            }
        }
    }

    #[test]
    fn lists_grow_and_shrink_in_either_spelling() {
        for text in [NESTED, INLINE] {
            let mut draft = Draft::new(&Scenario::parse(text, &[]).unwrap(), &[]);
            draft.script(&[(2_000_000_001, Command::Restart { node: 0 })]);
            draft.push("traffic.flow", "{ source = 1 }".parse().unwrap());
            draft.remove("traffic.flow.0");
            draft.remove("duration");
            let value = |key| value_at(draft.effective(), key).map(ToString::to_string);
            assert_eq!(value("event.1.time_s").unwrap(), "2.000000001");
            assert_eq!(value("traffic.flow.0.source").unwrap(), "1");
            assert_eq!(value("traffic.flow.1"), None);
            assert_eq!(value("duration").unwrap(), "60.0");
        }
    }

    #[test]
    fn a_scenario_saved_elsewhere_still_finds_its_files() {
        let [here, there] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let movement =
            "$node_(0) set X_ 1\n$node_(0) set Y_ 1\n$node_(1) set X_ 9\n$node_(1) set Y_ 1\n";
        std::fs::write(here.path().join("moves"), movement).unwrap();
        std::fs::write(here.path().join("a.toml"), "mobility.file = 'moves'").unwrap();
        let mut draft = Draft::open(here.path().join("a.toml")).unwrap();
        assert!(draft.scenario().is_ok());

        draft.save(&here.path().join("b.toml")).unwrap();
        assert!(draft.text().contains("'moves'"));
        draft.save(&there.path().join("c.toml")).unwrap();
        Scenario::open(there.path().join("c.toml"), &[]).unwrap();
    }
}
