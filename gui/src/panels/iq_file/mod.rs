//! The frames of an IQ file, with the octets, constellation and waterfall of the selected one.

mod contents;
mod decoder;
mod form;

use std::path::{Path, PathBuf};

use egui::{Key, Modifiers, RichText, ScrollArea, Ui};
use hopbench_testbed::Heard;

use self::decoder::{DecodeSettings, Decoded, Entry, Job, MAX_SHOWN_SAMPLES, Modem};
use self::form::Form;
use super::spectrum::{SampleSource, Spectrum};
use super::{Area, Panel, PanelInfo, constellation};
use crate::actions::{Actions, PanelId, WindowAction};
use crate::format::{Table, cells};
use crate::model::Model;
use crate::widgets::{Palette, list, placeholder, waker};

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<IqFile>(PanelId::IQ_FILE, "IQ file", Area::TopLeft)
        .with_description("The frames in a file of samples");

/// The minimum shown on either side of a frame, in samples.
const MARGIN: u64 = 2_048;

const COLUMNS: [(f32, &str); 7] = [
    (72.0, "Time (s)"),
    (44.0, "Mb/s"),
    (50.0, "Octets"),
    (50.0, "dBFS"),
    (60.0, "SNR (dB)"),
    (68.0, "CFO (kHz)"),
    (0.0, "Frame"),
];

#[derive(Default)]
struct IqFile {
    path: PathBuf,
    /// That of the file on display.
    generation: u64,
    form: Form,
    decoding: Option<Decoding>,
    spectrum: Spectrum,
    /// Counts the excerpts fetched, so that the waterfall knows a new one.
    excerpts: u64,
}

/// One pass over the file.
struct Decoding {
    form: Form,
    settings: Result<DecodeSettings, String>,
    decoded: Job<Decoded>,
    selected: usize,
    /// The frame that it is around, or with none the file's start; its first sample; its samples.
    excerpt: Option<(Option<usize>, u64, Job<Option<Heard>>)>,
}

impl Panel for IqFile {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        if let Some(file) = &model.iq_file
            && file.generation != self.generation
        {
            (self.form, self.decoding) = (Form::new(&file.path), None);
            (self.path, self.generation) = (file.path.clone(), file.generation);
        }
        let mut is_typing = false;
        ui.horizontal_wrapped(|ui| {
            if ui.button("Open a file…").clicked() {
                actions.push(WindowAction::OpenDialog);
            }
            is_typing = self.path.file_name().is_some() && self.form.show(ui, &self.path);
        });
        if self.path.file_name().is_none() {
            return placeholder(ui, "Open a SigMF, WAV or raw IQ file to browse its frames.");
        }
        self.decoding
            .take_if(|decoding| decoding.form != self.form && !is_typing);
        let decoding =
            (self.decoding).get_or_insert_with(|| Decoding::start(ui, &self.form, &self.path));
        let Some(settings) = decoding.report(ui, &self.path) else {
            return;
        };
        self.excerpts += u64::from(decoding.fetch(ui, &settings));
        let (height, decoded) = (ui.available_height(), decoding.decoded.lock());
        ui.columns_const(|[left, right]| {
            let entries = &decoded.entries;
            frame_list(
                left,
                entries,
                &mut decoding.selected,
                &settings,
                0.6 * height,
            );
            if let Some(entry) = entries.get(decoding.selected) {
                left.separator();
                frame_detail(left, entry);
            }
            if let Some((_, first, job)) = &decoding.excerpt
                && let Some(heard) = &mut *job.lock()
            {
                mark_frames(heard, *first, entries);
                let source = SampleSource {
                    name: format!("From sample {first}"),
                    key: (self.excerpts, 0, 0),
                    noise_db: None,
                    unit: "dBFS",
                };
                self.spectrum.draw(right, heard, &source);
            }
        });
    }

    fn table(&self, _: &Model) -> Option<Table> {
        let decoded = self.decoding.as_ref()?.decoded.lock();
        let row = |Entry { frame, time_s, .. }: &Entry| {
            cells![
                time_s,
                frame.start,
                frame.rate_mbps,
                frame.psdu.len(),
                frame.fcs_ok,
                frame.rssi_dbfs,
                frame.snr_db,
                frame.evm_db,
                frame.cfo_hz,
                contents::hex(&frame.psdu, " "),
            ]
        };
        let columns = [
            "time_s",
            "start",
            "rate_mbps",
            "length",
            "fcs_ok",
            "rssi_dbfs",
            "snr_db",
            "evm_db",
            "cfo_hz",
            "psdu",
        ];
        Some(Table::new(&columns, decoded.entries.iter().map(row)))
    }
}

impl Decoding {
    fn start(ui: &Ui, form: &Form, path: &Path) -> Self {
        let (settings, wake) = (form.settings(path), waker(ui.ctx()));
        let decode = |settings: DecodeSettings| Job::start(move |job| settings.decode(&job, wake));
        Self {
            form: form.clone(),
            decoded: settings.clone().map(decode).unwrap_or_default(),
            settings,
            selected: 0,
            excerpt: None,
        }
    }

