//! The resampler's quick way for small whole ratios.
//!
//! Dealt out into as many rows as the ratio, the input lines up so that one vector serves several
//! outputs. The filter is symmetric, which halves the products, and has zeros, which are skipped.

use crate::Sample;
use crate::simd::{Isa, dispatch};

/// Above this ratio a chunk gives too few outputs to fill the vectors.
pub(super) const MAX_RATIO: f64 = 16.0;

/// Outputs worked on at once.
const GROUP: usize = 16;

/// Outputs for which the input is dealt out at once.
const TILE: usize = 16 * GROUP;

#[derive(Clone, Debug)]
pub(super) struct Decimator {
    ratio: usize,
    /// Length of the filter.
    len: usize,
    /// Each tap's weight, and where in `rows` the first output finds the two samples for it.
    pairs: Vec<(f32, [usize; 2])>,
    rows: Vec<Sample>,
}

impl Decimator {
    /// `taps` must be symmetric about `taps[(len - 1) / 2]`; with an even length the last is unused.
    pub(super) fn new(ratio: usize, taps: &[f32]) -> Self {
        let row_len = TILE + taps.len().div_ceil(ratio);
        let index = |n: usize| n % ratio * row_len + n / ratio;
        let centre = (taps.len() - 1) / 2;
        let pair = |distance: usize| {
            let weight = taps[centre + distance] / if distance == 0 { 2.0 } else { 1.0 };
            (weight, [index(centre - distance), index(centre + distance)])
        };
        Self {
            ratio,
            len: 2 * centre + 1,
            pairs: (0..=centre)
                .map(pair)
                .filter(|pair| pair.0.abs() > 1e-9)
                .collect(),
            rows: vec![Sample::ZERO; ratio * row_len],
        }
    }

    /// Fills `out` with filtered `input`. The first window starts with `input`.
    pub(super) fn filter(&mut self, isa: Isa, input: &[Sample], out: &mut [Sample]) {
        let row_len = self.rows.len() / self.ratio;
        for (tile, out) in out.chunks_mut(TILE).enumerate() {
            let needed = (out.len() - 1) * self.ratio + self.len;
            let input = &input[tile * TILE * self.ratio..][..needed];
            for (first, row) in self.rows.chunks_mut(row_len).enumerate() {
                for (sample, group) in row.iter_mut().zip(input[first..].chunks(self.ratio)) {
                    *sample = group[0];
                }
            }
            let (pairs, rows) = (&self.pairs[..], &self.rows[..]);
            dispatch!(isa, |_simd| convolve(pairs, rows, out));
        }
    }
}

#[inline(always)]
fn convolve(pairs: &[(f32, [usize; 2])], rows: &[Sample], out: &mut [Sample]) {
    let values: &[f32] = bytemuck::cast_slice(rows);
    for (group, out) in out.chunks_mut(GROUP).enumerate() {
        let values = &values[2 * GROUP * group..];
        let mut sums = [0.0; 2 * GROUP];
        for &(weight, [early, late]) in pairs {
            let early = &values[2 * early..][..2 * GROUP];
            let late = &values[2 * late..][..2 * GROUP];
            for lane in 0..2 * GROUP {
                sums[lane] += weight * (early[lane] + late[lane]);
            }
        }
        let sums: [Sample; GROUP] = bytemuck::cast(sums);
        match out.first_chunk_mut() {
            Some(whole) => *whole = sums,
            None => out.copy_from_slice(&sums[..out.len()]),
        }
    }
}
