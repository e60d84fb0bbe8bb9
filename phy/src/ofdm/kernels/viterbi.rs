//! The soft-decision Viterbi decoder of the rate 1/2, constraint length 7 code.
//!
//! A state is the last six input bits, the newest in bit 0. Path metrics are saturating octets: a
//! path pays only for the soft bits that it contradicts, so the likely ones stay far below 255.

use crate::simd::*;

/// The code's generators, 133 and 171 octal, for a register whose newest bit is bit 0.
const GENERATORS: [u8; 2] = [0b110_1101, 0b100_1111];

/// The encoder's two output bits when it holds these seven input bits, the newest in bit 0.
pub(crate) const fn encoder_output(register: u8) -> [u8; 2] {
    [
        (register & GENERATORS[0]).count_ones() as u8 & 1,
        (register & GENERATORS[1]).count_ones() as u8 & 1,
    ]
}

/// Butterfly `i` leads from states `i` and `i + 32` to states `2i` and `2i + 1`.
const BUTTERFLIES: usize = 32;
/// Steps between renormalisations. Every rate's symbol holds a whole number of groups.
const GROUP: usize = 12;

/// The two bits sent on each butterfly's straight branches. The crossed ones invert both.
const BRANCH_BITS: [[u8; BUTTERFLIES]; 2] = {
    let mut sent = [[0; BUTTERFLIES]; 2];
    let mut i = 0;
    while i < BUTTERFLIES {
        [sent[0][i], sent[1][i]] = encoder_output(2 * i as u8);
        i += 1;
    }
    sent
};

type Metrics = [[u8; BUTTERFLIES]; 2];

/// One symbol's soft bits. Each holds the cost of a 0 in its first octet and of a 1 in its second.
#[repr(align(32))]
pub(crate) struct SoftBits(pub(crate) [u32; SoftBits::SLOTS]);

impl SoftBits {
    const SLOTS: usize = 512;
    /// The greatest cost.
    pub(crate) const LIMIT: u8 = 63;
    /// A slot that is never written, and so stands for every punctured bit.
    pub(crate) const ERASED: u16 = Self::SLOTS as u16 - 1;

    pub(crate) fn new() -> Self {
        Self([0; Self::SLOTS])
    }

    /// The slot of a carrier's `bit`th bit.
    pub(crate) fn slot(carrier_slot: usize, bit: usize) -> u16 {
        (64 * bit + carrier_slot) as u16
    }

    #[inline(always)]
    fn costs(&self, slot: u16) -> u32 {
        self.0[usize::from(slot) % Self::SLOTS]
    }
}

pub(crate) struct Viterbi {
    metrics: Metrics,
    /// For each step, and for the even and the odd states: which came from the upper 32.
    decisions: Vec<[u32; 2]>,
}

impl Viterbi {
    /// A decoder in state zero, with room for `steps` bits.
    pub(crate) fn new(steps: usize) -> Self {
        let mut metrics = [[u8::MAX; BUTTERFLIES]; 2];
        metrics[0][0] = 0;
        Self {
            metrics,
            decisions: Vec::with_capacity(steps),
        }
    }

    /// Takes a step for each pair of slots in `sources`. Reading through that table does the
    /// deinterleaving and depuncturing, while the butterflies wait for each other anyway.
    pub(crate) fn advance(&mut self, isa: Isa, soft: &SoftBits, sources: &[[u16; 2]]) {
        debug_assert!(sources.len().is_multiple_of(GROUP));
        let done = self.decisions.len();
        self.decisions.resize(done + sources.len(), [0; 2]);
        let sources = sources.as_chunks().0;
        let decisions = self.decisions[done..].as_chunks_mut().0;
        let metrics = &mut self.metrics;
        dispatch!(isa, |simd| {
            butterflies(simd, metrics, soft, sources, decisions);
        });
    }

    /// The first `bits` bits of the best path that is in state zero after them, packed with the
    /// first in bit 0.
    pub(crate) fn trace_back(&self, bits: usize) -> Vec<u8> {
        let mut octets = vec![0; bits.div_ceil(8)];
        trace(&self.decisions[..bits], &mut octets);
        octets
    }
}

fn trace(decisions: &[[u32; 2]], octets: &mut [u8]) {
    let (whole, rest) = decisions.as_chunks::<8>();
    let mut path = Path::default();
    if let Some(last) = octets.get_mut(whole.len()) {
        *last = path.trace_octet(rest);
    }
    for (decisions, octet) in whole.iter().zip(octets).rev() {
        *octet = path.trace_octet(decisions);
    }
}

/// The state reached in tracing back. Each step waits for the one before, and this form leaves
/// only three instructions in that chain.
#[derive(Default)]
struct Path {
    butterfly: u32,
    /// The state's bit in a decision: its butterfly, plus 32 if it is odd.
    decision_bit: u32,
}

impl Path {
    #[inline(always)]
    fn trace_octet(&mut self, decisions: &[[u32; 2]]) -> u8 {
        let mut octet = 0;
        for &[even, odd] in decisions.iter().rev() {
            octet = 2 * octet + (self.decision_bit & 32);
            let decision = (u64::from(odd) << 32 | u64::from(even)).rotate_left(4);
            let oldest = decision.rotate_right(self.decision_bit) as u32 & 16;
            let (kept, parity) = (self.butterfly >> 1, (self.butterfly & 1) << 5);
            (self.butterfly, self.decision_bit) = (kept | oldest, (kept | parity) ^ oldest);
        }
        (octet >> 5) as u8
    }
}

/// With AVX2, all 64 path metrics stay in two registers.
#[inline(always)]
fn butterflies<S: Simd>(
    simd: S,
    metrics: &mut Metrics,
    soft: &SoftBits,
    sources: &[[[u16; 2]; GROUP]],
    decisions: &mut [[[u32; 2]; GROUP]],
) {
    let mut low = u8x32::load_array(simd, metrics[0]);
    let mut high = u8x32::load_array(simd, metrics[1]);
    // A bit's value is also the index of its cost in a soft bit.
    let sent_a = u8x32::load_array(simd, BRANCH_BITS[0]);
    let sent_b = u8x32::load_array(simd, BRANCH_BITS[1]);
    let (other_a, other_b) = (sent_a ^ 1, sent_b ^ 1);
    for (sources, decisions) in sources.iter().zip(decisions) {
        // Taken before the group, so that its steps need not wait for it. No metric ever falls.
        let min_metric = low.min(high).reduce_min();
        for (&[a, b], decision) in sources.iter().zip(decisions) {
            let (a, b) = (soft.costs(a), soft.costs(b));
            let straight = lookup(a, sent_a) + lookup(b, sent_b);
            let crossed = lookup(a, other_a) + lookup(b, other_b);
            let even_from_high = high.saturating_add(crossed);
            let odd_from_high = high.saturating_add(straight);
            let even = low.saturating_add(straight).min(even_from_high);
            let odd = low.saturating_add(crossed).min(odd_from_high);
            *decision = [
                even.simd_eq(even_from_high).to_bitmask() as u32,
                odd.simd_eq(odd_from_high).to_bitmask() as u32,
            ];
            (low, high) = even.interleave(odd);
        }
        low -= min_metric;
        high -= min_metric;
    }
    *metrics = [low.to_array(), high.to_array()];
}
