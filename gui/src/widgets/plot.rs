//! What all plots have in common.

use egui::{Align2, Color32, RichText, Ui};
use egui_plot::{
    AxisHints, GridInput, GridMark, HoverPosition, Line, Plot, PlotPoint, PlotUi, Text,
};

/// More than any screen has room for.
const MAX_TICKS: usize = 500;

/// A plot with labelled axes, each label ending in its unit. Dragging pans, Ctrl and the wheel
/// zoom, and a double click goes back to showing all.
pub(crate) fn new<'a>(name: &str, x: &'a str, y: &'a str) -> Plot<'a> {
    Plot::new(name)
        .grid_color(Color32::from_gray(128).gamma_multiply(0.3))
        .grid_spacing(1.0..=2.0)
        .x_grid_spacer(|input| ticks(&input, 44.0))
        .y_grid_spacer(|input| ticks(&input, 22.0))
        .custom_x_axes(vec![axis(AxisHints::new_x(), x)])
        .custom_y_axes(vec![axis(AxisHints::new_y(), y).min_thickness(28.0)])
        .allow_scroll(false)
        .label_formatter(move |hover| {
            let (name, at) = match hover {
                HoverPosition::NearDataPoint {
                    plot_name,
                    position,
                    ..
                } => (*plot_name, position),
                HoverPosition::Elsewhere { position } => ("", position),
            };
            let text = format!("{name}\n{x}: {:.3}\n{y}: {:.2}", at.x, at.y);
            Some(text.trim_start().into())
        })
}

/// Every tick gets its number.
pub(crate) fn axis<'a>(hints: AxisHints<'a>, label: &str) -> AxisHints<'a> {
    hints
        .label(RichText::new(label).size(11.0))
        .label_spacing(0.0..=1.0)
        .formatter(|mark, _| {
            let decimals = (-(1.01 * mark.step_size).log10().floor()).max(0.0) as usize;
            format!("{:.decimals$}", mark.value)
        })
}

/// Ticks at round numbers, at least `spacing` points apart.
fn ticks(input: &GridInput, spacing: f64) -> Vec<GridMark> {
    let step_size = round_step(input.base_step_size * spacing);
    let [first, last] = [input.bounds.0, input.bounds.1].map(|end| end / step_size);
    (first.ceil() as i64..=last.floor() as i64)
        .take(MAX_TICKS)
        .map(|index| GridMark {
            value: index as f64 * step_size,
            step_size,
        })
        .collect()
}

/// The first of 1, 2, 5, 10, 20 and so on, or of their fractions, that is at least `min`.
pub(crate) fn round_step(min: f64) -> f64 {
    let decade = 10f64.powf(min.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|times| times * decade);
    steps.find(|&step| step >= min).unwrap_or(10.0 * decade)
}

/// Draws a curve in pieces, with a gap wherever a value is missing.
pub(crate) fn curve(
    plot: &mut PlotUi<'_>,
    name: &str,
    points: &[(f64, Option<f64>)],
    color: Color32,
    style: egui_plot::LineStyle,
) {
    for piece in points.split(|(_, y)| y.is_none()) {
        let piece: Vec<_> = piece.iter().filter_map(|&(x, y)| Some([x, y?])).collect();
        match piece.len() {
            0 => {}
            1 => plot.points(egui_plot::Points::new(name, piece).color(color).radius(1.5)),
            _ => plot.line(Line::new(name, piece).color(color).width(1.6).style(style)),
        }
    }
}

/// Text inside a plot.
pub(crate) fn annotate(
    plot: &mut PlotUi<'_>,
    at: [f64; 2],
    anchor: Align2,
    text: &str,
    color: Color32,
) {
    let text = RichText::new(text).size(11.0).color(color);
    plot.text(
        Text::new("", PlotPoint::from(at), text)
            .anchor(anchor)
            .allow_hover(false),
    );
}

/// One entry of a legend that stands above a plot, where it hides no data.
pub(crate) fn legend_entry(ui: &mut Ui, sign: &str, name: &str, color: Color32) -> egui::Response {
    ui.label(
        RichText::new(format!("{sign} {name}"))
            .size(11.5)
            .color(color),
    )
}
