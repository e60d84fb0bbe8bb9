//! Everything that happened to each recent packet.

use std::collections::{BTreeMap, HashMap, VecDeque};

use hopbench_testbed::{DropCause, Event, Nanos, NodeId, PacketId, What};

use crate::model::packet_of;

/// Packets kept whatever their outcome, and as many again of the older ones that were lost or
/// salvaged.
const MAX_RECENT: usize = 3_000;

/// A packet that goes round a loop has its trace cut here. Its outcome is still followed.
const MAX_STEPS: usize = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    InFlight,
    Delivered { after_ns: Nanos, hops: u8 },
    Lost { at: NodeId, cause: DropCause },
}

/// Which packets to list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PacketFilter {
    All,
    Lost,
    Salvaged,
    Retried,
    InFlight,
}

impl PacketFilter {
    pub(crate) fn matches(self, trace: &PacketTrace) -> bool {
        match self {
            Self::All => true,
            Self::Lost => matches!(trace.outcome, Outcome::Lost { .. }),
            Self::Salvaged => trace.salvaged,
            Self::Retried => trace.retried,
            Self::InFlight => trace.outcome == Outcome::InFlight,
        }
    }
}

pub(crate) struct PacketTrace {
    pub(crate) packet: PacketId,
    pub(crate) flow: usize,
    pub(crate) destination: NodeId,
    pub(crate) sent_ns: Nanos,
    pub(crate) outcome: Outcome,
    pub(crate) salvaged: bool,
    pub(crate) retried: bool,
    pub(crate) steps: Vec<Event>,
}

impl PacketTrace {
    /// Each link that a copy of it was queued for.
    pub(crate) fn hops(&self) -> impl Iterator<Item = (NodeId, NodeId)> {
        self.steps.iter().filter_map(|event| match event.what {
            What::Routed { next_hop, .. } => Some((event.node, next_hop?)),
            _ => None,
        })
    }

    pub(crate) fn is_delivered(&self) -> bool {
        matches!(self.outcome, Outcome::Delivered { .. })
    }
}

#[derive(Default)]
pub(crate) struct PacketTraces {
    /// By a serial number, since a source's own numbers wrap.
    all: BTreeMap<u64, PacketTrace>,
    serials: HashMap<PacketId, u64>,
    sent: u64,
    /// The older traces that are kept.
    lost_or_salvaged: VecDeque<u64>,
}

impl PacketTraces {
    pub(crate) fn get(&self, packet: PacketId) -> Option<&PacketTrace> {
        self.all.get(self.serials.get(&packet)?)
    }

    /// Oldest first.
    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = &PacketTrace> {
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
            let trace = PacketTrace {
                packet,
                flow,
                destination,
                sent_ns: event.time_ns,
                outcome: Outcome::InFlight,
                salvaged: false,
                retried: false,
                steps: Vec::new(),
            };
            self.all.insert(self.sent, trace);
            self.serials.insert(packet, self.sent);
            self.sent += 1;
        }
        let serial = packet_of(&event.what).and_then(|id| self.serials.get(&id));
        let Some(trace) = serial.and_then(|serial| self.all.get_mut(serial)) else {
            return;
        };
        match event.what {
            What::Transmitted { retry, .. } => trace.retried |= retry,
            What::Salvaged { .. } => trace.salvaged = true,
            _ => {}
        }
        trace.outcome = match event.what {
            _ if trace.is_delivered() => trace.outcome,
            What::Delivered { hops, .. } => Outcome::Delivered {
                after_ns: event.time_ns.saturating_sub(trace.sent_ns),
                hops,
            },
            What::Dropped { cause, .. } => Outcome::Lost {
                at: event.node,
                cause,
            },
            // A spare copy has set out.
            What::Routed { .. } => Outcome::InFlight,
            _ => trace.outcome,
        };
        if trace.steps.len() < MAX_STEPS {
            trace.steps.push(event.clone());
        }
    }

    fn make_room(&mut self) {
        let Some(oldest) = self.sent.checked_sub(MAX_RECENT as u64) else {
            return;
        };
        let trace = &self.all[&oldest];
        let forgotten = if trace.is_delivered() && !trace.salvaged {
            Some(oldest)
        } else {
            self.lost_or_salvaged.push_back(oldest);
            let is_full = self.lost_or_salvaged.len() > MAX_RECENT;
            self.lost_or_salvaged.pop_front_if(|_| is_full)
        };
        if let Some((serial, trace)) = forgotten.and_then(|serial| self.all.remove_entry(&serial))
            && self.serials.get(&trace.packet) == Some(&serial)
        {
            self.serials.remove(&trace.packet);
        }
    }
}
