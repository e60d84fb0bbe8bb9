//! The rates that frames can have, and tables with a value for each.

use std::ops::Index;

use hopbench_mac::Rate;

use super::Modem;

/// The rate of one frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameRate {
    /// One of the two that all nodes share.
    Shared(Rate),
    /// Its link's own, by its place among the modem's [`rates`](super::Waveform::rates).
    Step(u8),
}

impl FrameRate {
    pub(crate) fn new(rate: Rate, step: Option<u8>) -> Self {
        step.map_or(Self::Shared(rate), Self::Step)
    }

    pub(crate) fn step(self) -> Option<u8> {
        match self {
            Self::Shared(_) => None,
            Self::Step(step) => Some(step),
        }
    }
}

/// A value for each [`FrameRate`].
#[derive(Clone, Debug)]
pub(crate) struct ByRate<T>(Vec<T>);

/// The steps come after the shared rates.
const SHARED: usize = 2;

impl<T> ByRate<T> {
    pub(crate) fn new(modem: &Modem, make: impl Fn(&Modem, Rate) -> T) -> Self {
        let shared = [Rate::Basic, Rate::Data].map(|rate| make(modem, rate));
        let steps = modem.steps().map(|modem| make(&modem, Rate::Data));
        Self(shared.into_iter().chain(steps).collect())
    }

    /// For a radio that has no others.
    pub(crate) fn shared(basic: T, data: T) -> Self {
        Self(vec![basic, data])
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.0.iter()
    }

    pub(crate) fn get_mut(&mut self, rate: FrameRate) -> &mut T {
        let place = self.place(rate);
        &mut self.0[place]
    }

    /// A step that the modem lacks, as a damaged tape may name, is the data rate.
    #[inline]
    fn place(&self, rate: FrameRate) -> usize {
        match rate {
            FrameRate::Shared(rate) => rate as usize,
            FrameRate::Step(step) => Some(SHARED + usize::from(step))
                .filter(|&place| place < self.0.len())
                .unwrap_or(Rate::Data as usize),
        }
    }
}

impl<T> Index<FrameRate> for ByRate<T> {
    type Output = T;

    #[inline]
    fn index(&self, rate: FrameRate) -> &T {
        &self.0[self.place(rate)]
    }
}
