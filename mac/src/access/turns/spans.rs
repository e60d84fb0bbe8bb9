//! Spans of time, and the gaps between them.

use std::ops::Range;

use crate::Nanos;

pub(super) type Span = Range<Nanos>;

/// Whether two spans come closer than `gap`.
pub(super) fn is_within(one: &Span, other: &Span, gap: Nanos) -> bool {
    one.start < other.end + gap && other.start < one.end + gap
}

/// A span of the same length that starts at another time.
pub(super) fn moved(span: &Span, start: Nanos) -> Span {
    start..start + (span.end - span.start)
}

/// The times in which a station may not send, in order of their start.
#[derive(Debug, Default)]
pub(super) struct Obstacles(Vec<Span>);

impl Obstacles {
    /// Bars a turn, and `gap` on each side of it.
    pub(super) fn add(&mut self, turn: &Span, gap: Nanos) {
        if !turn.is_empty() {
            let span = turn.start.saturating_sub(gap)..turn.end + gap;
            let place = self.0.partition_point(|other| other.start <= span.start);
            self.0.insert(place, span);
        }
    }

    /// The first time from `earliest` on at which a turn of this length fits.
    pub(super) fn first_fit(&self, earliest: Nanos, length: Nanos) -> Nanos {
        (self.0.iter()).fold(earliest, |start, span| match span.start < start + length {
            true => start.max(span.end),
            false => start,
        })
    }

    /// How long a turn that starts now may last.
    pub(super) fn room(&self, now: Nanos) -> Nanos {
        let next = self.0.iter().find(|span| span.end > now);
        next.map_or(Nanos::MAX, |span| span.start.saturating_sub(now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_turn_takes_the_first_gap_that_is_long_enough() {
        let mut obstacles = Obstacles::default();
        for turn in [100..110, 20..30, 50..60, 25..28] {
            obstacles.add(&turn, 5);
        }
        let fits = [15, 16, 30, 31].map(|length| obstacles.first_fit(0, length));
        assert_eq!(fits, [0, 65, 65, 115]);
        assert_eq!([0, 35, 50].map(|now| obstacles.room(now)), [15, 10, 0]);
    }
}
