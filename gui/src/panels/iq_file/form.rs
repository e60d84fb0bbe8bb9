//! What an IQ file does not say about itself, as the user has typed it.

use std::path::Path;

use egui::{TextEdit, Ui};
use hopbench_phy::iq::Options;
use hopbench_testbed::run_dir::RunDir;

use super::decoder::{DecodeSettings, Modem};
use crate::format::optional;
use crate::model::{Draft, text_at, value_at};
use crate::widgets::dropdown;

const MODEMS: [&str; 2] = ["ofdm", "gfsk"];

/// The first leaves it to the file.
const FORMATS: [&str; 7] = [
    "its own format",
    "cf32_le",
    "ci16_le",
    "ci8",
    "cu8",
    "cf64_le",
    "ci32_le",
];

/// An empty field has its default.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Form {
    is_gfsk: bool,
    format: usize,
    sample_rate_mhz: String,
    offset_mhz: String,
    bandwidth_mhz: String,
    symbol_rate_khz: String,
    index: String,
    channel: String,
    recording: String,
}

impl Form {
    /// A recording in a run directory takes its run's modem.
    pub(super) fn new(path: &Path) -> Self {
        let run = path.parent().and_then(|folder| RunDir::open(folder).ok());
        let Some(scenario) = run.and_then(|run| run.scenario(&[]).ok()) else {
            return Self::default();
        };
        let draft = Draft::new(&scenario, &[]);
        let number = |key| value_at(draft.effective(), key).and_then(toml::Value::as_float);
        let text = |value: Option<f64>| optional(value);
        Self {
            is_gfsk: text_at(draft.effective(), "phy.modem") == "gfsk",
            symbol_rate_khz: text(number("phy.symbol_rate_hz").map(|hz| hz / 1e3)),
            index: text(number("phy.modulation_index")),
            ..Self::default()
        }
    }

    /// Returns whether a field is being typed in.
    pub(super) fn show(&mut self, ui: &mut Ui, path: &Path) -> bool {
        let modem = MODEMS[usize::from(self.is_gfsk)];
        if let Some(index) = dropdown(ui, "File's modem", "Modem", modem, MODEMS) {
            self.is_gfsk = index == 1;
        }
        let format = FORMATS[self.format];
        let format = dropdown(ui, "File's format", "Sample format", format, FORMATS);
        self.format = format.unwrap_or(self.format);
        let mut fields = vec![
            ("Sample rate (MHz)", &mut self.sample_rate_mhz, "its own"),
            ("Offset (MHz)", &mut self.offset_mhz, "0"),
        ];
        if self.is_gfsk {
            fields.push(("Symbol rate (kHz)", &mut self.symbol_rate_khz, ""));
            fields.push(("Index", &mut self.index, "0.5"));
        } else {
            fields.push(("Bandwidth (MHz)", &mut self.bandwidth_mhz, "all"));
        }
        let extension = path.extension().unwrap_or_default().to_string_lossy();
        if extension.starts_with("sigmf") {
            fields.push(("Channel", &mut self.channel, "only"));
        }
        if extension == "sigmf" {
            fields.push(("Recording", &mut self.recording, "only"));
        }
        let mut is_typing = false;
        for (name, text, hint) in fields {
            let label = ui.label(name);
            let field = TextEdit::singleline(text).hint_text(hint);
            let field = ui.add(field.desired_width(48.0)).labelled_by(label.id);
            is_typing |= field.has_focus();
        }
        is_typing
    }

    pub(super) fn settings(&self, path: &Path) -> Result<DecodeSettings, String> {
        let mut options = Options::default();
        options.format = FORMATS[self.format].parse().ok();
        options.sample_rate_hz = number("the sample rate", &self.sample_rate_mhz, 1e6)?;
        options.channel = filled(&self.channel)
            .map(|text| text.parse().map_err(|_| "channels are counted from 0"))
            .transpose()?;
        options.recording = filled(&self.recording).map(Into::into);
        let modem = match self.is_gfsk {
            true => Modem::Gfsk {
                symbol_rate_hz: number("the symbol rate", &self.symbol_rate_khz, 1e3)?
                    .ok_or("GFSK needs a symbol rate")?,
                index: number("the index", &self.index, 1.0)?.unwrap_or(0.5),
            },
            false => Modem::Ofdm {
                bandwidth_hz: number("the bandwidth", &self.bandwidth_mhz, 1e6)?,
            },
        };
        Ok(DecodeSettings {
            path: path.into(),
            options,
            offset_hz: number("the offset", &self.offset_mhz, 1e6)?.unwrap_or(0.0),
            modem,
        })
    }
}

fn filled(text: &str) -> Option<&str> {
    Some(text.trim()).filter(|text| !text.is_empty())
}

fn number(name: &str, text: &str, unit: f64) -> Result<Option<f64>, String> {
    let parse = |text: &str| {
        let value = text.parse().map_or(f64::NAN, |value: f64| value * unit);
        (value.is_finite().then_some(value)).ok_or_else(|| format!("{name} is not a number"))
    };
    filled(text).map(parse).transpose()
}
