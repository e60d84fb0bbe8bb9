//! Reading a trace, also after it has been through a spreadsheet.

use std::path::Path;

use csv::StringRecord;

use crate::scenario::ScenarioError;
use crate::scenario::document::read_text;
use crate::scenario::limits::TIME_S;
use crate::scenario::units::quantity;
use crate::types::{MAX_NODES, NodeId};

const DELIMITERS: [u8; 4] = *b",;\t|";

/// A title and notes may stand above the header.
const MAX_LINES_ABOVE: usize = 100;

const MAX_LEVEL_DB: f64 = 300.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Level {
    AboveNoise(f64),
    Absolute(f64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Row {
    pub(super) time_s: f64,
    pub(super) from: NodeId,
    pub(super) to: NodeId,
    /// `None` says that the link is gone.
    pub(super) level: Option<Level>,
}

#[derive(Debug, PartialEq)]
struct Columns {
    count: usize,
    time: usize,
    from: usize,
    to: usize,
    snr: Option<usize>,
    rssi: Option<usize>,
}

pub(super) fn read(path: &Path) -> Result<Vec<Row>, ScenarioError> {
    parse(&read_text(path)?)
        .map_err(|(line, problem)| ScenarioError::in_file(path.display(), line, problem))
}

/// The error has a line, if one is at fault.
fn parse(text: &str) -> Result<Vec<Row>, (Option<usize>, String)> {
    // Text without its byte-order mark reads as having a NUL beside each letter.
    let text = text
        .replace('\0', "")
        .replace("\r\n", "\n")
        .replace('\r', "\n");
    let (above, delimiter, columns) = find_header(&text).ok_or((
        None,
        "no header names the columns time_s, from, to, and snr_db or rssi_dbm".into(),
    ))?;
    let body = text
        .splitn(above + 2, '\n')
        .nth(above + 1)
        .unwrap_or_default();
    let (mut rows, mut numbers) = (Vec::new(), Numbers::default());
    for record in records(body, delimiter) {
        let record = record.map_err(|error| (None, error.to_string()))?;
        let is_blank = record.iter().all(str::is_empty);
        if is_blank || record[0].starts_with('#') {
            continue;
        }
        match columns.row(&record, &mut numbers) {
            Ok(row) => rows.push(row),
            // Units, under the header.
            Err(_) if rows.is_empty() && !record.as_slice().contains(char::is_numeric) => {}
            // Two traces, end to end.
            Err(_) if Columns::find(&record).as_ref() == Some(&columns) => {}
            Err(problem) => {
                // The position is that of any blank lines before the record.
                let at = record
                    .position()
                    .map_or(0, |position| position.byte() as usize);
                let start = body.len() - body[at..].trim_start_matches('\n').len();
                return Err((
                    Some(above + 2 + body[..start].matches('\n').count()),
                    problem,
                ));
            }
        }
    }
    match numbers
        .doubtful
        .filter(|_| delimiter == b',' && !numbers.is_sure)
    {
        Some(number) => Err((
            None,
            format!("the comma in `{number}` may mark decimals or thousands; use a decimal point"),
        )),
        None if rows.is_empty() => Err((None, "it has a header, but no rows".into())),
        None => Ok(rows),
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

/// With the number of lines above it.
fn find_header(text: &str) -> Option<(usize, u8, Columns)> {
    let mut lines = text.lines().take(MAX_LINES_ABOVE).enumerate();
    lines.find_map(|(above, line)| {
        DELIMITERS.into_iter().find_map(|delimiter| {
            let columns = Columns::find(&records(line, delimiter).next()?.ok()?)?;
            Some((above, delimiter, columns))
        })
    })
}

impl Columns {
    /// `Time (s)` is as good as `time_s`.
    fn find(header: &StringRecord) -> Option<Self> {
        let bare = |name: &str| {
            name.to_lowercase()
                .replace(|c: char| !c.is_alphanumeric(), "")
        };
        let place = |wanted| header.iter().position(|name| bare(name) == wanted);
        let columns = Self {
            count: header.len(),
            time: place("times")?,
            from: place("from")?,
            to: place("to")?,
            snr: place("snrdb"),
            rssi: place("rssidbm"),
        };
        columns.snr.or(columns.rssi).map(|_| columns)
    }

    fn row(&self, record: &StringRecord, numbers: &mut Numbers) -> Result<Row, String> {
        if record
            .iter()
            .skip(self.count)
            .any(|extra| !extra.is_empty())
        {
            return Err(format!(
                "it has {} fields, and the header {}; with decimal commas, separate them by semicolons",
                record.len(),
                self.count
            ));
        }
        let mut number = |name: &str, column: usize, min: f64, max: f64| {
            let text = record
                .get(column)
                .ok_or_else(|| format!("it ends before {name}"))?;
            match numbers
                .parse(name, text)
                .map_err(|problem| format!("{name}: {problem}"))?
            {
                Some(value) if !(min..=max).contains(&value) => {
                    Err(format!("{name} is {text}, but must be from {min} to {max}"))
                }
                value => Ok(value),
            }
        };
        let mut level = |name, column: Option<usize>| {
            column.map_or(Ok(None), |column| {
                number(name, column, -MAX_LEVEL_DB, MAX_LEVEL_DB)
            })
        };
        let (snr, rssi) = (level("snr_db", self.snr)?, level("rssi_dbm", self.rssi)?);
        let time_s = number("time_s", self.time, *TIME_S.start(), *TIME_S.end())?;
        let mut node = |name, column| {
            let value = number(name, column, 0.0, (MAX_NODES - 1) as f64)?;
            (value
                .filter(|value| value.fract() == 0.0)
                .map(|value| value as NodeId))
            .ok_or_else(|| format!("{name} must be a node's number"))
        };
        let (from, to) = (node("from", self.from)?, node("to", self.to)?);
        if from == to {
            return Err(format!("node {from} has no link to itself"));
        }
        Ok(Row {
            time_s: time_s.ok_or("time_s is empty")?,
            from,
            to,
            level: snr.map(Level::AboveNoise).or(rssi.map(Level::Absolute)),
        })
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
        let number = plain.parse().ok().or_else(|| quantity(column, &plain));
        (number.map(Some)).ok_or_else(|| format!("`{text}` is not a number"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spreadsheets_do_not_change_what_is_read() {
        let row = |time_s, level| Row {
            time_s,
            from: 0,
            to: 12,
            level,
        };
        let rows = [
            row(0.5, Some(Level::AboveNoise(-1.25))),
            row(2.125, Some(Level::Absolute(-90.0))),
            row(1500.0, None),
        ];
        let texts = [
            "time_s,from,to,rssi_dbm,snr_db\ns,-,-,dBm,dB\n500 ms,0,12,,-1.25 dB\n2.125s,0,12,-90 dBm,\n25 min,0,12,,",
            "time_s,from,to,rssi_dbm,snr_db\n0.5,0,12,-99,-1.25\n2.125,0,12,-90,\n1500,0,12,,",
            "Bench, Monday\r\nsep=;\r\n\r\nTime (s);From;To;RSSI (dBm);SNR (dB);\r\n0,5;0;12;-99;-1,25;\r\n\
             ;;;;;\r\n2,125;0;12;\u{2212}90;;\r\n1500;0;12;;;\r\n",
            "\"\",snr_db,rssi_dbm,to,from,time_s\r1,\"-1,25\",-99,12,0,\"0,5\"\r2,NA,-90,12,0,\"2,125\"\r3,NA,NA,12,0,1500",
            "time_s\tfrom\tto\trssi_dbm\tsnr_db\n# a note\n 0.5 \t0.0\t12\t-99\t-1.25\n2.125\t0\t12\t-90\t\n\
             time_s\tfrom\tto\trssi_dbm\tsnr_db\n1.5E+03\t0\t12\t\t\n",
        ];
        let file = tempfile::NamedTempFile::new().unwrap();
        for text in texts.map(|text| format!("\u{feff}{text}")) {
            let wide = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            for octets in [text.as_bytes()[3..].to_vec(), text.into_bytes(), wide] {
                std::fs::write(&file, octets).unwrap();
                assert_eq!(read(file.path()).unwrap(), rows);
            }
        }
    }

    #[test]
    fn what_is_wrong_or_doubtful_is_named_with_its_line() {
        for (rows, line, words) in [
            ("0,5,0,1,20", Some(3), "semicolons"),
            ("\n\n1,0,1,2\n\n2,0,1,loud", Some(7), "`loud`"),
            ("1,0,1,3 m", Some(3), "`3 m`"),
            ("1,0,1", Some(3), "ends before snr_db"),
            ("1,0,0.5,2", Some(3), "node's number"),
            ("-1,0,1,2", Some(3), "time_s is -1"),
            ("1,0,1,inf", Some(3), "snr_db is inf"),
            (
                "1,0,1,2.5\n\"1,500\",0,1,2",
                Some(4),
                "both points and commas",
            ),
            ("\"1,500\",0,1,2", None, "thousands"),
            ("", None, "no rows"),
        ] {
            let error = parse(&format!("A title\ntime_s,from,to,snr_db\n{rows}")).unwrap_err();
            assert!(error.0 == line && error.1.contains(words), "{error:?}");
        }
        assert!(
            parse("time_ms,from,to,snr_db\n1,0,1,2")
                .unwrap_err()
                .1
                .contains("no header")
        );
    }
}
