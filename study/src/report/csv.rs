//! CSV in which text stays text.

use std::fmt::Display;

pub(super) struct Sheet(::csv::Writer<Vec<u8>>);

impl Sheet {
    pub(super) fn new<'a>(header: impl IntoIterator<Item = &'a str>) -> Self {
        let mut sheet = Self(::csv::Writer::from_writer(Vec::new()));
        sheet.row(header.into_iter().map(text));
        sheet
    }

    /// Each cell comes from [`text`] or [`number`].
    pub(super) fn row(&mut self, cells: impl IntoIterator<Item = Cell>) {
        (self.0.write_record(cells.into_iter().map(|cell| cell.0)))
            .expect("every row is as long as the header");
    }

    pub(super) fn finish(self) -> Vec<u8> {
        self.0.into_inner().expect("memory takes every write")
    }
}

#[derive(Clone, Debug)]
pub(super) struct Cell(String);

/// A spreadsheet would run what begins like a formula, unless an apostrophe comes first.
pub(super) fn text(text: &str) -> Cell {
    let is_number = text.parse().is_ok_and(f64::is_finite);
    let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']) && !is_number;
    Cell(match is_formula || text.starts_with(['\t', '\r']) {
        true => format!("'{text}"),
        false => text.into(),
    })
}

pub(super) fn number(value: Option<impl Display>) -> Cell {
    Cell(value.map(|value| value.to_string()).unwrap_or_default())
}
