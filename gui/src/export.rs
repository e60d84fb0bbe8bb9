//! A panel as CSV or PNG.

use std::sync::mpsc::{self, Receiver};

use egui::{ColorImage, Context};

use crate::dock::{Dock, Tab};

/// Time for the menu that asked for a picture to fade.
const SETTLE_S: f64 = 0.4;

/// What a panel shows, as rows. Column names end in their units.
pub(crate) struct Table {
    pub(crate) columns: Vec<String>,
    pub(crate) rows: Vec<Vec<String>>,
}

impl Table {
    pub(crate) fn new(columns: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Self {
        Self {
            columns: columns.iter().map(|&name| name.into()).collect(),
            rows: rows.into_iter().collect(),
        }
    }

    pub(crate) fn to_csv(&self) -> Vec<u8> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        for row in std::iter::once(&self.columns).chain(&self.rows) {
            let cells = row.iter().map(|cell| {
                // A spreadsheet would run it as a formula.
                let is_formula =
                    cell.starts_with(['=', '+', '-', '@']) && cell.parse::<f64>().is_err();
                format!(
                    "{}{}",
                    if is_formula { "'" } else { "" },
                    cell.replace('→', ">")
                )
            });
            writer
                .write_record(cells)
                .expect("every row has all columns");
        }
        writer.into_inner().expect("memory takes any write")
    }
}

/// Makes a row of a [`Table`] from values of any types.
macro_rules! cells {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(crate) use cells;

/// A missing value is an empty cell.
pub(crate) fn optional(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// Takes a picture of one panel, over several frames.
#[derive(Default)]
pub(crate) enum Camera {
    #[default]
    Idle,
    Settling {
        tab: Tab,
        until_s: f64,
    },
    Exposing {
        tab: Tab,
        picture: Receiver<Vec<u8>>,
    },
}

impl Camera {
    pub(crate) fn aim(&mut self, ctx: &Context, tab: Tab) {
        *self = Self::Settling {
            tab,
            until_s: ctx.time() + SETTLE_S,
        };
    }

    /// The PNG, once it is ready.
    pub(crate) fn poll(&mut self, ctx: &Context, dock: &Dock) -> Option<(Tab, Vec<u8>)> {
        match *self {
            Self::Idle => return None,
            Self::Settling { until_s, .. } if ctx.time() < until_s => {}
            Self::Settling { tab, .. } => {
                *self = Self::Idle;
                let rect = dock.rect(tab)?.intersect(ctx.content_rect());
                let (sender, picture) = mpsc::channel();
                let scale = ctx.pixels_per_point();
                ctx.request_screenshot(move |window| {
                    if let Ok(png) = encode(&window.region(&rect, Some(scale))) {
                        let _ = sender.send(png);
                    }
                });
                *self = Self::Exposing { tab, picture };
            }
            Self::Exposing { tab, ref picture } => match picture.try_recv() {
                Err(mpsc::TryRecvError::Empty) => {}
                outcome => {
                    *self = Self::Idle;
                    return Some((tab, outcome.ok()?));
                }
            },
        }
        ctx.request_repaint_after_secs(0.05);
        None
    }
}

fn encode(image: &ColorImage) -> Result<Vec<u8>, png::EncodingError> {
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, image.width() as u32, image.height() as u32);
    encoder.set_color(png::ColorType::Rgb);
    let octets: Vec<_> = image
        .pixels
        .iter()
        .flat_map(|p| [p.r(), p.g(), p.b()])
        .collect();
    encoder.write_header()?.write_image_data(&octets)?;
    Ok(file)
}
