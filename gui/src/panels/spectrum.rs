//! Spectrum and waterfall of the latest samples that the selected node's receiver was given.

use std::f32::consts::PI;
use std::sync::Arc;

use egui::{Align2, ColorImage, TextureHandle, TextureOptions, Ui};
use egui_plot::{HLine, Line, LineStyle, PlotImage, PlotPoint, PlotUi};
use hopbench_testbed::{Heard, Nanos, NodeId};
use rustfft::{Fft, FftPlanner};

use super::{Area, Panel, PanelInfo, signal, signal_or_reason};
use crate::actions::{Actions, PanelId};
use crate::format::{Table, cells};
use crate::model::Model;
use crate::widgets::{Palette, palette, placeholder, plot};

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<Spectrum>(PanelId("Spectrum"), "Spectrum", Area::TopRight)
        .with_description("Spectrum and waterfall at the selected node")
        .with_key(egui::Key::F8);

const BINS: usize = 128;

/// The minimum range of the waterfall's colours, and the maximum where the noise is not known.
const MIN_RANGE_DB: f32 = 20.0;
const MAX_RANGE_DB: f32 = 70.0;

/// Milliwatts in each bin, from the lowest frequency. They add up to the power of the samples.
type Row = [f32; BINS];

pub(super) struct Spectrum {
    fft: Arc<dyn Fft<f32>>,
    shown: Option<Analysis>,
}

/// What the samples are of.
pub(super) struct SampleSource {
    pub(super) name: String,
    /// It differs whenever the samples do.
    pub(super) key: (u64, NodeId, Nanos),
    /// Over all bins, if it is known.
    pub(super) noise_db: Option<f32>,
    pub(super) unit: &'static str,
}

struct Analysis {
    of: (u64, NodeId, Nanos),
    mean_dbm: Row,
    waterfall: TextureHandle,
    /// The levels of the darkest and the brightest colour.
    range_dbm: [f32; 2],
}

impl Default for Spectrum {
    fn default() -> Self {
        Self {
            fft: FftPlanner::new().plan_fft_forward(BINS),
            shown: None,
        }
    }
}

impl Panel for Spectrum {
    fn show(&mut self, ui: &mut Ui, model: &Model, _: &mut Actions) {
        let Some(signal) = signal_or_reason(ui, model) else {
            return;
        };
        let node = model.selection.node;
        let source = SampleSource {
            name: format!("Node {node}"),
            key: (model.generation, node, model.run.now()),
            noise_db: Some(signal.noise_dbm),
            unit: model.run.unit(node),
        };
        self.draw(ui, &signal.heard, &source);
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let heard = &signal(model)?.heard;
        let rows = self.rows(heard);
        let mean_dbm = (!rows.is_empty()).then(|| mean(&rows).map(decibels))?;
        let rows = (0..BINS).map(|bin| cells![offset_hz(heard, bin), mean_dbm[bin]]);
        let level = format!("mean_{}", model.run.unit(model.selection.node)).to_lowercase();
        Some(Table::new(&["offset_hz", &level], rows))
    }
}

impl Spectrum {
    pub(super) fn draw(&mut self, ui: &mut Ui, heard: &Heard, source: &SampleSource) {
        let (SampleSource { name, unit, .. }, palette) = (source, Palette::of(ui));
        if heard.samples.len() < BINS {
            return placeholder(ui, &format!("{name}: no signal so far."));
        }
        let floor_dbm = source.noise_db.map(|db| db - decibels(BINS as f32));
        let shown = self.analyse(ui, source.key, heard, floor_dbm);
        ui.horizontal_wrapped(|ui| {
            ui.strong(name);
            let [dark, bright] = shown.range_dbm;
            ui.label(format!(
                "{:.1} kHz bins, {dark:.0}",
                heard.sample_rate_hz / BINS as f64 / 1e3
            ));
            let (_, rect) = ui.allocate_space([48.0, 10.0].into());
            for step in 0..48 {
                ui.painter().vline(
                    rect.left() + step as f32,
                    rect.y_range(),
                    (1.5, palette::heat(step as f32 / 47.0)),
                );
            }
            ui.label(format!("{bright:.0} {unit}"));
            plot::legend_entry(ui, "┃", "frame", palette.good)
                .on_hover_text("A frame that arrived whole");
            plot::legend_entry(ui, "┋", "bad FCS", palette.bad)
                .on_hover_text("A frame with a good header and a bad FCS");
            plot::legend_entry(ui, "╌", "gap", palette.faint)
                .on_hover_text("No samples were made or kept here");
        });

        let half_mhz = heard.sample_rate_hz / 2e6;
        let (id, level) = (ui.scope_id(), format!("Mean ({unit}/bin)"));
        let chart = |name, y| {
            let chart = plot::new(name, "Offset from the carrier (MHz)", y)
                .set_margin_fraction([0.0, 0.0].into());
            chart
                .include_x(-1.08 * half_mhz)
                .include_x(1.08 * half_mhz)
                .link_axis(id.with("spectrum"), [true, false])
        };
        let upper = chart("spectrum", &level)
            .height(0.36 * ui.available_height())
            .show_axes([false, true]);
        upper
            .include_y(shown.range_dbm[0] - 4.0)
            .include_y(shown.range_dbm[1])
            .show(ui, |plot| {
                if let Some(floor_dbm) = floor_dbm {
                    let line = HLine::new("Noise floor", floor_dbm).color(palette.faint);
                    plot.hline(line.style(LineStyle::dashed_loose()));
                }
                let points: Vec<_> = (0..BINS)
                    .map(|bin| [offset_hz(heard, bin) / 1e6, shown.mean_dbm[bin].into()])
                    .collect();
                plot.line(Line::new("Mean", points).color(palette.accent).width(1.4));
            });
        chart("waterfall", "Listening time (ms)")
            .show_grid(false)
            .show(ui, |plot| {
                let span_ms = -age_ms(heard, 0);
                let centre = PlotPoint::new(-half_mhz / BINS as f64, -span_ms / 2.0);
                let size = [2.0 * half_mhz as f32, span_ms as f32];
                plot.image(PlotImage::new("", shown.waterfall.id(), centre, size));
                draw_frames_and_gaps(plot, heard, palette);
            });
    }

