//! From a PSDU to the samples of one frame.

use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use super::Rate;
use super::carriers::{
    self, DATA_CARRIERS, FFT_SIZE, OVERHEAD, PILOTS, SYMBOL, TRAINING_FIELD, USED_CARRIERS, bin,
};
use super::coding::{self, Scrambler};
use super::header::{Header, MAX_PSDU_OCTETS};
use super::kernels::encoder_output;
use super::rate::{SERVICE_BITS, TAIL_BITS};
use crate::{Error, Sample};

/// The value on each carrier, by FFT bin.
type Bins = [Sample; FFT_SIZE];

/// Makes 802.11a/g frames at one rate.
///
/// Fields overlap by one sample at half weight, as in the standard's example. That lowers the
/// spectrum's skirts, and makes a frame one sample longer than its air time.
pub struct Transmitter {
    header: Mapper,
    data: Mapper,
    synthesiser: Synthesiser,
    seed: u8,
    /// One bit an element, before and after the encoder.
    bits: Vec<u8>,
    coded: Vec<u8>,
}

impl Transmitter {
    /// A transmitter whose scrambler seed counts from 1 to 127, a step a frame.
    pub fn new(rate: Rate) -> Self {
        Self {
            header: Mapper::new(Rate::HEADER),
            data: Mapper::new(rate),
            synthesiser: Synthesiser::new(),
            seed: 1,
            bits: Vec::new(),
            coded: Vec::new(),
        }
    }

    /// Fills `bits` with the SIGNAL field and the scrambled DATA field.
    fn lay_out_bits(&mut self, psdu: &[u8]) {
        let rate = self.data.rate;
        let header = Header {
            rate,
            psdu_octets: psdu.len(),
        }
        .emit();
        let header_bits = Rate::HEADER.data_bits_per_symbol();
        self.bits.clear();
        self.bits
            .extend((0..header_bits).map(|i| (header >> i) as u8 & 1));
        self.bits.extend([0; SERVICE_BITS]);
        self.bits.extend(
            psdu.iter()
                .flat_map(|octet| std::array::from_fn::<_, 8, _>(|i| (octet >> i) & 1)),
        );
        let tail = self.bits.len();
        self.bits.resize(
            header_bits + rate.symbols(psdu.len()) * rate.data_bits_per_symbol(),
            0,
        );

        let mut scrambler = Scrambler(self.seed);
        let sequence = [(); coding::SCRAMBLER_PERIOD].map(|()| scrambler.next_bit());
        for period in self.bits[header_bits..].chunks_mut(sequence.len()) {
            period
                .iter_mut()
                .zip(sequence)
                .for_each(|(bit, mask)| *bit ^= mask);
        }
        self.bits[tail..tail + TAIL_BITS].fill(0);
    }

    /// SIGNAL's tail clears the encoder, so one pass serves both fields.
    fn encode(&mut self) {
        let mut register = 0;
        self.coded.clear();
        self.coded.extend(self.bits.iter().flat_map(|bit| {
            register = (register << 1) | bit;
            encoder_output(register)
        }));
    }
}

impl crate::Transmitter for Transmitter {
    fn modulate(&mut self, psdu: &[u8], out: &mut Vec<Sample>) -> Result<(), Error> {
        if !(1..=MAX_PSDU_OCTETS).contains(&psdu.len()) {
            return Err(Error::Length {
                octets: psdu.len(),
                min: 1,
                max: MAX_PSDU_OCTETS,
            });
        }
        self.lay_out_bits(psdu);
        self.encode();
        self.seed = self.seed % 127 + 1;

        out.reserve(self.airtime_samples(psdu.len()) + 1);
        out.push(Sample::ZERO);
        let (mut short, mut long) = ([Sample::ZERO; FFT_SIZE], [Sample::ZERO; FFT_SIZE]);
        for carrier in -26..=26 {
            short[bin(carrier)] = carriers::short_training(carrier);
            long[bin(carrier)] = carriers::long_training(carrier).into();
        }
        self.synthesiser.append(short, TRAINING_FIELD, out);
        self.synthesiser.append(long, TRAINING_FIELD, out);

        let (header, data) = self.coded.split_at(2 * Rate::HEADER.data_bits_per_symbol());
        self.synthesiser
            .append(self.header.map(header, 0), SYMBOL, out);
        for (coded, symbol) in data
            .chunks(2 * self.data.rate.data_bits_per_symbol())
            .zip(1..)
        {
            self.synthesiser
                .append(self.data.map(coded, symbol), SYMBOL, out);
        }
        Ok(())
    }

    fn airtime_samples(&self, psdu_octets: usize) -> usize {
        OVERHEAD + SYMBOL * self.data.rate.symbols(psdu_octets)
    }

    fn max_psdu_octets(&self) -> usize {
        MAX_PSDU_OCTETS
    }
}

/// Puts one symbol's worth of the encoder's output on the carriers.
struct Mapper {
    rate: Rate,
    interleaver: Vec<u16>,
    points: Vec<Sample>,
}

impl Mapper {
    fn new(rate: Rate) -> Self {
        let width = rate.bits_per_carrier();
        let points = (0..1 << width)
            .map(|bits| carriers::point(bits, width))
            .collect();
        Self {
            rate,
            interleaver: coding::interleaver(rate),
            points,
        }
    }

    fn map(&self, coded: &[u8], symbol: usize) -> Bins {
        let mut bins = [Sample::ZERO; FFT_SIZE];
        let groups = self.interleaver.chunks(self.rate.bits_per_carrier());
        for (carrier, sources) in DATA_CARRIERS.into_iter().zip(groups) {
            let bits = sources
                .iter()
                .fold(0, |bits, &i| (bits << 1) | coded[usize::from(i)]);
            bins[bin(carrier)] = self.points[usize::from(bits)];
        }
        for (carrier, value) in PILOTS {
            bins[bin(carrier)] = (value * coding::pilot_polarity(symbol)).into();
        }
        bins
    }
}

/// Turns carriers into windowed, cyclically extended samples.
struct Synthesiser {
    inverse_fft: Arc<dyn Fft<f32>>,
    scratch: Vec<Sample>,
}

impl Synthesiser {
    fn new() -> Self {
        let inverse_fft = FftPlanner::new().plan_fft_inverse(FFT_SIZE);
        let scratch = vec![Sample::ZERO; inverse_fft.get_inplace_scratch_len()];
        Self {
            inverse_fft,
            scratch,
        }
    }

    /// Appends a field of `length` samples that ends with a whole period. The last sample of `out`
    /// is the previous field's half-weight tail, and this field leaves its own.
    fn append(&mut self, mut bins: Bins, length: usize, out: &mut Vec<Sample>) {
        self.inverse_fft
            .process_with_scratch(&mut bins, &mut self.scratch);
        let gain = (USED_CARRIERS as f32).sqrt().recip();
        let period = bins.map(|sample| sample * gain);
        let prefix = &period[FFT_SIZE - length % FFT_SIZE..];
        if let Some(tail) = out.last_mut() {
            *tail += 0.5 * prefix[0];
        }
        out.extend_from_slice(&prefix[1..]);
        for _ in 0..length / FFT_SIZE {
            out.extend_from_slice(&period);
        }
        out.push(0.5 * period[0]);
    }
}
