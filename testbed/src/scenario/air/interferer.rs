//! The `[[interferer]]` tables: transmitters that are no part of the network.

use std::path::PathBuf;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::recording::{Original, Recording};
use crate::scenario::ScenarioError;
use crate::scenario::error::{require, within};
use crate::scenario::limits::{self, LOSS_DB, POWER_DBM, TIME_S};
use crate::scenario::modem::Modem;
use crate::scenario::settings::{Point, Settings};
use crate::types::from_db;

const MAX_INTERFERERS: usize = 100;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
enum InterfererKind {
    /// One steady tone.
    #[default]
    Carrier,
    /// White noise that fills the channel.
    Noise,
    /// The samples of `file`, over and over.
    Recording,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct InterfererSettings {
    /// What it sends.
    kind: InterfererKind,
    /// Where it stands, as `[east, north]`. It needs this or `loss_db`.
    at_m: Option<Point>,
    /// The loss from it to every node, in place of the model's.
    loss_db: Option<f64>,
    /// While it is on. For a recording, the mean over what was recorded.
    power_dbm: f64,
    /// A carrier's frequency, or a recording's centre, from the channel's centre.
    offset_hz: f64,
    /// When it starts.
    start_s: f64,
    /// When it stops. By default it never does.
    stop_s: Option<f64>,
    /// With `period_s`, it sends in bursts of this length.
    burst_s: Option<f64>,
    /// From the start of one burst to that of the next.
    period_s: Option<f64>,
    /// A recording: SigMF, WAV or raw samples.
    file: Option<PathBuf>,
    /// Of its samples, such as `ci8`, if the file does not tell.
    format: Option<String>,
    /// Of the recording, if the file does not tell.
    sample_rate_hz: Option<f64>,
}

impl InterfererSettings {
    /// The samples of its file, if it has one.
    pub(crate) fn read(&self) -> Result<Option<Original>, ScenarioError> {
        let read =
            |path: &PathBuf| Original::read(path, self.format.as_deref(), self.sample_rate_hz);
        self.file.as_ref().map(read).transpose()
    }

    /// Names a `cf32_le` copy of what [`read`](Self::read) gave.
    pub(crate) fn use_copy(&mut self, file: PathBuf, original: &Original) {
        (self.file, self.format) = (Some(file), Some("cf32_le".into()));
        self.sample_rate_hz = Some(original.sample_rate_hz);
    }

    pub(crate) fn forget_path(&mut self) {
        self.file = None;
    }

    fn check(&self, has_places: bool) -> Result<(), ScenarioError> {
        limits::point("at_m", self.at_m.unwrap_or_default())?;
        within("loss_db", self.loss_db.unwrap_or_default(), LOSS_DB)?;
        require(
            self.loss_db.is_some() || has_places,
            "loss_db",
            "is needed, since places mean nothing where all links are listed or measured",
        )?;
        let is_somewhere = self.at_m.is_some() || self.loss_db.is_some();
        require(is_somewhere, "at_m", "an interferer needs this or loss_db")?;
        within("power_dbm", self.power_dbm, POWER_DBM)?;
        within("start_s", self.start_s, TIME_S)?;
        let stop_s = self.stop_s.unwrap_or(self.start_s);
        within("stop_s", stop_s, self.start_s..=*TIME_S.end())?;
        require(
            self.burst_s.is_some() == self.period_s.is_some(),
            "period_s",
            "bursts need both burst_s and period_s",
        )?;
        if let Some((burst_s, period_s)) = self.burst_s.zip(self.period_s) {
            within("period_s", period_s, 1e-5..=*TIME_S.end())?;
            within("burst_s", burst_s, 1e-6..=period_s)?;
        }
        require(
            self.file.is_some() == (self.kind == InterfererKind::Recording),
            "file",
            "goes with kind = \"recording\", and each needs the other",
        )?;
        require(
            self.kind != InterfererKind::Noise || self.offset_hz == 0.0,
            "offset_hz",
            "cannot move noise, which fills the channel",
        )
    }