    /// Newest first, through a Hann window.
    fn rows(&self, heard: &Heard) -> Vec<Row> {
        let window: Row = std::array::from_fn(|i| (PI * i as f32 / BINS as f32).sin().powi(2));
        let scale = 1.0 / (BINS as f32 * window.iter().map(|w| w * w).sum::<f32>());
        let mut bins: Vec<_> = (heard.samples.rchunks_exact(BINS))
            .flat_map(|samples| {
                samples
                    .iter()
                    .zip(window)
                    .map(|(sample, weight)| sample * weight)
            })
            .collect();
        if !bins.is_empty() {
            self.fft.process(&mut bins);
        }
        let row = |bins: &[_]| -> Row {
            std::array::from_fn(|bin| {
                scale * rustfft::num_complex::Complex32::norm_sqr(&bins[(bin + BINS / 2) % BINS])
            })
        };
        bins.chunks_exact(BINS).map(row).collect()
    }

    fn analyse(
        &mut self,
        ui: &Ui,
        of: (u64, NodeId, Nanos),
        heard: &Heard,
        floor_dbm: Option<f32>,
    ) -> &Analysis {
        let shown = self
            .shown
            .take()
            .filter(|shown| shown.of == of)
            .unwrap_or_else(|| {
                let rows = self.rows(heard);
                let peak_dbm = decibels(rows.iter().flatten().copied().fold(0.0, f32::max));
                let floor_dbm = floor_dbm.unwrap_or_else(|| {
                    let mut cells = rows.concat();
                    let quiet = cells.len() / 5;
                    let (_, quiet_mw, _) = cells.select_nth_unstable_by(quiet, f32::total_cmp);
                    decibels(*quiet_mw).max(peak_dbm - MAX_RANGE_DB)
                });
                // In steps of 10 dB, so that the scale does not shimmer.
                let range_db = (10.0 * ((peak_dbm - floor_dbm) / 10.0).round()).max(MIN_RANGE_DB);
                let color = |&mw: &f32| palette::heat((decibels(mw) - floor_dbm) / range_db);
                let image = ColorImage::new(
                    [BINS, rows.len()],
                    rows.iter().flatten().map(color).collect(),
                );
                Analysis {
                    of,
                    mean_dbm: mean(&rows).map(decibels),
                    waterfall: ui
                        .ctx()
                        .load_texture("waterfall", image, TextureOptions::LINEAR),
                    range_dbm: [floor_dbm, floor_dbm + range_db],
                }
            });
        self.shown.insert(shown)
    }
}

/// Brackets beside the frames, and lines where idle air is cut.
fn draw_frames_and_gaps(plot: &mut PlotUi<'_>, heard: &Heard, palette: &Palette) {
    let half_mhz = heard.sample_rate_hz / 2e6;
    for &gap in &heard.gaps {
        let line = HLine::new("Gap", age_ms(heard, gap)).style(LineStyle::dashed_dense());
        plot.hline(line.color(palette.faint));
    }
    for (span, fcs_ok) in &heard.frames {
        let (name, color, style) = match fcs_ok {
            true => ("Frame", palette.good, LineStyle::Solid),
            false => ("Bad FCS", palette.bad, LineStyle::Dashed { length: 3.0 }),
        };
        let ends = [span.start, span.end].map(|sample| [1.035 * half_mhz, age_ms(heard, sample)]);
        plot.line(
            Line::new(name, ends.to_vec())
                .color(color)
                .width(4.0)
                .style(style),
        );
        if !fcs_ok {
            plot::annotate(
                plot,
                [half_mhz, ends[1][1]],
                Align2::RIGHT_TOP,
                "bad FCS ",
                egui::Color32::WHITE,
            );
        }
    }
}

/// Zero at the newest sample, and negative before it.
fn age_ms(heard: &Heard, sample: usize) -> f64 {
    (sample as f64 - heard.samples.len() as f64) / heard.sample_rate_hz * 1e3
}

fn offset_hz(heard: &Heard, bin: usize) -> f64 {
    (bin as f64 / BINS as f64 - 0.5) * heard.sample_rate_hz
}

fn mean(rows: &[Row]) -> Row {
    std::array::from_fn(|bin| rows.iter().map(|row| row[bin]).sum::<f32>() / rows.len() as f32)
}

fn decibels(power: f32) -> f32 {
    10.0 * power.max(f32::MIN_POSITIVE).log10()
}

#[cfg(test)]
mod tests {
    use rustfft::num_complex::Complex32;

    use super::*;

    #[test]
    fn a_tone_shows_at_its_frequency_with_its_power() {
        let mut heard = Heard::default();
        heard.sample_rate_hz = 2e6;
        // -60 dBm at +250 kHz.
        heard.samples = (0..1024)
            .map(|i| Complex32::from_polar(1e-3, PI * i as f32 / 4.0))
            .collect();
        let bins = mean(&Spectrum::default().rows(&heard));
        let peak = (0..BINS)
            .max_by(|&a, &b| bins[a].total_cmp(&bins[b]))
            .unwrap();
        assert_eq!(offset_hz(&heard, peak), 250e3);
        assert!((decibels(bins.iter().sum()) + 60.0).abs() < 0.01);
    }
}
