//! The search for frames, on phase differences alone: they depend on neither the level nor, but
//! for a common turn, the carrier offset.

use std::array::from_fn;
use std::f32::consts::PI;

use multiversion::multiversion;
use wide::f32x4;

use super::framing::SFD;
use super::{BLOCK_SAMPLES as N, BLOCK_SYMBOLS, Block, SPS};
use crate::Sample;

/// Samples that the channel filter reaches to either side.
const FILTER_DELAY: usize = 4;

// Least correlations, as shares of a perfect match, with the last 32 bits of the preamble, with
// the SFD and with both. A frame at the limit of reception reaches about 0.55. Noise passes about
// once in 2000 symbols, and is then turned down by acquisition.
const MIN_PREAMBLE: f32 = 0.25;
const MIN_SFD: f32 = 0.33;
const MIN_BOTH: f32 = 0.38;

/// For carrier sense a signal must repeat every two symbols, and alternate: the least
/// correlations over one block, and over two. Noise passes less than once in 10^8 symbols.
const MIN_REPETITION: [f32; 2] = [0.78, 0.6];
const MIN_ALTERNATION: [f32; 2] = [0.5, 0.35];

/// I and Q of the newest block, after `LEN - N` older values.
#[derive(Clone, Debug)]
struct Track<const LEN: usize>([[f32; LEN]; 2]);

impl<const LEN: usize> Track<LEN> {
    const SILENT: Self = Self([[0.0; LEN]; 2]);

    #[inline(always)]
    fn push(&mut self, block: &[[f32; N]; 2]) {
        for (values, new) in self.0.iter_mut().zip(block) {
            values.copy_within(N.., 0);
            values[LEN - N..].copy_from_slice(new);
        }
    }

    /// I and Q of the block that ends `lag` samples ago.
    #[inline(always)]
    fn delayed(&self, lag: usize) -> [&[f32; N]; 2] {
        let block = |part: usize| {
            let block = self.0[part][..LEN - lag].last_chunk();
            block.expect("the track is long enough")
        };
        [block(0), block(1)]
    }
}

/// What the detector remembers of earlier blocks.
#[derive(Clone, Debug)]
struct Tracks {
    input: Track<{ N + 2 * FILTER_DELAY }>,
    /// The filtered signal at unit magnitude.
    phasors: Track<{ N + 2 * SPS }>,
    /// Phase differences over about a symbol.
    turns: Track<{ 2 * N }>,
    /// Correlation of `turns` with 16 bits of preamble.
    alternation: Track<{ 3 * N }>,
    /// Correlation of the last two blocks, newest first, with themselves two symbols earlier.
    repetition: [Sample; 2],
    /// How well a frame's SFD would end at each sample, or 0. Two older ones come first.
    scores: [f32; N + 2],
}

impl Tracks {
    const SILENT: Self = Self {
        input: Track::SILENT,
        phasors: Track::SILENT,
        turns: Track::SILENT,
        alternation: Track::SILENT,
        repetition: [Sample::ZERO; 2],
        scores: [0.0; N + 2],
    };
}

#[derive(Clone, Debug)]
pub(super) struct Detector {
    /// The channel filter's first half. Its centre is 1.
    taps: [f32; FILTER_DELAY],
    /// Samples over which phase differences are taken.
    lag: usize,
    tracks: Tracks,
}

impl Detector {
    pub(super) fn new(index: f32) -> Self {
        // Room for the signal and for a carrier offset of nearly half the symbol rate.
        let cutoff = (0.5 + 0.5 * index) / SPS as f32;
        let tap = |k: usize| {
            let distance = (FILTER_DELAY - k) as f32;
            let window = (PI * distance / (2 * FILTER_DELAY + 4) as f32)
                .cos()
                .powi(2);
            let angle = 2.0 * PI * cutoff * distance;
            window * angle.sin() / angle
        };
        Self {
            taps: from_fn(tap),
            // The two tones are furthest apart when each has turned a quarter of a cycle.
            lag: if index < 0.7 { SPS } else { SPS / 2 },
            tracks: Tracks::SILENT,
        }
    }

    pub(super) fn restart(&mut self) {
        self.tracks = Tracks::SILENT;
    }

    /// Takes the next block. Returns where an SFD may have ended, as a set of bits for
    /// [`Self::samples_ago`].
    pub(super) fn process(&mut self, block: &Block) -> u64 {
        if !correlate(&mut self.tracks, self.taps, self.lag, block) {
            return 0;
        }
        let peaks = self.tracks.scores.array_windows().enumerate();
        peaks.fold(0, |found, (n, [before, score, after])| {
            found | u64::from(score > before && score >= after) << n
        })
    }

    /// For a bit that `process` set: how long before the block's end the middle of the SFD's last
    /// symbol was.
    pub(super) fn samples_ago(&self, bit: u32) -> u64 {
        (N + 1 + FILTER_DELAY + self.lag / 2) as u64 - u64::from(bit)
    }

