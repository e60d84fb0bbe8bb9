//! Link tables: a row for each direction, with or without times.

use std::collections::BTreeMap;

use super::sheet::{Cells, Column, Header, LEVEL_DB, Sheet};
use super::{Fault, Level, Measurements, NO_DELIVERY, Row, count_nodes, counted};
use crate::scenario::limits::TIME_S;

/// Columns that seem to give a delivery or a level, but not in what form.
const NEAR_MISSES: [&str; 7] = ["pdr", "prr", "loss", "frameloss", "rssi", "snr", "margin"];

#[derive(Debug, PartialEq)]
pub(super) struct Columns {
    time: Option<Column>,
    from: Column,
    to: Column,
    snr: Option<Column>,
    rssi: Option<Column>,
    margin: Option<Column>,
    delivery: Option<Column>,
}

pub(super) fn find(text: &str) -> Option<Sheet<'_, Columns>> {
    Sheet::find(text, Columns::find)
}

pub(super) fn parse(sheet: &Sheet<Columns>) -> Result<Measurements, Fault> {
    let (columns, names, at_header) = (&sheet.columns, &sheet.header.0, Some(sheet.header_line));
    let is_static = columns.time.is_none();
    let is_time = |name: &String| name.starts_with("time") || name == "datetime";
    if is_static && names.iter().any(is_time) {
        let problem = "a column of times must be named time_s, and hold seconds";
        return Err((at_header, problem.into()));
    }
    let (mut lines, mut unknown) = (BTreeMap::new(), Vec::new());
    let rows = sheet.rows(|cells| {
        let row @ Row { from, to, .. } = columns.row(cells)?;
        if is_static && let Some(first) = lines.insert((from, to), cells.line) {
            return Err(format!(
                "line {first} has the link from {from} to {to} too; for changes, add a column time_s"
            ));
        }
        // Among times, a row without values is the usual way to say that a link is gone.
        if columns.delivery.is_some() && row.delivery.is_none() && (is_static || row.level.is_some()) {
            unknown.push(cells.line);
        }
        Ok(row)
    })?;
    let unread = names.iter().filter(|it| NEAR_MISSES.contains(&it.as_str()));
    let advice = "the ones that count are delivery, snr_db, rssi_dbm and margin_db";
    Ok(Measurements {
        nodes: count_nodes(&rows),
        end_s: rows.iter().map(|row| row.time_s).fold(0.0, f64::max),
        is_mirrored: columns.delivery.is_none(),
        warnings: unread
            .map(|name| {
                (
                    at_header,
                    format!("the column `{name}` is left out: {advice}"),
                )
            })
            .chain(counted(&unknown, NO_DELIVERY))
            .collect(),
        rows,
        ..Measurements::default()
    })
}

impl Columns {
    fn find(header: &Header) -> Option<Self> {
        let (snr, rssi) = (header.column("snr_db"), header.column("rssi_dbm"));
        let margin = (header.column("margin_db")).filter(|_| snr.or(rssi).is_none());
        let delivery = header.column("delivery");
        snr.or(rssi).or(margin).or(delivery)?;
        Some(Self {
            time: header.column("time_s"),
            from: header.column("from")?,
            to: header.column("to")?,
            snr,
            rssi,
            margin,
            delivery,
        })
    }

    fn row(&self, cells: &mut Cells) -> Result<Row, String> {
        let snr = cells.number(self.snr, LEVEL_DB)?.map(Level::AboveNoise);
        let rssi = cells.number(self.rssi, LEVEL_DB)?.map(Level::Absolute);
        let margin = cells.number(self.margin, LEVEL_DB)?.map(Level::Margin);
        let delivery = cells.number(self.delivery, 0.0..=1.0)?;
        let time_s = match self.time {
            Some(time) => cells.number(time, TIME_S)?,
            None => Some(0.0),
        };
        let link = cells.link(self.from, self.to)?;
        let [from, to] = link.ok_or("from and to must each be a node's number")?;
        Ok(Row {
            time_s: time_s.ok_or("time_s is empty")?,
            from,
            to,
            level: snr.or(rssi).or(margin),
            delivery,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::super::read_text;
    use super::*;

    fn parse(text: &str) -> Result<Measurements, Fault> {
        super::parse(&find(text).unwrap())
    }

    #[test]
    fn spreadsheets_do_not_change_what_is_read() {
        let row = |time_s, level| Row {
            time_s,
            from: 0,
            to: 12,
            level,
            delivery: None,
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
                let (text, _) = read_text(file.path()).unwrap();
                assert_eq!(parse(&text).unwrap().rows, rows);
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
        for (text, line, words) in [
            ("time_ms,from,to,snr_db\n1,0,1,2", 1, "time_s"),
            ("from,to,delivery\n0,1,85", 2, "from 0 to 1"),
            ("from,to,delivery\n0,,1", 2, "node's number"),
            ("from,to,delivery\n0,1,1\n1,0,1\n0,1,0.5", 4, "line 2"),
        ] {
            let error = parse(text).unwrap_err();
            assert!(
                error.0 == Some(line) && error.1.contains(words),
                "{error:?}"
            );
        }
    }

    #[test]
    fn delivery_is_a_share_and_parts_the_directions() {
        let found = parse("from,to,delivery,margin_db\n0,1,85 %,-2\n0,4,0.5,").unwrap();
        let read: Vec<_> = found
            .rows
            .iter()
            .map(|it| (it.delivery, it.level))
            .collect();
        assert_eq!(
            read,
            [(Some(0.85), Some(Level::Margin(-2.0))), (Some(0.5), None)]
        );
        assert_eq!((found.nodes, found.is_mirrored), (5, false));
        let found = parse("from,to,rssi_dbm,PDR\n0,1,-80,0.5").unwrap();
        assert!(found.is_mirrored && found.warnings[0].1.contains("`pdr`"));
        let found = parse("from,to,delivery\n0,1,1\n1,0,n/a").unwrap();
        assert_eq!(found.warnings[0].0, Some(3));
    }
}
