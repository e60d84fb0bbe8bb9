//! This node's own requests: the expanding ring, its retries, and local repair (RFC 3561,
//! sections 6.3, 6.4 and 6.12).

use super::Aodv;
use super::wire::{Message, Request};
use crate::sequence::Sequence;
use crate::{BROADCAST, DropCause, Nanos, NodeId, Report};

const LOCAL_ADD_TTL: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// No request has gone out yet.
    Start,
    /// A request with this TTL awaits its reply.
    Ring(u8),
    /// So many floods have gone out.
    Floods(u8),
    /// The one request of a local repair awaits its reply. The broken route had so many hops.
    Repair(u8),
    /// There is a route, and the waiting packets leave one by one.
    Release,
}

/// The effort to empty the send buffer of one destination's packets.
#[derive(Debug)]
pub(super) struct Search {
    target: NodeId,
    stage: Stage,
    pub(super) due: Nanos,
}

impl Aodv {
    /// Looks for a route for packets in the send buffer, unless that is already under way.
    pub(super) fn search(&mut self, now: Nanos, target: NodeId) {
        if self.searches.iter().all(|search| search.target != target) {
            self.advance(now, target, Stage::Start);
        }
    }

    pub(super) fn is_repairing(&self, target: NodeId) -> bool {
        (self.searches.iter())
            .any(|search| search.target == target && matches!(search.stage, Stage::Repair(_)))
    }

    /// Starts a local repair of a route of `hops`, for a packet that has `travelled` so many.
    /// If no request may be sent now, the repair fails at once.
    pub(super) fn repair(&mut self, now: Nanos, target: NodeId, hops: u8, travelled: u8) {
        let ttl = hops.max(travelled / 2).saturating_add(LOCAL_ADD_TTL);
        let wait = match self.request(now, target, ttl, None) {
            Ok(()) => self.timers.ring_traversal(ttl),
            Err(_) => 0,
        };
        self.searches.retain(|search| search.target != target);
        self.searches.push(Search {
            target,
            stage: Stage::Repair(hops),
            due: now + wait,
        });
    }

    /// A route to `target` may just have become valid.
    pub(super) fn route_found(&mut self, now: Nanos, target: NodeId) {
        let awaits = |search: &Search| search.target == target && search.stage != Stage::Release;
        if let Some(i) = self.searches.iter().position(awaits)
            && self.table.valid(now, target).is_some()
        {
            let search = self.searches.remove(i);
            self.advance(now, target, search.stage);
        }
    }

    pub(super) fn continue_searches(&mut self, now: Nanos) {
        while let Some(i) = self.searches.iter().position(|search| search.due <= now) {
            let search = self.searches.remove(i);
            self.advance(now, search.target, search.stage);
        }
    }

    /// Takes a search one step on, and puts it back unless it is over.
    fn advance(&mut self, now: Nanos, target: NodeId, stage: Stage) {
        let hops = self.table.valid(now, target).map(|route| route.hops);
        if let Stage::Repair(before) = stage
            && hops.is_none_or(|hops| hops > before)
        {
            self.tell_precursors(now, &[target], hops.is_some());
        }
        let next = if hops.is_some() {
            self.release_one(now, target);
            let more = self.buffer.waits_for(target);
            more.then_some((Stage::Release, now + self.timers.release_gap))
        } else {
            self.widen(now, target, stage)
        };
        if let Some((stage, due)) = next {
            self.searches.push(Search { target, stage, due });
        }
    }

    /// Sends the next request, if there is still a reason to, and says what then to wait for.
    fn widen(&mut self, now: Nanos, target: NodeId, stage: Stage) -> Option<(Stage, Nanos)> {
        let own = self.id;
        let is_hopeless = matches!(stage, Stage::Floods(n) if n > self.config.request_retries);
        // Another node's packet is worth one repair, but not a flood.
        while let Some(packet) = (self.buffer)
            .take(|packet| packet.destination == target && (is_hopeless || packet.source != own))
        {
            let cause = match packet.source == own {
                true => DropCause::NoRoute,
                false => DropCause::LinkFailure,
            };
            self.outbox.drop(packet.id(), cause);
        }
        if !self.buffer.waits_for(target) {
            return None;
        }
        let stage = match stage {
            Stage::Repair(_) | Stage::Release => Stage::Start,
            _ => stage,
        };
        let (ttl, next, wait) = self.next_request(now, target, stage);
        Some(match self.request(now, target, ttl, None) {
            Ok(()) => (next, now + wait),
            Err(allowed) => (stage, allowed),
        })
    }

    /// The TTL of the request that follows `stage`, the stage that it starts, and its wait.
    fn next_request(&mut self, now: Nanos, target: NodeId, stage: Stage) -> (u8, Stage, Nanos) {
        let config = &self.config;
        let (last_ttl, floods) = match stage {
            Stage::Ring(ttl) => (Some(ttl), 0),
            Stage::Floods(floods) => (None, floods),
            _ => (self.table.entry(now, target).map(|route| route.hops), 0),
        };
        let ttl = last_ttl.map_or(config.ttl_start, |ttl| {
            ttl.saturating_add(config.ttl_increment)
        });
        if floods == 0 && ttl <= config.ttl_threshold && ttl < config.net_diameter {
            return (ttl, Stage::Ring(ttl), self.timers.ring_traversal(ttl));
        }
        let wait = self.timers.flood_wait(floods);
        (config.net_diameter, Stage::Floods(floods + 1), wait)
    }

    /// Asks for a route that is as fresh as the table's, and as `at_least`. If no request may be
    /// sent now, says when one may.
    pub(super) fn request(
        &mut self,
        now: Nanos,
        target: NodeId,
        ttl: u8,
        at_least: Option<Sequence>,
    ) -> Result<(), Nanos> {
        if now < self.silent_until {
            return Err(self.silent_until);
        }
        self.request_limit.admit(now)?;
        self.sequence = self.sequence.next();
        self.request_id = self.request_id.wrapping_add(1);
        let request = Request {
            gratuitous: self.config.gratuitous_replies,
            destination_only: !self.config.cache_replies,
            hops: 0,
            id: self.request_id,
            destination: target,
            destination_sequence: self.freshest(now, target, at_least),
            originator: self.id,
            originator_sequence: self.sequence,
        };
        self.outbox.report(Report::Requested { target, ttl });
        self.transmit(now, BROADCAST, ttl, &Message::Request(request));
        Ok(())
    }
}
