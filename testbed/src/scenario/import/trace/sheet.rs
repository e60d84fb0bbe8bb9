//! Reading CSV, also after it has been through a spreadsheet.

use std::ops::RangeInclusive;

use csv::StringRecord;

use super::Fault;
use crate::scenario::units::quantity;
use crate::types::{MAX_NODES, NodeId};

const DELIMITERS: [u8; 4] = *b",;\t|";

/// A title and notes may stand above the header.
pub(super) const MAX_LINES_ABOVE: usize = 100;

pub(super) const LEVEL_DB: RangeInclusive<f64> = -300.0..=300.0;

/// The names of the columns, with only their letters and digits: `Time (s)` is as good as `time_s`.
#[derive(Debug)]
pub(super) struct Header(pub(super) Vec<String>);

impl Header {
    fn new(record: &StringRecord) -> Self {
        Self(record.iter().map(bare).collect())
    }

    pub(super) fn column(&self, name: &'static str) -> Option<Column> {
        let wanted = bare(name);
        let index = self.0.iter().position(|other| *other == wanted)?;
        Some(Column { name, index })
    }
}

fn bare(name: &str) -> String {
    name.to_lowercase()
        .replace(|c: char| !c.is_alphanumeric(), "")
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Column {
    name: &'static str,
    index: usize,
}

/// A text whose header has the `columns` of some format.
pub(super) struct Sheet<'a, C> {
    pub(super) columns: C,
    pub(super) header: Header,
    pub(super) header_line: usize,
    text: &'a str,
    delimiter: u8,
    recognize: fn(&Header) -> Option<C>,
}

impl<'a, C: PartialEq> Sheet<'a, C> {
    pub(super) fn find(text: &'a str, recognize: fn(&Header) -> Option<C>) -> Option<Self> {
        let mut lines = (1..).zip(text.lines().take(MAX_LINES_ABOVE));
        lines.find_map(|(header_line, line)| {
            DELIMITERS.into_iter().find_map(|delimiter| {
                let header = Header::new(&records(line, delimiter).next()?.ok()?);
                Some(Self {
                    columns: recognize(&header)?,
                    header,
                    header_line,
                    text,
                    delimiter,
                    recognize,
                })
            })
        })
    }

    /// The lines above the header, with their numbers.
    pub(super) fn above(&self) -> impl Iterator<Item = (usize, &'a str)> {
        (1..self.header_line).zip(self.text.lines())
    }

    /// What `read` makes of each row. There is at least one.
    pub(super) fn rows<T>(
        &self,
        mut read: impl FnMut(&mut Cells) -> Result<T, String>,
    ) -> Result<Vec<T>, Fault> {
        let mut parts = self.text.splitn(self.header_line + 1, '\n');
        let body = parts.nth(self.header_line).unwrap_or_default();
        let (mut rows, mut numbers) = (Vec::new(), Numbers::default());
        let (mut line, mut counted) = (self.header_line + 1, 0);
        for record in records(body, self.delimiter) {
            let record = record.map_err(|error| (None, error.to_string()))?;
            let is_blank = record.iter().all(str::is_empty);
            if is_blank || record[0].starts_with('#') {
                continue;
            }
            // The position is that of any blank lines before the record.
            let at = record.position().map_or(0, |at| at.byte() as usize);
            let start = body.len() - body[at..].trim_start_matches('\n').len();
            line += body[counted..start].matches('\n').count();
            counted = start;
            let mut cells = Cells {
                line,
                record: &record,
                numbers: &mut numbers,
            };
            match self.check_width(&record).and_then(|()| read(&mut cells)) {
                Ok(row) => rows.push(row),
                // Units, under the header.
                Err(_) if rows.is_empty() && !record.as_slice().contains(char::is_numeric) => {}
                // Two tables, end to end.
                Err(_) if self.is_header(&record) => {}
                Err(problem) => return Err((Some(line), problem)),
            }
        }
        match (numbers.doubtful).filter(|_| self.delimiter == b',' && !numbers.is_sure) {
            Some(number) => Err((
                None,
                format!(
                    "the comma in `{number}` may mark decimals or thousands; use a decimal point"
                ),
            )),
            None if rows.is_empty() => Err((None, "it has a header, but no rows".into())),
            None => Ok(rows),
        }
    }

