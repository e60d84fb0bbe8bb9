//! The latest events, kept by topic so that a flood of frames cannot push out a link break.

use std::collections::VecDeque;

use hopbench_testbed::{Event, What};

use super::push_bounded;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Topic {
    Links,
    Routing,
    Losses,
    Actions,
    Detail,
    Frames,
}

impl Topic {
    pub(crate) const ALL: [Self; 6] = [
        Self::Links,
        Self::Routing,
        Self::Losses,
        Self::Actions,
        Self::Detail,
        Self::Frames,
    ];

    pub(crate) fn of(what: &What) -> Self {
        match what {
            What::Link { .. } | What::Marked { .. } | What::Unanswered { .. } => Self::Links,
            What::RadioOpened { .. }
            | What::RadioLost { .. }
            | What::GainRefused { .. }
            | What::GainLowered { .. } => Self::Actions,
            What::RadioFault { .. } | What::Clipping { .. } => Self::Losses,
            What::Dropped { .. } | What::Unsent { .. } | What::Rejected { .. } => Self::Losses,
            What::Command { .. } => Self::Actions,
            What::Sent { .. }
            | What::Delivered { .. }
            | What::Consumed { .. }
            | What::Echoed { .. }
            | What::RadioCounted { .. }
            | What::Routed { .. }
            | What::LinkRemoved { .. }
            | What::RouteChosen { .. } => Self::Detail,
            What::Transmitted { .. } => Self::Frames,
            _ => Self::Routing,
        }
    }

    pub(crate) fn name_and_description(self) -> (&'static str, &'static str) {
        match self {
            Self::Links => ("Links", "Weak, stale, recovered and broken links"),
            Self::Routing => ("Routing", "Requests, replies, cache updates and salvages"),
            Self::Losses => ("Drops", "Packets given up, and the faults of radios"),
            Self::Actions => ("Actions", "Commands, and devices that come and go"),
            Self::Detail => (
                "Detail",
                "Every packet sent, forwarded and delivered, and every link forgotten",
            ),
            Self::Frames => ("Frames", "Every frame on the air"),
        }
    }

    fn capacity(self) -> usize {
        if self == Self::Frames { 20_000 } else { 4_000 }
    }
}

#[derive(Default)]
pub(crate) struct Log {
    /// Each event with its number in the run.
    topics: [VecDeque<(u64, Event)>; Topic::ALL.len()],
    count: u64,
}

impl Log {
    pub(super) fn record(&mut self, event: Event) {
        let topic = Topic::of(&event.what);
        push_bounded(
            &mut self.topics[topic as usize],
            (self.count, event),
            topic.capacity(),
        );
        self.count += 1;
    }

    /// The number that the next event will have.
    pub(crate) fn count(&self) -> u64 {
        self.count
    }

    pub(crate) fn of(&self, topic: Topic) -> impl DoubleEndedIterator<Item = &Event> {
        self.topics[topic as usize].iter().map(|(_, event)| event)
    }

    /// The events kept from number `first` on, in order.
    pub(crate) fn since(&self, first: u64, topics: &[Topic]) -> Vec<&Event> {
        let newer = |topic: &Topic| {
            let events = &self.topics[*topic as usize];
            events.range(events.partition_point(|(number, _)| *number < first)..)
        };
        let mut events: Vec<_> = topics.iter().flat_map(newer).collect();
        events.sort_by_key(|(number, _)| *number);
        events.into_iter().map(|(_, event)| event).collect()
    }
}
