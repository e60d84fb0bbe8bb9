//! One frame on its way in: from the demodulator's bits to a PSDU and its measurements.

use std::f64::consts::TAU;

use super::acquisition::REREAD_SYMBOLS;
use super::demodulator::{Demodulator, SignalModel, Totals};
use super::equaliser::Equaliser;
use super::framing::{Coding, Header};
use super::history::History;
use super::{BLOCK_SYMBOLS, Config, SPS};
use crate::{Frame, Sample};

/// Symbols kept for the constellation display.
const CONSTELLATION_SYMBOLS: usize = 256;

/// Symbols read when the SFD is a block old, and so decided for good.
const SFD_DECIDED: usize = REREAD_SYMBOLS + BLOCK_SYMBOLS;

/// Wrong bits allowed in the preamble's end and the SFD of a coded frame, whose code would correct
/// them. One pair is the usual error; with more, payloads would often pass.
const MAX_CODED_SYNC_ERRORS: u32 = 2;

/// What happened in a step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Progress {
    /// More samples are needed.
    Waiting,
    HeaderGood,
    HeaderBad,
    /// The last symbol has been read.
    Complete,
}

/// What turns a frame's samples into bits.
#[derive(Clone, Debug)]
pub(super) enum Reader {
    OnePath(Demodulator),
    Echoes(Box<Equaliser>),
}

/// Makes the same call on either kind.
macro_rules! either {
    ($reader:expr, $($call:tt)*) => {
        match $reader {
            Reader::OnePath(reader) => reader.$($call)*,
            Reader::Echoes(reader) => reader.$($call)*,
        }
    };
}

impl Reader {
    /// Symbols to be read after a bit, before it is certain. It shows for half a symbol more in the
    /// phase that it leaves behind, and for longer in its echoes.
    fn tail_symbols(&self) -> usize {
        match self {
            Self::OnePath(_) => 1,
            Self::Echoes(equaliser) => 1 + equaliser.lag_symbols(),
        }
    }

    /// Whether known bits of which these are wrong still count as found. The equaliser's taps were
    /// fitted to those very bits, so it is allowed no error.
    fn is_sync(&self, coding: Coding, wrong_bits: u32) -> bool {
        match (self, coding) {
            (Self::OnePath(_), Coding::Convolutional) => {
                wrong_bits.count_ones() <= MAX_CODED_SYNC_ERRORS
            }
            _ => wrong_bits == 0,
        }
    }

    fn totals(&self) -> &Totals {
        either!(self, totals())
    }
}

#[derive(Clone, Debug)]
pub(super) struct Reception {
    reader: Reader,
    coding: Coding,
    /// Where the SFD ends, as a position.
    sfd_end: f64,
    header: Option<Header>,
    /// What has followed the SFD.
    body: Vec<u8>,
    points: Vec<Sample>,
}

impl Reception {
    /// `None` unless the first bits of `reader` are the end of a preamble, and the SFD.
    pub(super) fn begin(
        mut reader: Reader,
        coding: Coding,
        history: &History,
        model: &SignalModel,
    ) -> Option<Self> {
        let mut bits = 0;
        for _ in 0..REREAD_SYMBOLS / BLOCK_SYMBOLS {
            bits = either!(
                &mut reader,
                read(history, model, BLOCK_SYMBOLS, &mut Vec::new())
            )?;
        }
        let uncertain = reader.tail_symbols() + 1;
        reader
            .is_sync(coding, (bits ^ coding.sync() as u32) >> uncertain)
            .then(|| Self {
                sfd_end: either!(&reader, time()) + SPS as f64 / 2.0,
                reader,
                coding,
                header: None,
                body: Vec::new(),
                points: Vec::with_capacity(CONSTELLATION_SYMBOLS),
            })
    }

    /// Reads on until something happens.
    pub(super) fn advance(&mut self, history: &History, model: &SignalModel) -> Progress {
        let tail = self.reader.tail_symbols();
        loop {
            let left = self.header.map_or(usize::MAX, |header| {
                let body_symbols = 8 * self.coding.body_octets(header.psdu_octets);
                REREAD_SYMBOLS + body_symbols + tail - self.symbols_read()
            });
            let symbols = left.min(BLOCK_SYMBOLS);
            let points = &mut self.points;
            let Some(bits) = either!(&mut self.reader, read(history, model, symbols, points))
            else {
                return Progress::Waiting;
            };
            // The bits from before this step are taken as final.
            let decided = (bits >> symbols) as u16;
            if self.symbols_read() == SFD_DECIDED {
                if !self
                    .reader
                    .is_sync(self.coding, (decided ^ self.coding.sfd()).into())
                {
                    return Progress::HeaderBad;
                }
                continue;
            }
            self.body.extend(decided.to_be_bytes());
            if symbols == left {
                self.body
                    .extend((symbols > 8).then_some((bits >> tail) as u8));
                return Progress::Complete;
            }
            if self.body.len() == self.coding.header_octets() {
                self.header = self.coding.header(&self.body);
                let Some(header) = self.header else {
                    return Progress::HeaderBad;
                };
                let body_octets = self.coding.body_octets(header.psdu_octets);
                self.body.reserve_exact(body_octets - self.body.len());
                return Progress::HeaderGood;
            }
        }
    }

    fn symbols_read(&self) -> usize {
        self.reader.totals().symbols
    }

    pub(super) fn has_header(&self) -> bool {
        self.header.is_some()
    }

    pub(super) fn sfd_end(&self) -> f64 {
        self.sfd_end
    }

    /// Where a complete frame ends, as a position.
    pub(super) fn end(&self) -> f64 {
        either!(&self.reader, time()) - (self.reader.tail_symbols() as f64 - 0.5) * SPS as f64
    }

    pub(super) fn recent_snr(&self, model: &SignalModel) -> f32 {
        either!(&self.reader, recent_snr(model))
    }

    /// The complete frame, with `start` and `end` as positions, and its constellation.
    pub(super) fn finish(self, config: &Config, model: &SignalModel) -> (Frame, Vec<Sample>) {
        let header = self.header.expect("a complete frame has a header");
        let end = self.end().round() as u64;
        let psdu = self.coding.psdu(header, self.body);

        let totals = self.reader.totals();
        let (signal, noise) = model.signal_and_noise(totals.power, totals.matched);
        let symbols = totals.symbols as f64;
        let decibels = |ratio: f32| 10.0 * ratio.max(1e-30).log10();
        let lead = (8 * config.preamble_octets + 16) * SPS;
        let cycles_per_symbol = totals.frequency / symbols * SPS as f64 / TAU;
        let frame = Frame {
            start: (self.sfd_end - lead as f64).round() as u64,
            end,
            rate_mbps: self.coding.rate() * config.symbol_rate_hz / 1e6,
            fcs_octets: header.fcs.octets(),
            fcs_ok: header.fcs.matches(&psdu),
            rssi_dbfs: decibels(signal / symbols as f32),
            snr_db: decibels(signal / noise),
            evm_db: decibels(totals.error / signal),
            cfo_hz: (cycles_per_symbol * config.symbol_rate_hz) as f32,
            csi: match &self.reader {
                Reader::OnePath(_) => vec![(signal / symbols as f32).max(0.0).sqrt().into()],
                Reader::Echoes(equaliser) => equaliser.first_taps.into(),
            },
            psdu,
        };
        (frame, self.points)
    }
}