    fn is_header(&self, record: &StringRecord) -> bool {
        record.len() == self.header.0.len()
            && (self.recognize)(&Header::new(record)).as_ref() == Some(&self.columns)
    }

    fn check_width(&self, record: &StringRecord) -> Result<(), String> {
        let width = self.header.0.len();
        match record.iter().skip(width).all(str::is_empty) {
            true => Ok(()),
            false => Err(format!(
                "it has {} fields, and the header {width}; with decimal commas, separate them by semicolons",
                record.len(),
            )),
        }
    }
}

fn records(text: &str, delimiter: u8) -> impl Iterator<Item = csv::Result<StringRecord>> {
    csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .trim(csv::Trim::All)
        .from_reader(text.as_bytes())
        .into_records()
}

/// One row of a sheet.
pub(super) struct Cells<'a> {
    pub(super) line: usize,
    record: &'a StringRecord,
    numbers: &'a mut Numbers,
}

impl<'a> Cells<'a> {
    pub(super) fn text(&self, Column { name, index }: Column) -> Result<&'a str, String> {
        (self.record.get(index)).ok_or_else(|| format!("it ends before {name}"))
    }

    /// `None` if the cell is empty, or the sheet lacks the column.
    pub(super) fn number(
        &mut self,
        column: impl Into<Option<Column>>,
        range: RangeInclusive<f64>,
    ) -> Result<Option<f64>, String> {
        let Some(column) = column.into() else {
            return Ok(None);
        };
        let (name, text) = (column.name, self.text(column)?);
        let (min, max) = (range.start(), range.end());
        match self.numbers.parse(name, text) {
            Err(problem) => Err(format!("{name}: {problem}")),
            Ok(Some(value)) if !range.contains(&value) => {
                Err(format!("{name} is {text}, but must be from {min} to {max}"))
            }
            value => value,
        }
    }

    /// The ends of a link, or `None` if either is empty.
    pub(super) fn link(&mut self, from: Column, to: Column) -> Result<Option<[NodeId; 2]>, String> {
        let mut node = |column: Column| match self.number(column, 0.0..=(MAX_NODES - 1) as f64)? {
            Some(value) if value.fract() != 0.0 => {
                Err(format!("{} must be a node's number", column.name))
            }
            value => Ok(value.map(|value| value as NodeId)),
        };
        match node(from)?.zip(node(to)?) {
            Some((from, to)) if from == to => Err(format!("node {from} has no link to itself")),
            ends => Ok(ends.map(Into::into)),
        }
    }
}

/// Keeps a file to one decimal mark, so that a mark for thousands is never taken for it.
#[derive(Debug, Default)]
struct Numbers {
    mark: Option<char>,
    /// One with a comma and three digits after it.
    doubtful: Option<String>,
    /// Another has shown that commas mark decimals.
    is_sure: bool,
}

impl Numbers {
    fn parse(&mut self, column: &str, text: &str) -> Result<Option<f64>, String> {
        let text = text.trim_matches('"');
        if ["", "na", "n/a", "#n/a", "nan", "null"]
            .iter()
            .any(|none| text.eq_ignore_ascii_case(none))
        {
            return Ok(None);
        }
        for mark in ['.', ','].into_iter().filter(|&mark| text.contains(mark)) {
            if *self.mark.get_or_insert(mark) != mark {
                return Err(format!(
                    "at `{text}`, numbers have had both points and commas; use one for decimals, \
                     and nothing for thousands"
                ));
            }
        }
        match text.split_once(',') {
            Some((whole, part)) if part.len() == 3 && !whole.starts_with('0') => {
                self.doubtful.get_or_insert_with(|| text.into());
            }
            Some(_) => self.is_sure = true,
            None => {}
        }
        let plain = text.replace(',', ".").replace('\u{2212}', "-");
        // The scenario's key for a share is the one that takes a percent sign.
        let key = match column {
            "delivery" | "pdr" => "frame_loss",
            _ => column,
        };
        let number = plain.parse().ok().or_else(|| quantity(key, &plain));
        (number.map(Some)).ok_or_else(|| format!("`{text}` is not a number"))
    }
}
