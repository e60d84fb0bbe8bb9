//! Separate random streams from one seed, so that two protocols meet the same movement, load and
//! channel.

use rand::SeedableRng;
pub(crate) use rand_xoshiro::Xoshiro256PlusPlus as Rng;

/// The numbers are part of every result: never change one.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stream {
    Mobility = 1,
    Traffic = 2,
    Shadowing = 3,
    Fading = 4,
    Erasure = 5,
    Clock = 6,
    Noise = 7,
    Mac = 8,
    Routing = 9,
    Failure = 20,
    Filler = 30,
    Probe = 31,
    Host = 32,
    Emulation = 33,
    Multipath = 50,
    PhaseNoise = 51,
    Interference = 52,
    Trials = 53,
}

impl Stream {
    /// The seed of this stream for one node, flow or link.
    pub(crate) fn seed(self, run_seed: u64, index: u64) -> u64 {
        mix(mix(mix(0, run_seed), self as u64), index)
    }

    pub(crate) fn rng(self, run_seed: u64, index: u64) -> Rng {
        Rng::seed_from_u64(self.seed(run_seed, index))
    }
}

/// The `index`th output of SplitMix64 from `key`: random access to a stream.
pub(crate) fn mix(key: u64, index: u64) -> u64 {
    let mut z = key.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    z = (z ^ z >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ z >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ z >> 31
}

/// The top 23 bits, as a number strictly between 0 and 1.
pub(crate) fn unit(bits: u64) -> f32 {
    ((bits >> 41) as f32 + 0.5) / (1 << 23) as f32
}
