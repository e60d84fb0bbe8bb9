//! `hopbench sweep` and `hopbench report`, as a user runs them.

mod format;
mod report;
#[cfg(unix)]
mod slurm;
mod sweep;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

/// Twelve short runs.
const STUDY: &str = r#"
version = 1
scenario = "ns2"
seeds = 3

[set]
duration = 8
mobility = { nodes = 12, area_m = [700, 300] }
traffic.flow = [{ count = 4 }]

[[vary]]
key = "routing.protocol"
values = ["dsr", "aodv"]

[[vary]]
name = "speed"
case = [
  { name = 5, set.mobility.speed_mps = [4, 6] },
  { name = 40, set.mobility.speed_mps = [35, 45] },
]

[quick]
seeds = 1
"#;

type Row = BTreeMap<String, String>;

/// A working directory with `study.toml` in it.
struct Desk(tempfile::TempDir);

impl Desk {
    fn new(study: &str) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("study.toml", study);
        desk
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hopbench"));
        command.current_dir(&self.0).args(words.split(' '));
        command
    }

    /// Gives all that the command printed.
    #[track_caller]
    fn run(&self, words: &str, status: i32) -> String {
        finish(&mut self.command(words), status)
    }

    fn table(&self, name: &str) -> Vec<Row> {
        let mut reader = csv::Reader::from_path(self.path(name)).unwrap();
        reader.deserialize().map(Result::unwrap).collect()
    }

    /// Every file below a directory but the hidden ones, by its path from there.
    fn files(&self, name: &str) -> BTreeMap<PathBuf, String> {
        fn walk(root: &Path, below: &Path, files: &mut BTreeMap<PathBuf, String>) {
            for entry in fs::read_dir(root.join(below))
                .into_iter()
                .flatten()
                .flatten()
            {
                let path = below.join(entry.file_name());
                if entry.path().is_dir() {
                    walk(root, &path, files);
                } else if !entry.file_name().to_string_lossy().starts_with('.') {
                    let octets = fs::read(entry.path()).unwrap();
                    files.insert(path, String::from_utf8_lossy(&octets).into());
                }
            }
        }
        let mut files = BTreeMap::new();
        walk(&self.path(name), Path::new(""), &mut files);
        files
    }
}

#[track_caller]
fn finish(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    assert_eq!(output.status.code(), Some(status), "{text}");
    text
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in: {text}");
}

fn rows<'a>(table: &'a [Row], wanted: &[(&str, &str)]) -> Vec<&'a Row> {
    let fits = |row: &&Row| wanted.iter().all(|(column, value)| row[*column] == *value);
    table.iter().filter(fits).collect()
}

fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap()
}
