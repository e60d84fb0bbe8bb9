//! Drawing a chart as SVG that needs no style sheet, and reads in black and white too.

use std::fmt::{self, Write};

use super::chart::{Chart, Kind, Mark, Panel, Spread, Ticks};
use super::html::Text;
use super::scale::Scale;

/// How each of our plots begins.
pub(super) const OPENING: &str = r#"<svg xmlns="http://www.w3.org/2000/svg" class="hopbench""#;

/// After Okabe and Ito, for readers who are colour-blind.
pub(super) const COLORS: [&str; 8] = [
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#222222", "#56b4e9", "#8c6d31",
];
const DASHES: [&str; 5] = ["none", "6 3", "2 2.5", "9 3", "7 2.5 2 2.5"];
/// Paths from the marker's centre.
const MARKERS: [&str; 6] = [
    "m-3.4 0a3.4 3.4 0 1 0 6.8 0a3.4 3.4 0 1 0-6.8 0",
    "m-3-3h6v6h-6z",
    "m0-4.2 4 7h-8z",
    "m0-4.3 4.3 4.3-4.3 4.3-4.3-4.3z",
    "m0 4.2 4-7h-8z",
    "m4.2 0-7 4v-8z",
];

const FONT: f64 = 13.0;
const LINE: f64 = 19.0;
const GAP: f64 = 16.0;
/// Keeps the outermost marks clear of the frame.
const INSET: [f64; 2] = [16.0, 6.0];
const MAX_NAME: f64 = 300.0;

pub(super) fn draw(chart: &Chart) -> String {
    let mut svg = String::new();
    (Drawing::new(chart).write(&mut svg)).expect("a string takes every write");
    svg
}

struct Drawing<'a> {
    chart: &'a Chart,
    x: Scale,
    y: Scale,
    /// Width and height of a panel's frame.
    size: [f64; 2],
    left: f64,
    /// The width of the panels together.
    span: f64,
    /// The room for a name under the axis, if the names must slant.
    slant: Option<f64>,
}

impl<'a> Drawing<'a> {
    fn new(chart: &'a Chart) -> Self {
        let zero = |is_wanted: bool| is_wanted.then_some(0.0.into());
        let xs = chart.marks().map(|mark| mark.x);
        let xs: Vec<_> = xs.chain(zero(chart.kind == Kind::Series)).collect();
        let ys = chart.marks().map(|mark| mark.y);
        let ys: Vec<_> = ys.chain(zero(chart.kind != Kind::Means)).collect();
        let x = Scale::new(&chart.x, &xs, xs.iter().all(|x| x.interval.is_none()));
        let y = Scale::new(&chart.y, &ys, false);
        let size = match chart.columns {
            1 => [410.0, 250.0],
            2 => [330.0, 220.0],
            3 => [270.0, 210.0],
            _ => [215.0, 210.0],
        };
        let widest = |scale: &Scale| {
            let widths = scale.ticks.iter().map(|(_, label)| width(label));
            widths.fold(0.0, f64::max)
        };
        let is_crowded = (widest(&x) + 4.0) * x.ticks.len() as f64 > size[0];
        Self {
            chart,
            size,
            left: LINE + 16.0 + widest(&y),
            span: chart.columns as f64 * (size[0] + GAP) - GAP,
            slant: is_crowded.then(|| widest(&x).min(110.0)),
            x,
            y,
        }
    }

