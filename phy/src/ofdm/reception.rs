//! One frame, from its SIGNAL field to its FCS.

use super::Rate;
use super::carriers::{DATA_CARRIERS, FFT_SIZE, OVERHEAD, SYMBOL, USED_CARRIERS, slot};
use super::coding::{deinterleaver, descramble};
use super::demodulator::Demodulator;
use super::header::Header;
use super::history::{History, Position};
use super::kernels::{Modulation, SoftBits, Viterbi};
use super::rate::{SERVICE_BITS, TAIL_BITS};
use super::synchroniser::Preamble;
use crate::simd::Isa;
use crate::{Frame, Sample};

/// The constellation shows this many symbols, spread over the frame.
const CONSTELLATION_SYMBOLS: usize = 8;
/// The width at which the rates have their nominal speed.
const NOMINAL_BANDWIDTH_HZ: f64 = 20e6;

pub(super) struct Reception {
    isa: Isa,
    header: Header,
    start: Position,
    /// The power of a carrier in the preamble.
    signal: f32,
    csi: Vec<Sample>,
    demodulator: Demodulator,
    modulation: Modulation,
    deinterleaver: &'static [[u16; 2]],
    viterbi: Viterbi,
    symbols: usize,
    symbols_done: usize,
    next_constellation_symbol: usize,
    constellation: Vec<Sample>,
}

impl Reception {
    /// Reads the SIGNAL field after `preamble`, and begins the frame if it is valid.
    pub(super) fn begin(
        isa: Isa,
        history: &History,
        preamble: &Preamble,
        soft: &mut SoftBits,
    ) -> Option<Box<Self>> {
        let mut demodulator = Demodulator::new(isa, preamble);
        demodulator.demodulate(history, Rate::HEADER.modulation(), soft, None);
        let bits = Rate::HEADER.data_bits_per_symbol();
        let mut viterbi = Viterbi::new(bits);
        viterbi.advance(isa, soft, deinterleaver(Rate::HEADER));
        let octets = viterbi.trace_back(bits);
        let header = Header::parse(u32::from_le_bytes([octets[0], octets[1], octets[2], 0]))?;

        let symbols = header.rate.symbols(header.psdu_octets);
        Some(Box::new(Self {
            isa,
            header,
            start: preamble.start,
            signal: preamble.signal,
            csi: csi(preamble),
            demodulator,
            modulation: header.rate.modulation(),
            deinterleaver: deinterleaver(header.rate),
            viterbi: Viterbi::new(symbols * header.rate.data_bits_per_symbol()),
            symbols,
            symbols_done: 0,
            next_constellation_symbol: 0,
            constellation: Vec::with_capacity(CONSTELLATION_SYMBOLS * DATA_CARRIERS.len()),
        }))
    }

    /// Whether to stay with this frame although another has begun: it is the stronger, and the
    /// other's noise shows that it is still on the air.
    pub(super) fn has_priority_over(&self, other: &Preamble) -> bool {
        self.signal > other.signal && other.noise > 0.5 * self.signal
    }

    /// Demodulates the symbols that have arrived by `now`. Returns whether that was all of them.
    pub(super) fn advance(
        &mut self,
        history: &History,
        now: Position,
        soft: &mut SoftBits,
    ) -> bool {
        while self.symbols_done < self.symbols && self.demodulator.next_window_end() <= now {
            let mut constellation = None;
            if self.symbols_done == self.next_constellation_symbol {
                self.next_constellation_symbol += self.symbols.div_ceil(CONSTELLATION_SYMBOLS);
                constellation = Some(&mut self.constellation);
            }
            self.demodulator
                .demodulate(history, self.modulation, soft, constellation);
            self.viterbi.advance(self.isa, soft, self.deinterleaver);
            self.symbols_done += 1;
        }
        self.symbols_done == self.symbols
    }

    /// Just past the frame's last sample.
    pub(super) fn end(&self) -> Position {
        let announced = self.start + (OVERHEAD + SYMBOL * self.symbols) as Position;
        announced.saturating_add_signed(self.demodulator.slip())
    }

    /// The frame and its constellation. `index` gives a position's index in the stream.
    pub(super) fn finish(
        mut self: Box<Self>,
        bandwidth_hz: f64,
        index: impl Fn(Position) -> u64,
    ) -> (Frame, Vec<Sample>) {
        let bits = SERVICE_BITS + 8 * self.header.psdu_octets + TAIL_BITS;
        let mut psdu = self.viterbi.trace_back(bits);
        descramble(&mut psdu);
        psdu.drain(..SERVICE_BITS / 8);
        psdu.truncate(self.header.psdu_octets);
        let fcs_ok = psdu
            .split_last_chunk()
            .is_some_and(|(body, fcs)| crc32fast::hash(body) == u32::from_le_bytes(*fcs));

        let levels = self.demodulator.levels();
        // After a collision or a false length, only the preamble is known to be this frame's.
        let signal = if fcs_ok { levels.signal } else { self.signal };
        let occupancy = USED_CARRIERS as f32 / FFT_SIZE as f32;
        let decibels = |ratio: f32| 10.0 * ratio.log10();
        let frame = Frame {
            fcs_octets: 4,
            start: index(self.start),
            end: index(self.end()),
            rate_mbps: f64::from(self.header.rate.mbps()) * bandwidth_hz / NOMINAL_BANDWIDTH_HZ,
            psdu,
            fcs_ok,
            rssi_dbfs: decibels(signal * occupancy / FFT_SIZE as f32),
            snr_db: decibels(signal * occupancy) - decibels(levels.noise),
            evm_db: decibels(levels.evm),
            cfo_hz: self.demodulator.frequency() * bandwidth_hz as f32,
            csi: self.csi,
        };
        (frame, self.constellation)
    }
}

fn csi(preamble: &Preamble) -> Vec<Sample> {
    let scale = (USED_CARRIERS as f32).sqrt() / FFT_SIZE as f32;
    let edge = USED_CARRIERS as i32 / 2;
    let carriers = (-edge..0).chain(1..=edge);
    carriers
        .map(|carrier| preamble.gains.get(slot(carrier)) * scale)
        .collect()
}