    fn resolve(
        &self,
        rate_hz: f64,
        warnings: &mut Vec<String>,
    ) -> Result<Interferer, ScenarioError> {
        let emission = match self.read()? {
            Some(mut original) => {
                warnings.append(&mut original.warnings);
                Emission::Recording(Recording::new(&original, self.offset_hz, rate_hz)?)
            }
            None if self.kind == InterfererKind::Noise => Emission::Noise,
            None => {
                within("offset_hz", self.offset_hz, -rate_hz / 2.0..=rate_hz / 2.0)?;
                Emission::Carrier(self.offset_hz / rate_hz)
            }
        };
        let samples = |time_s: f64| (time_s * rate_hz).round() as u64;
        let span = |time_s: Option<f64>| time_s.map_or(u64::MAX, |time_s| samples(time_s).max(1));
        Ok(Interferer {
            emission,
            at_m: self.at_m.filter(|_| self.loss_db.is_none()),
            power_mw: from_db(self.power_dbm - self.loss_db.unwrap_or_default()),
            start: samples(self.start_s),
            stop: self.stop_s.map_or(u64::MAX, samples),
            burst: span(self.burst_s),
            period: span(self.period_s),
        })
    }
}

pub(super) fn resolve(
    settings: &Settings,
    modem: &Modem,
    has_places: bool,
    warnings: &mut Vec<String>,
) -> Result<Arc<[Interferer]>, ScenarioError> {
    require(
        settings.interferer.len() <= MAX_INTERFERERS,
        "interferer",
        format_args!("there can be at most {MAX_INTERFERERS}"),
    )?;
    let resolve = |(i, wanted): (usize, &InterfererSettings)| {
        (wanted.check(has_places))
            .and_then(|()| wanted.resolve(modem.sample_rate_hz, warnings))
            .map_err(|error| error.under(format_args!("interferer.{i}")))
    };
    settings
        .interferer
        .iter()
        .enumerate()
        .map(resolve)
        .collect()
}

#[derive(Debug)]
pub(crate) enum Emission {
    /// In cycles per sample.
    Carrier(f64),
    Noise,
    Recording(Recording),
}

/// Its times are in the modem's samples.
#[derive(Debug)]
pub(crate) struct Interferer {
    pub(crate) emission: Emission,
    /// Without a place, every node gets all of `power_mw`.
    pub(crate) at_m: Option<Point>,
    pub(crate) power_mw: f64,
    start: u64,
    stop: u64,
    burst: u64,
    period: u64,
}

impl Interferer {
    pub(crate) fn is_carrier(&self) -> bool {
        matches!(self.emission, Emission::Carrier(_))
    }

    /// How far into a burst `sample` is, if it is in one, and the sample at which that changes.
    pub(crate) fn schedule(&self, sample: u64) -> (Option<u64>, u64) {
        if sample >= self.stop {
            return (None, u64::MAX);
        }
        let Some(since) = sample.checked_sub(self.start) else {
            return (None, self.start);
        };
        let into = since % self.period;
        let after = |span: u64| (sample - into).saturating_add(span).min(self.stop);
        match into < self.burst {
            true => (Some(into), after(self.burst)),
            false => (None, after(self.period)),
        }
    }

    /// The share of its power that it sends at `sample`, and the sample at which that changes.
    pub(crate) fn level(&self, sample: u64) -> (f64, u64) {
        match (self.schedule(sample), &self.emission) {
            ((None, until), _) => (0.0, until),
            ((Some(into), until), Emission::Recording(recording)) => {
                let (level, left) = recording.level(into);
                (level, until.min(sample + left))
            }
            ((Some(_), until), _) => (1.0, until),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bursts_keep_to_their_schedule() {
        let text = "start_s = 1\nstop_s = 2.1\nburst_s = 0.2\nperiod_s = 0.5";
        let wanted: InterfererSettings = toml::from_str(text).unwrap();
        let interferer = wanted.resolve(10.0, &mut Vec::new()).unwrap();
        let edges = [
            (0.0, 10),
            (1.0, 12),
            (0.0, 15),
            (1.0, 17),
            (0.0, 20),
            (1.0, 21),
        ];
        let mut start = 0;
        for (level, until) in edges {
            assert!((start..until).all(|sample| interferer.level(sample) == (level, until)));
            start = until;
        }
        assert_eq!(interferer.level(21), (0.0, u64::MAX));
    }
}