    /// Whether the last `blocks` (1 or 2) look like a preamble.
    pub(super) fn hears_preamble(&self, blocks: usize) -> bool {
        let tracks = &self.tracks;
        let repetition: Sample = tracks.repetition[..blocks].iter().sum();
        if repetition.norm_sqr() < (MIN_REPETITION[blocks - 1] * (blocks * N) as f32).powi(2) {
            return false;
        }
        // Half a symbol apart, the two correlations are in quadrature whatever the timing.
        let power = |lag: usize| {
            let newest = |block: usize| {
                let [i, q] = tracks.alternation.delayed(lag + block * N);
                Sample::new(i[N - 1], q[N - 1])
            };
            (0..blocks).map(newest).sum::<Sample>().norm_sqr()
        };
        let least = MIN_ALTERNATION[blocks - 1] * (blocks * BLOCK_SYMBOLS) as f32;
        power(0) + power(SPS / 2) > least.powi(2)
    }
}

/// Runs `block` through all tracks. Returns whether any score is above 0.
#[multiversion(targets("x86_64+avx2"))]
fn correlate(tracks: &mut Tracks, taps: [f32; FILTER_DELAY], lag: usize, block: &Block) -> bool {
    let mut new = [[0.0; N]; 2];
    for (n, sample) in block.iter().enumerate() {
        (new[0][n], new[1][n]) = (sample.re, sample.im);
    }
    tracks.input.push(&new);

    for (out, input) in new.iter_mut().zip(&tracks.input.0) {
        for n in 0..N {
            let mut sum = input[n + FILTER_DELAY];
            for k in 0..FILTER_DELAY {
                sum += taps[k] * (input[n + k] + input[n + 2 * FILTER_DELAY - k]);
            }
            out[n] = sum;
        }
    }
    let [i, q] = &mut new;
    for (i, q) in i.iter_mut().zip(q) {
        let scale = 1.0 / (*i * *i + *q * *q + 1e-30).sqrt();
        (*i, *q) = (*i * scale, *q * scale);
    }
    tracks.phasors.push(&new);

    phase_differences(&tracks.phasors, 2 * SPS, &mut new);
    tracks.repetition = [
        Sample::new(sum(&new[0]), sum(&new[1])),
        tracks.repetition[0],
    ];
    phase_differences(&tracks.phasors, lag, &mut new);
    tracks.turns.push(&new);

    let mut sfd = [[0.0; N]; 2];
    for part in 0..2 {
        let turns = &tracks.turns.0[part];
        for n in 0..N {
            // The preamble ends with a 1. Sorting the 16 terms by their signs in the two words
            // lets both correlations share the additions.
            let (mut alike, mut unlike) = (-0.0, -0.0);
            for age in 0..BLOCK_SYMBOLS {
                let (turn, high) = (turns[N + n - SPS * age], age % 2 == 0);
                let term = if high { turn } else { -turn };
                if (SFD >> age & 1 == 1) == high {
                    alike += term;
                } else {
                    unlike += term;
                }
            }
            (new[part][n], sfd[part][n]) = (alike + unlike, alike - unlike);
        }
    }
    tracks.alternation.push(&new);

    let (older, newer) = (
        tracks.alternation.delayed(2 * N),
        tracks.alternation.delayed(N),
    );
    let least = |share: f32, symbols: f32| (share * symbols).powi(2);
    tracks.scores.copy_within(N.., 0);
    let mut any = tracks.scores[1].to_bits();
    for n in 0..N {
        let preamble = Sample::new(older[0][n] + newer[0][n], older[1][n] + newer[1][n]);
        let sfd = Sample::new(sfd[0][n], sfd[1][n]);
        let score = (preamble + sfd).norm_sqr();
        let passes = (preamble.norm_sqr() > least(MIN_PREAMBLE, 32.0))
            & (sfd.norm_sqr() > least(MIN_SFD, 16.0))
            & (score > least(MIN_BOTH, 48.0));
        let score = if passes { score } else { 0.0 };
        tracks.scores[n + 2] = score;
        any |= score.to_bits();
    }
    any != 0
}

#[inline(always)]
fn phase_differences<const LEN: usize>(phasors: &Track<LEN>, lag: usize, out: &mut [[f32; N]; 2]) {
    let (now, then) = (phasors.delayed(0), phasors.delayed(lag));
    for n in 0..N {
        out[0][n] = now[0][n] * then[0][n] + now[1][n] * then[1][n];
        out[1][n] = now[1][n] * then[0][n] - now[0][n] * then[1][n];
    }
}

#[inline(always)]
fn sum(values: &[f32; N]) -> f32 {
    let quads = values
        .as_chunks()
        .0
        .iter()
        .map(|&quad| f32x4::from_array(quad));
    quads.fold(f32x4::ZERO, |sum, quad| sum + quad).reduce_add()
}
