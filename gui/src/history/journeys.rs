//! Everything that happened to each recent packet.

use std::collections::{BTreeMap, HashMap, VecDeque};

use hopbench_testbed::{DropCause, Event, Nanos, NodeId, PacketId, What};

/// Packets kept whatever their fate, and as many again of the older ones that met trouble.
const KEPT: usize = 3_000;

/// A packet that goes round a loop has its story cut here. Its fate is still followed.
const MOST_STEPS: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    InFlight,
    Delivered { after_ns: Nanos, hops: u8 },
    Lost { at: NodeId, cause: DropCause },
}

/// A choice among journeys.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sieve {
    All,
    Lost,
    Salvaged,
    Retried,
    InFlight,
}

impl Sieve {
    pub(crate) fn passes(self, journey: &Journey) -> bool {
        match self {
            Self::All => true,
            Self::Lost => matches!(journey.fate, Fate::Lost { .. }),
            Self::Salvaged => journey.salvaged,
            Self::Retried => journey.retried,
            Self::InFlight => journey.fate == Fate::InFlight,
        }
    }
}

pub(crate) struct Journey {
    pub(crate) packet: PacketId,
    pub(crate) flow: usize,
    pub(crate) destination: NodeId,
    pub(crate) sent_ns: Nanos,
    pub(crate) fate: Fate,
    pub(crate) salvaged: bool,
    pub(crate) retried: bool,
    pub(crate) steps: Vec<Event>,
}

impl Journey {
    /// Each link that a copy of it was queued for.
    pub(crate) fn hops(&self) -> impl Iterator<Item = (NodeId, NodeId)> {
        self.steps.iter().filter_map(|event| match event.what {
            What::Routed { next_hop, .. } => Some((event.node, next_hop?)),
            _ => None,
        })
    }

    pub(crate) fn is_delivered(&self) -> bool {
        matches!(self.fate, Fate::Delivered { .. })
    }
}

#[derive(Default)]
pub(crate) struct Journeys {
    /// By a serial number, since a source's own numbers wrap.
    all: BTreeMap<u64, Journey>,
    serials: HashMap<PacketId, u64>,
    sent: u64,
    /// The older journeys that are kept.
    troubled: VecDeque<u64>,
}

impl Journeys {
    pub(crate) fn get(&self, packet: PacketId) -> Option<&Journey> {
        self.all.get(self.serials.get(&packet)?)
    }

    /// Oldest first.
    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = &Journey> {
        self.all.values()
    }

    pub(super) fn record(&mut self, event: &Event) {
        if let What::Sent {
            packet,
            flow,
            destination,
            ..
        } = event.what
        {
            self.make_room();
            let journey = Journey {
                packet,
                flow,
                destination,
                sent_ns: event.time_ns,
                fate: Fate::InFlight,
                salvaged: false,
                retried: false,
                steps: Vec::new(),
            };
            self.all.insert(self.sent, journey);
            self.serials.insert(packet, self.sent);
            self.sent += 1;
        }
        let serial = crate::words::packet_of(&event.what).and_then(|id| self.serials.get(&id));
        let Some(journey) = serial.and_then(|serial| self.all.get_mut(serial)) else {
            return;
        };
        match event.what {
            What::Transmitted { retry, .. } => journey.retried |= retry,
            What::Salvaged { .. } => journey.salvaged = true,
            _ => {}
        }
        journey.fate = match event.what {
            _ if journey.is_delivered() => journey.fate,
            What::Delivered { hops, .. } => Fate::Delivered {
                after_ns: event.time_ns.saturating_sub(journey.sent_ns),
                hops,
            },
            What::Dropped { cause, .. } => Fate::Lost {
                at: event.node,
                cause,
            },
            // A spare copy has set out.
            What::Routed { .. } => Fate::InFlight,
            _ => journey.fate,
        };
        if journey.steps.len() < MOST_STEPS {
            journey.steps.push(event.clone());
        }
    }

    fn make_room(&mut self) {
        let Some(oldest) = self.sent.checked_sub(KEPT as u64) else {
            return;
        };
        let journey = &self.all[&oldest];
        let forgotten = if journey.is_delivered() && !journey.salvaged {
            Some(oldest)
        } else {
            self.troubled.push_back(oldest);
            let is_full = self.troubled.len() > KEPT;
            self.troubled.pop_front_if(|_| is_full)
        };
        if let Some((serial, journey)) = forgotten.and_then(|serial| self.all.remove_entry(&serial))
            && self.serials.get(&journey.packet) == Some(&serial)
        {
            self.serials.remove(&journey.packet);
        }
    }
}
