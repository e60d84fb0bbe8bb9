//! Readers for ns-2's movement and traffic files. These are Tcl programs, but the tools that
//! write them use only a few statements, and any other is refused by name.

mod movement;
mod traffic;

use std::ops::RangeInclusive;
use std::path::Path;

pub(crate) use self::movement::{Movement, Step, read_movement};
pub(crate) use self::traffic::read_traffic;

use crate::scenario::ScenarioError;
use crate::scenario::document::read_text;
use crate::types::{MAX_NODES, NodeId};

/// Calls `take` with the line number and words of each statement. Quotes, braces and brackets
/// only group words, so they are dropped.
fn read_statements(
    path: &Path,
    mut take: impl FnMut(usize, &[&str]) -> Result<(), String>,
) -> Result<(), ScenarioError> {
    let text = read_text(path)?;
    let mut words = Vec::new();
    for (number, line) in (1..).zip(text.lines()) {
        for statement in line.split('#').next().unwrap_or_default().split(';') {
            words.clear();
            let is_separator = |c: char| c.is_whitespace() || "\"{}[]\\".contains(c);
            words.extend(
                statement
                    .split(is_separator)
                    .filter(|word| !word.is_empty()),
            );
            if !words.is_empty() {
                take(number, &words).map_err(|problem| {
                    ScenarioError::in_file(path.display(), Some(number), problem)
                })?;
            }
        }
    }
    Ok(())
}

fn not_understood(words: &[&str], kind: &str) -> String {
    let statement: String = words.join(" ").chars().take(80).collect();
    format!("{statement:?} is not a statement of an ns-2 {kind} file")
}

fn number(word: &str, range: RangeInclusive<f64>) -> Result<f64, String> {
    let (min, max) = (range.start(), range.end());
    word.parse()
        .ok()
        .filter(|value| range.contains(value))
        .ok_or_else(|| format!("{word:?} is not a number from {min} to {max}"))
}

/// The 7 of `$node_(7)`.
fn node(word: &str) -> Result<NodeId, String> {
    word.split_once('(')
        .filter(|(name, _)| name.starts_with('$'))
        .and_then(|(_, index)| index.strip_suffix(')')?.parse().ok())
        .filter(|&node| usize::from(node) < MAX_NODES)
        .ok_or_else(|| {
            format!(
                "{word:?} is not a node from $node_(0) to $node_({})",
                MAX_NODES - 1
            )
        })
}
