//! The silences that keep turns apart, from the timing profile.

use crate::frame::turn::EMPTY_OCTETS;
use crate::{Config, Nanos, Rate};

#[derive(Clone, Copy, Debug)]
pub(super) struct Gaps {
    /// Between the frames of a turn.
    pub(super) frame: Nanos,
    /// Between any two turns within two hops: the doubt in their times, and room for a newcomer's
    /// header.
    pub(super) guard: Nanos,
    /// The least before a station's turn, for it to hear another's.
    pub(super) deafness: Nanos,
    /// Between the turns of neighbours.
    pub(super) neighbor: Nanos,
    /// From the end of a turn until a neighbour can answer it.
    pub(super) answer: Nanos,
    /// Between two turns of one station: time for an answer to come back.
    pub(super) own: Nanos,
    /// The air time of a header that lists nothing.
    pub(super) empty_header: Nanos,
}

impl Gaps {
    pub(super) fn new(config: &Config) -> Self {
        let timing = &config.timing;
        let empty_header = config.airtime.airtime(EMPTY_OCTETS, Rate::Basic);
        let guard = (timing.guard + empty_header).max(1);
        let answer = timing.sifs.max(guard);
        Self {
            frame: config.frame_gap(),
            guard,
            deafness: timing.deafness,
            neighbor: match timing.deafness {
                0 => guard,
                deafness => answer.max(deafness + guard),
            },
            answer,
            own: 2 * answer + 2 * empty_header,
            empty_header,
        }
    }

    /// Between the turns of neighbours that exchange packets, so that each can answer the other.
    pub(super) fn partner(&self) -> Nanos {
        self.neighbor.max(self.answer)
    }
}