    fn write(&self, out: &mut String) -> fmt::Result {
        let (chart, [panel_width, panel_height]) = (self.chart, self.size);
        let mut body = String::new();
        let top = self.legend(&mut body)?;
        let is_titled = chart.panels.iter().any(|panel| !panel.title.is_empty());
        let above = if is_titled { LINE + 2.0 } else { 0.0 };
        let below = LINE + 6.0 + self.slant.map_or(0.0, |room| 0.66 * room);
        let pitch = above + panel_height + below;
        for (i, panel) in chart.panels.iter().enumerate() {
            let (row, column) = (i / chart.columns, i % chart.columns);
            let x = self.left + column as f64 * (panel_width + GAP);
            let y = top + row as f64 * pitch + above;
            writeln!(body, r#"<g transform="translate({x:.0} {y:.0})">"#)?;
            self.frame(&mut body, panel, column == 0)?;
            self.curves(&mut body, panel)?;
            writeln!(body, "</g>")?;
        }
        let bottom = top + chart.panels.len().div_ceil(chart.columns) as f64 * pitch;
        let (width, height) = (self.left + self.span + GAP, bottom + LINE + 4.0);
        write!(
            out,
            r##"{OPENING} width="{width:.0}" height="{height:.0}" viewBox="0 0 {width:.0} {height:.0}" role="img" font-family="Helvetica,Arial,sans-serif" font-size="{FONT}" text-anchor="middle" fill="#222">
<title>{}</title>
<rect width="100%" height="100%" fill="#fff"/>
{body}<text x="{:.0}" y="{:.0}">{}</text>
<text transform="translate({LINE} {:.0}) rotate(-90)">{}</text>
</svg>
"##,
            Text(&chart.title),
            self.left + self.span / 2.0,
            bottom + FONT,
            Text(&shorten(&chart.x.title, self.span)),
            (top + above + bottom - below) / 2.0,
            Text(&shorten(&chart.y.title, height)),
        )
    }

    /// Gives the height that it takes.
    fn legend(&self, out: &mut String) -> Result<f64, fmt::Error> {
        const KEY: f64 = 34.0;
        let mut rows = Vec::<(f64, Vec<_>)>::new();
        for entry in self.chart.legend.iter().filter(|it| !it.name.is_empty()) {
            let name = shorten(&entry.name, MAX_NAME);
            let room = KEY + width(&name) + GAP;
            match (rows.last_mut()).filter(|(used, _)| used + room <= self.span + GAP) {
                Some((used, row)) => {
                    row.push((*used, name, entry.style));
                    *used += room;
                }
                None => rows.push((room, vec![(0.0, name, entry.style)])),
            }
        }
        for (i, (used, row)) in rows.iter().enumerate() {
            let y = 14.0 + i as f64 * LINE;
            for (offset, name, style) in row {
                let x = self.left + (self.span + GAP - used) / 2.0 + offset;
                if self.has_lines() {
                    line(out, *style, &format!("M{x:.1} {y}h28"))?;
                }
                if self.has_markers() {
                    marker(out, *style, [x + 14.0, y])?;
                }
                let (x, y, name) = (x + KEY, y + 4.5, Text(name));
                writeln!(
                    out,
                    r#"<text x="{x:.1}" y="{y}" text-anchor="start">{name}</text>"#
                )?;
            }
        }
        Ok(10.0 + rows.len() as f64 * LINE)
    }

    fn has_lines(&self) -> bool {
        !matches!(self.chart.x.ticks, Ticks::Names(_))
    }

    fn has_markers(&self) -> bool {
        self.chart.kind != Kind::Series
    }

    fn x_of(&self, value: f64) -> f64 {
        let inset = if self.has_lines() { INSET[0] } else { 0.0 };
        inset + self.x.share(value) * (self.size[0] - 2.0 * inset)
    }

    fn y_of(&self, value: f64) -> f64 {
        INSET[1] + (1.0 - self.y.share(value)) * (self.size[1] - 2.0 * INSET[1])
    }

    fn frame(&self, out: &mut String, panel: &Panel, is_leftmost: bool) -> fmt::Result {
        let [width, height] = self.size;
        let (mut grid, mut edge) = (String::new(), format!("M0 0H{width}V{height}H0z"));
        for (value, label) in &self.y.ticks {
            let y = self.y_of(*value);
            write!(grid, "M0 {y:.1}H{width}")?;
            write!(edge, "M0 {y:.1}h-4")?;
            if is_leftmost {
                let (y, label) = (y + 4.5, Text(label));
                writeln!(
                    out,
                    r#"<text x="-7" y="{y:.1}" text-anchor="end">{label}</text>"#
                )?;
            }
        }
        let every = self.x.ticks.len().div_ceil((width / FONT) as usize).max(1);
        for (value, label) in self.x.ticks.iter().step_by(every) {
            let (x, y) = (self.x_of(*value), height + LINE - 1.0);
            write!(edge, "M{x:.1} {height}v4")?;
            match self.slant {
                None => writeln!(out, r#"<text x="{x:.1}" y="{y}">{}</text>"#, Text(label)),
                Some(room) => writeln!(
                    out,
                    r#"<text transform="translate({:.1} {}) rotate(-40)" text-anchor="end">{}</text>"#,
                    x + 4.0,
                    y - 3.0,
                    Text(&shorten(label, room))
                ),
            }?;
        }
        if self.chart.kind == Kind::Differences {
            write!(edge, "M0 {:.1}H{width}", self.y_of(0.0))?;
        }
        let title = shorten(&panel.title, width + GAP / 2.0);
        writeln!(
            out,
            r##"<path d="{grid}" stroke="#e4e4e4"/>
<path d="{edge}" fill="none" stroke="#555" stroke-width=".8"/>
<text x="{:.0}" y="-7">{}</text>"##,
            width / 2.0,
            Text(&title)
        )
    }

    fn curves(&self, out: &mut String, panel: &Panel) -> fmt::Result {
        // Marks at one setting stand side by side, so that no interval hides another.
        let marks = || panel.curves.iter().flatten().flatten();
        let first = marks().next().map(|mark| mark.x.value);
        let is_shared = marks().filter(|it| Some(it.x.value) == first).count() > 1;
        let is_dodged =
            is_shared && self.has_markers() && marks().all(|it| it.x.interval.is_none());
        let count = panel.curves.len() as f64;
        let step = match (is_dodged, self.has_lines()) {
            (false, _) => 0.0,
            (true, true) => (20.0 / count).min(3.5),
            (true, false) => (0.6 * self.size[0] / self.x.ticks.len() as f64 / count).min(16.0),
        };
        let has_markers = self.has_markers();
        for (i, (curve, entry)) in panel.curves.iter().zip(&self.chart.legend).enumerate() {
            let shift = step * (i as f64 - (count - 1.0) / 2.0);
            let at = |mark: &Mark| [self.x_of(mark.x.value) + shift, self.y_of(mark.y.value)];
            let (mut path, mut bars) = (String::new(), String::new());
            for stretch in curve.split(Option::is_none) {
                for (j, mark) in stretch.iter().flatten().enumerate() {
                    let [x, y] = at(mark);
                    write!(path, "{}{x:.1} {y:.1}", if j == 0 { 'M' } else { 'L' })?;
                    self.bars(&mut bars, mark, [x, y])?;
                }
                if stretch.len() == 1 && !has_markers {
                    path += "m-1 0h2";
                }
            }
            if !bars.is_empty() {
                let color = COLORS[entry.style % COLORS.len()];
                writeln!(out, r#"<path d="{bars}" stroke="{color}" opacity=".75"/>"#)?;
            }
            if self.has_lines() && !path.is_empty() {
                line(out, entry.style, &path)?;
            }
            for mark in curve.iter().flatten().filter(|_| has_markers) {
                marker(out, entry.style, at(mark))?;
            }
        }
        Ok(())
    }

    /// An end that is cut off has no cap.
    fn bars(&self, out: &mut String, mark: &Mark, [x, y]: [f64; 2]) -> fmt::Result {
        let ends = |spread: Spread| spread.interval.into_iter().flatten();
        for end in ends(mark.y) {
            let cap = if self.y.contains(end) {
                "m-2.5 0h5"
            } else {
                ""
            };
            write!(out, "M{x:.1} {y:.1}V{:.1}{cap}", self.y_of(end))?;
        }
        for end in ends(mark.x) {
            let cap = if self.x.contains(end) { "m0-2.5v5" } else { "" };
            write!(out, "M{x:.1} {y:.1}H{:.1}{cap}", self.x_of(end))?;
        }
        Ok(())
    }
}

fn line(out: &mut String, style: usize, path: &str) -> fmt::Result {
    let (color, dashes) = (COLORS[style % COLORS.len()], DASHES[style % DASHES.len()]);
    writeln!(
        out,
        r#"<path d="{path}" fill="none" stroke="{color}" stroke-width="1.6" stroke-linejoin="round" stroke-dasharray="{dashes}"/>"#
    )
}

fn marker(out: &mut String, style: usize, [x, y]: [f64; 2]) -> fmt::Result {
    let (color, shape) = (COLORS[style % COLORS.len()], MARKERS[style % MARKERS.len()]);
    writeln!(out, r#"<path d="M{x:.1} {y:.1}{shape}" fill="{color}"/>"#)
}

/// A guess for Helvetica, since the font is the reader's.
fn width(text: &str) -> f64 {
    let ems = |letter: char| match letter {
        ' ' | '.' | ',' | ':' | 'i' | 'l' | 'j' | 'f' | 't' | 'r' | '(' | ')' | '-' | '/' => 0.31,
        'm' | 'w' | 'M' | 'W' | '%' => 0.85,
        'A'..='Z' => 0.7,
        '\u{2e80}'.. => 1.0,
        _ => 0.56,
    };
    FONT * text.chars().map(ems).sum::<f64>()
}

fn shorten(text: &str, room: f64) -> String {
    if width(text) <= room {
        return text.into();
    }
    let mut left = room - FONT;
    let fits = |letter: &char| {
        left -= width(letter.encode_utf8(&mut [0; 4]));
        left >= 0.0
    };
    text.chars().take_while(fits).chain(['…']).collect()
}
