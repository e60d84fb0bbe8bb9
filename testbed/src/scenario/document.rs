//! A scenario as TOML: reading it, overriding its keys, and finding a key's line.

use std::io::Read;
use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::ScenarioError;
use super::typing::deserialize;

/// An hour of SUMO's output for a thousand vehicles is a quarter of this.
const MAX_FILE_OCTETS: u64 = 1 << 30;

/// The keys that hold paths, which are relative to the scenario's file.
pub const FILE_KEYS: [&str; 3] = ["channel.file", "mobility.file", "traffic.file"];

pub(crate) fn read_text(path: &Path) -> Result<String, ScenarioError> {
    read_octets(path).map(|octets| decode(&octets))
}

pub(crate) fn read_octets(path: &Path) -> Result<Vec<u8>, ScenarioError> {
    let fault =
        |problem: &dyn std::fmt::Display| ScenarioError::in_file(path.display(), None, problem);
    let mut octets = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_OCTETS + 1).read_to_end(&mut octets))
        .map_err(|error| fault(&error))?;
    if octets.len() as u64 > MAX_FILE_OCTETS {
        return Err(fault(&"is larger than the limit of 1 GiB"));
    }
    Ok(octets)
}

pub(crate) fn decode(octets: &[u8]) -> String {
    let encoding = match encoding_rs::Encoding::for_bom(octets) {
        Some((encoding, _)) => encoding,
        None if str::from_utf8(octets).is_ok() => encoding_rs::UTF_8,
        // Only comments and descriptions can differ between the legacy code pages.
        None => encoding_rs::WINDOWS_1252,
    };
    let text = encoding.decode(octets).0;
    // Classic Mac OS ended its lines with a carriage return alone.
    match text.contains('\n') {
        true => text.into_owned(),
        false => text.replace('\r', "\n"),
    }
}

/// The text of a scenario or a study, and the name to blame in errors.
#[derive(Clone, Debug)]
pub struct Document {
    pub(super) name: String,
    /// All of it.
    pub text: String,
    /// Paths in the text are relative to this.
    pub(super) directory: PathBuf,
}

impl Document {
    /// Reads a file or, if there is no file of that name, one of the `built_in` of its `kind`.
    pub fn open(path: &Path, built_in: &[(&str, &str)], kind: &str) -> Result<Self, ScenarioError> {
        let text = match built_in.iter().find(|(name, _)| path.as_os_str() == *name) {
            Some((_, text)) if !path.is_file() => (*text).into(),
            _ if !path.exists() => {
                let names: Vec<_> = built_in.iter().map(|(name, _)| *name).collect();
                let names = names.join(", ");
                let problem = format!("no such file, and not a built-in {kind} ({names})");
                return Err(ScenarioError::in_file(path.display(), None, problem));
            }
            _ => read_text(path)?,
        };
        Ok(Self {
            name: path.display().to_string(),
            text,
            directory: path.parent().unwrap_or(Path::new("")).into(),
        })
    }

    /// Its keys, with `overrides` in place of its own.
    pub fn table(&self, overrides: &[(&str, &str)]) -> Result<Table, ScenarioError> {
        let mut table: Table = self.text.parse().map_err(|error: toml::de::Error| {
            let line = error.span().map(|span| self.line_at(span.start));
            let at = error.span().map_or(0, |span| span.start);
            ScenarioError::in_file(&self.name, line, self.explain(error.message(), at))
        })?;
        anchor_paths(&mut table, &self.directory);
        let mut root = Value::Table(table);
        for (key, value) in overrides {
            *place(&mut root, key)? = parse_override(key, value);
        }
        let mut table: Table = deserialize(root)?;
        anchor_paths(&mut table, &std::env::current_dir().unwrap_or_default());
        Ok(table)
    }

    /// Adds the file and line to a fault in a key, unless an override set that key.
    pub fn locate(&self, mut error: ScenarioError, overrides: &[(&str, &str)]) -> ScenarioError {
        let Some(key) = error.key.as_deref().filter(|_| error.file.is_none()) else {
            return error;
        };
        let related = |other: &str| key.split('.').zip(other.split('.')).all(|(a, b)| a == b);
        if !overrides.iter().any(|(other, _)| related(other)) {
            error.line = self.line_of(key);
            error.file = Some(self.name.clone());
        }
        error
    }

    /// The line of a key, or of the nearest table around it that the text has.
    fn line_of(&self, key: &str) -> Option<usize> {
        let root = DeValue::Table(DeTable::parse(&self.text).ok()?.into_inner());
        let (mut value, mut line) = (&root, None);
        for part in key.split('.') {
            let inner = match part.parse::<usize>() {
                Ok(index) => value.get(index),
                Err(_) => value.get(part),
            };
            let Some(inner) = inner else { break };
            line = Some(self.line_at(inner.span().start));
            value = inner.get_ref();
        }
        line
    }

    /// The parser's complaint about the text at `offset`, and the usual cure.
    fn explain(&self, complaint: &str, offset: usize) -> String {
        let line = self
            .text
            .lines()
            .nth(self.line_at(offset) - 1)
            .unwrap_or_default();
        if line.contains('\u{a0}') {
            return format!("{complaint}: the line has a no-break space, so type its spaces again");
        }
        let value = line.split('#').next().and_then(|code| code.split_once('='));
        match value.map(|(_, value)| value.trim()) {
            Some(value)
                if value.ends_with(char::is_alphabetic)
                    && value.parse::<Value>().is_err()
                    && !value.contains(['"', '\'', '[', '{']) =>
            {
                format!(
                    "{complaint}: a name, or a number with a unit, goes in quotes, as in \"{value}\""
                )
            }
            _ => complaint.into(),
        }
    }

    fn line_at(&self, offset: usize) -> usize {
        1 + self
            .text
            .bytes()
            .take(offset)
            .filter(|&octet| octet == b'\n')
            .count()
    }
}

fn anchor_paths(table: &mut Table, directory: &Path) {
    let anchor = |value: Option<&mut Value>| {
        if let Some(Value::String(file)) = value {
            *file = directory.join(&file).to_string_lossy().into_owned();
        }
    };
    for (name, key) in FILE_KEYS.iter().filter_map(|key| key.split_once('.')) {
        anchor(table.get_mut(name).and_then(|inner| inner.get_mut(key)));
    }
    let interferers = table.get_mut("interferer").and_then(Value::as_array_mut);
    (interferers.into_iter().flatten()).for_each(|it| anchor(it.get_mut("file")));
}

/// The value at a dotted key. Missing tables are made; a number picks an item of a list.
fn place<'a>(root: &'a mut Value, key: &str) -> Result<&'a mut Value, ScenarioError> {
    key.split('.').try_fold(root, |value, part| match value {
        Value::Table(table) => Ok(table.entry(part).or_insert(Value::Table(Table::new()))),
        Value::Array(items) => {
            let problem = format!("`{part}` is not an index into a list of {}", items.len());
            let item = part
                .parse()
                .ok()
                .and_then(|index: usize| items.get_mut(index));
            item.ok_or_else(|| ScenarioError::at_key(key, problem))
        }
        _ => Err(ScenarioError::at_key(
            key,
            format_args!("what comes before `{part}` is not a table"),
        )),
    })
}

/// The value of `--set key=text`. It is TOML where `text` is TOML, and otherwise a string, so that
/// names need no quotes in a shell.
pub fn parse_override(key: &str, text: &str) -> Value {
    let is_text = key.ends_with(".file") || key == "description";
    match text.parse::<Value>() {
        Ok(value) if value.is_str() || !is_text => value,
        _ => Value::String(text.into()),
    }
}