    /// A line on how decoding goes. Returns the settings if there are samples to show.
    fn report(&self, ui: &mut Ui, path: &Path) -> Option<DecodeSettings> {
        let (decoded, palette) = (self.decoded.lock(), Palette::of(ui));
        let counters = decoded.counters;
        ui.horizontal_wrapped(|ui| {
            ui.strong(path.file_name().unwrap_or_default().to_string_lossy());
            if let Some(error) = self.settings.as_ref().err().or(decoded.error.as_ref()) {
                ui.colored_label(palette.bad, error);
                return;
            }
            let state = match decoded.is_done {
                true => format!("{} MHz", decoded.sample_rate_hz / 1e6),
                false => format!("Decoding, {:.0}%", 100.0 * decoded.progress),
            };
            ui.label(format!(
                "{state}: {} preambles, {} good headers, {} good FCS, {} samples clipped",
                counters.detected, counters.header_good, counters.fcs_good, counters.clipped
            ));
            for warning in &decoded.warnings {
                ui.colored_label(palette.weak, format!("It {warning}."));
            }
            let listed = decoded.entries.len();
            if decoded.is_done && counters.fcs_good == 0 {
                let advice = "Check the modem, format, rates and offset.";
                ui.colored_label(palette.weak, advice);
            } else if listed > 0 && decoded.is_full {
                ui.colored_label(palette.weak, format!("Only the first {listed} are listed."));
            }
        });
        (self.settings.clone().ok()).filter(|_| decoded.sample_rate_hz > 0.0)
    }

    /// Starts to read the selected frame's samples, if they are not loaded. Returns whether it did.
    fn fetch(&mut self, ui: &Ui, settings: &DecodeSettings) -> bool {
        let decoded = self.decoded.lock();
        let frame = decoded.entries.get(self.selected).map(|entry| &entry.frame);
        let around = frame.map(|_| self.selected);
        if self.excerpt.as_ref().is_some_and(|held| held.0 == around) {
            return false;
        }
        let (first, end) = frame.map_or((0, MAX_SHOWN_SAMPLES), |frame| {
            let margin =
                (frame.end.saturating_sub(frame.start) / 4).clamp(MARGIN, MAX_SHOWN_SAMPLES / 8);
            (frame.start.saturating_sub(margin), frame.end + margin)
        });
        let (settings, wake) = (settings.clone(), waker(ui.ctx()));
        let job = Job::start(move |job| {
            settings.fetch(first..end.min(first + MAX_SHOWN_SAMPLES), &job);
            wake();
        });
        self.excerpt = Some((around, first, job));
        true
    }
}

fn frame_list(
    ui: &mut Ui,
    entries: &[Entry],
    selected: &mut usize,
    settings: &DecodeSettings,
    height: f32,
) {
    let (palette, row_height) = (Palette::of(ui), list::row_height(ui));
    ui.spacing_mut().item_spacing.y = 0.0;
    let names = COLUMNS.map(|(width, name)| (width, name, palette.faint));
    list::row(ui, &names, false);
    let mut area = ScrollArea::vertical().id_salt("frames").max_height(height);
    let is_free = !ui.ctx().egui_wants_keyboard_input();
    for (key, by) in [(Key::ArrowDown, 1), (Key::ArrowUp, -1)] {
        if is_free && ui.input_mut(|input| input.consume_key(Modifiers::NONE, key)) {
            *selected = (selected.saturating_add_signed(by)).min(entries.len().saturating_sub(1));
            let offset = (*selected as f32 * row_height - height / 2.0).max(0.0);
            area = area.vertical_scroll_offset(offset);
            ui.ctx().request_repaint();
        }
    }
    let area = area.auto_shrink(false);
    area.show_rows(ui, row_height, entries.len(), |ui, rows| {
        for index in rows {
            let Entry { frame, time_s, .. } = &entries[index];
            let texts = [
                format!("{time_s:.6}"),
                format!("{}", (frame.rate_mbps * 1e4).round() / 1e4),
                frame.psdu.len().to_string(),
                format!("{:.1}", frame.rssi_dbfs),
                format!("{:.1}", frame.snr_db),
                format!("{:+.1}", frame.cfo_hz / 1e3),
                contents::describe(frame, matches!(settings.modem, Modem::Ofdm { .. })),
            ];
            let color = [palette.bad, palette.text][usize::from(frame.fcs_ok)];
            let cells: [_; 7] = std::array::from_fn(|at| (COLUMNS[at].0, &*texts[at], color));
            if list::row(ui, &cells, index == *selected).clicked() {
                *selected = index;
                ui.ctx().request_repaint();
            }
        }
    });
}

/// A frame's constellation, and its octets.
fn frame_detail(ui: &mut Ui, entry: &Entry) {
    let (size, psdu) = (ui.available_size(), &entry.frame.psdu);
    ui.horizontal_top(|ui| {
        let side = size.y.min(0.3 * size.x);
        constellation::draw(ui, "file", &entry.constellation, [side + 12.0, side]);
        ui.vertical(|ui| {
            let lines = psdu.len().div_ceil(16);
            let area = ScrollArea::both().id_salt("octets").auto_shrink(false);
            area.show_rows(ui, 12.0, lines, |ui, lines| {
                for line in lines {
                    let text = RichText::new(contents::dump(psdu, line)).monospace();
                    ui.add(egui::Label::new(text.size(10.0)).extend().selectable(true));
                }
            });
        });
    });
}

/// Notes the frames that lie in an excerpt, which starts at the file's sample `first`.
fn mark_frames(heard: &mut Heard, first: u64, entries: &[Entry]) {
    let count = heard.samples.len() as u64;
    let place = |sample: u64| sample.saturating_sub(first).min(count) as usize;
    let later = &entries[entries.partition_point(|entry| entry.frame.end <= first)..];
    let within = (later.iter().map(|entry| &entry.frame)).take_while(|f| f.start < first + count);
    heard.frames = within
        .map(|frame| (place(frame.start)..place(frame.end), frame.fcs_ok))
        .collect();
}
