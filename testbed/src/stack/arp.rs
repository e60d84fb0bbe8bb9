//! Address resolution (RFC 826) by ns-2's rules. No node needs it, since addresses follow from node
//! numbers. It is here for the packets and the air time that it costs ns-2's protocols.

use std::collections::{BTreeMap, VecDeque};

use bytes::Bytes;
use hopbench_mac::{self as mac, Msdu};
use hopbench_routing::address;

use crate::types::NodeId;

/// Ethernet and IPv4 addresses with their lengths, and the first octet of the operation.
const HEADER: [u8; 7] = [0, 1, 8, 0, 6, 4, 0];
const REQUEST: u8 = 1;
const REPLY: u8 = 2;
const OCTETS: usize = 28;

/// The packet that follows this many unanswered requests breaks the link.
const MAX_REQUESTS: u8 = 3;

#[derive(Debug)]
enum Entry {
    /// For the rest of the run.
    Known,
    /// There is no timer: each packet brings on a request, and takes the place of the last.
    Asked { requests: u8, held: Msdu },
}

/// What becomes of a packet on its way to the MAC.
#[derive(Debug, PartialEq)]
pub(super) enum Resolution {
    Send(Msdu),
    /// It waits, in place of any that was `evicted`. The request is to be broadcast.
    Ask {
        request: Bytes,
        evicted: Option<Msdu>,
    },
    /// See [`Arp::take_failed`].
    Failed,
}

/// What a message from a neighbour leads to. Both go to that neighbour, in this order.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Answer {
    pub(super) released: Option<Msdu>,
    pub(super) reply: Option<Bytes>,
}

#[derive(Debug)]
pub(crate) struct Arp {
    id: NodeId,
    entries: BTreeMap<NodeId, Entry>,
    failed: VecDeque<Msdu>,
}

impl Arp {
    pub(super) fn new(id: NodeId) -> Self {
        Self {
            id,
            entries: BTreeMap::new(),
            failed: VecDeque::new(),
        }
    }

    pub(super) fn resolve(&mut self, msdu: Msdu) -> Resolution {
        let is_unknown = |to: &NodeId| !matches!(self.entries.get(to), Some(Entry::Known));
        let Some(to) = msdu.to.filter(is_unknown) else {
            return Resolution::Send(msdu);
        };
        let (requests, evicted) = match self.entries.remove(&to) {
            Some(Entry::Asked { requests, held }) => (requests + 1, Some(held)),
            _ => (1, None),
        };
        if requests > MAX_REQUESTS {
            self.failed.extend(evicted.into_iter().chain([msdu]));
            return Resolution::Failed;
        }
        let held = msdu;
        self.entries.insert(to, Entry::Asked { requests, held });
        let request = self.message(REQUEST, [0; 6], to);
        Resolution::Ask { request, evicted }
    }

    /// A packet whose neighbour never answered.
    pub(super) fn take_failed(&mut self) -> Option<Msdu> {
        self.failed.pop_front()
    }

    /// Takes a message that was sent to this node or to all. A request for another node also shows
    /// its sender's address, but no other kind of frame does.
    pub(super) fn hear(&mut self, from: NodeId, message: &[u8]) -> Answer {
        if !is_message(message) || message[14..18] != address(from).octets() {
            return Answer::default();
        }
        let released = match self.entries.insert(from, Entry::Known) {
            Some(Entry::Asked { held, .. }) => Some(held),
            _ => None,
        };
        let is_asked = message[7] == REQUEST && message[24..] == address(self.id).octets();
        let reply = is_asked.then(|| self.message(REPLY, mac::address(from), from));
        Answer { released, reply }
    }

    pub(super) fn held(&self) -> impl Iterator<Item = &Msdu> {
        self.entries.values().filter_map(|entry| match entry {
            Entry::Asked { held, .. } => Some(held),
            Entry::Known => None,
        })
    }

    fn message(&self, operation: u8, target_mac: [u8; 6], target: NodeId) -> Bytes {
        let fields: [&[u8]; 6] = [
            &HEADER,
            &[operation],
            &mac::address(self.id),
            &address(self.id).octets(),
            &target_mac,
            &address(target).octets(),
        ];
        fields.concat().into()
    }
}

pub(super) fn is_message(packet: &[u8]) -> bool {
    packet.len() == OCTETS && packet.starts_with(&HEADER)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn msdu(to: NodeId, tag: u64) -> Msdu {
        Msdu {
            to: Some(to),
            priority: mac::Priority::Data,
            packet: Bytes::new(),
            tag,
        }
    }

    fn ask(arp: &mut Arp, to: NodeId, tag: u64) -> (Bytes, Option<u64>) {
        match arp.resolve(msdu(to, tag)) {
            Resolution::Ask { request, evicted } => (request, evicted.map(|msdu| msdu.tag)),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn a_request_teaches_all_who_hear_it_and_the_reply_releases_the_packet() {
        let [mut asker, mut target, mut bystander] = [0, 1, 2].map(Arp::new);
        let (request, _) = ask(&mut asker, 1, 7);
        assert_eq!(bystander.hear(0, &request), Answer::default());
        assert_eq!(bystander.resolve(msdu(0, 8)), Resolution::Send(msdu(0, 8)));
        let reply = target.hear(0, &request).reply.unwrap();
        assert_eq!(asker.hear(2, &reply), Answer::default(), "not its sender");
        assert_eq!(asker.hear(1, &reply[..20]), Answer::default());
        let answer = asker.hear(1, &reply);
        assert_eq!((answer.released, answer.reply), (Some(msdu(1, 7)), None));
        assert_eq!(asker.resolve(msdu(1, 9)), Resolution::Send(msdu(1, 9)));
    }

    #[test]
    fn each_packet_evicts_the_last_and_the_fourth_breaks_the_link() {
        let mut arp = Arp::new(0);
        let evicted = [1, 2, 3].map(|tag| ask(&mut arp, 1, tag).1);
        assert_eq!(evicted, [None, Some(1), Some(2)]);
        assert_eq!(arp.resolve(msdu(1, 4)), Resolution::Failed);
        let failed = std::iter::from_fn(|| arp.take_failed()).map(|msdu| msdu.tag);
        assert_eq!(failed.collect::<Vec<_>>(), [3, 4]);
        assert_eq!(arp.held().count(), 0);
        assert_eq!(ask(&mut arp, 1, 5).1, None);
    }
}
