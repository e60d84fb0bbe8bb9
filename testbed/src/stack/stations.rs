//! All the nodes of a simulation, with their deadlines.

use hopbench_mac::{Frame, FrameError, Level};
use hopbench_phy as phy;
use hopbench_routing::{Datagram, Router};

use crate::scenario::radio::{Radio, Tuning};
use crate::stack::Transmission;
use crate::stack::node::{Node, Outputs};
use crate::stack::tape::{Call, Entry, Measured, Reception, Tape};
use crate::types::{Hearer, Nanos, NodeId, PerNode, Timers};

/// What a node has sensed. Most frames are mere noise to most of their hearers, and most of those
/// have nothing to send, so an idle MAC is told only when it is next called for another reason.
#[derive(Clone, Copy, Debug, Default)]
struct Sensed {
    /// The end of the last garbled frame that the MAC has not been told of, or 0.
    garbled: Nanos,
    /// When the carrier stopped a backoff that the MAC has not been told of, or 0.
    frozen: Nanos,
    busy: bool,
    /// Whether the MAC must be told at once.
    attentive: bool,
    /// Whether a busy carrier would do no more than clear its deadline.
    only_contending: bool,
}

/// Every call leaves the node's deadlines up to date, and its outputs in `outputs`. Nothing else
/// may reach a node, since a replay repeats only what is on the `tape`.
pub(crate) struct Stations {
    nodes: Vec<Node>,
    sensed: PerNode<Sensed>,
    /// Room to list the nodes that must be told of a carrier.
    attentive: PerNode<NodeId>,
    pub(crate) mac_timers: Timers,
    pub(crate) router_timers: Timers,
    pub(crate) outputs: Outputs,
    pub(crate) tape: Option<Tape>,
}

impl Stations {
    pub(crate) fn new(nodes: Vec<Node>) -> Self {
        let count = nodes.len();
        let mut stations = Self {
            nodes,
            sensed: PerNode::new(Sensed::default()),
            attentive: PerNode::new(0),
            mac_timers: Timers::new(count),
            router_timers: Timers::new(count),
            outputs: Vec::new(),
            tape: None,
        };
        // A MAC that keeps time begins at its first call.
        (stations.nodes.iter_mut()).for_each(|node| node.mac.handle_timeout(0));
        (0..count).for_each(|index| stations.call_router(index as NodeId, 0, |_| {}));
        stations
    }

    pub(crate) fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// Puts a blank node, the `boot`th made, in place of the one with its number, and returns that.
    pub(crate) fn crash(
        &mut self,
        now: Nanos,
        mut node: Node,
        boot: u64,
        usable_snr_db: f64,
    ) -> Node {
        let usable_snr_db = Some(usable_snr_db);
        self.note(node.id, now, || Call::Crash {
            boot,
            usable_snr_db,
        });
        node.up = false;
        let index = usize::from(node.id);
        self.mac_timers.set(index, None);
        self.router_timers.set(index, None);
        let sensed = &mut self.sensed[index];
        (sensed.attentive, sensed.only_contending, sensed.frozen) = (false, false, 0);
        std::mem::replace(&mut self.nodes[index], node)
    }

    pub(crate) fn restart(&mut self, id: NodeId, now: Nanos) {
        self.note(id, now, || Call::Restart);
        self.nodes[usize::from(id)].up = true;
        self.nodes[usize::from(id)].mac.handle_timeout(now);
        self.call_router(id, now, |router| router.handle_restart(now));
    }

    /// `radio` has taken the change already.
    pub(crate) fn tune(&mut self, id: NodeId, now: Nanos, tuning: Tuning, radio: &Radio) {
        // On every tape, since the captures need the rate.
        self.put_on_tape(id, now, Call::Tune { to: tuning });
        let node = &mut self.nodes[usize::from(id)];
        node.rates_mbps = radio.rates_mbps.clone();
        let mac = &mut node.mac;
        match tuning {
            Tuning::DataRate(_) => mac.set_airtime(radio.mac.airtime.clone()),
            Tuning::WeakSnrDb(snr_db) => mac.set_weak_snr_db(snr_db),
        }
    }

    #[inline(always)]
    pub(crate) fn sense(&mut self, id: NodeId, now: Nanos, busy: bool) {
        let index = usize::from(id);
        if self.tape.is_some() {
            let sensed = self.sensed[index];
            if sensed.busy != busy || sensed.attentive && sensed.garbled > 0 {
                self.note(id, now, || Call::Carrier { busy });
            }
        }
        self.sensed[index].busy = busy;
        if self.sensed[index].attentive {
            self.tell_carrier(index, now);
        }
    }

    /// [`sense`](Self::sense) for hearers whose carriers have all changed. Sorting out the few that
    /// care first spares a branch that no processor can predict.
    #[inline(always)]
    pub(crate) fn sense_all(&mut self, hearers: &[Hearer], now: Nanos, busy: bool) {
        if self.tape.is_some() {
            return (hearers.iter()).for_each(|hearer| self.sense(hearer.node, now, busy));
        }
        let mut count = 0;
        for hearer in hearers {
            let sensed = &mut self.sensed[hearer.node.into()];
            sensed.busy = busy;
            self.attentive[count] = hearer.node;
            count += usize::from(sensed.attentive);
        }
        for i in 0..count {
            let index = usize::from(self.attentive[i]);
            if busy && self.sensed[index].only_contending {
                self.sensed[index].frozen = now;
                self.mac_timers.set(index, None);
            } else {
                self.tell_carrier(index, now);
            }
        }
    }

    #[inline(always)]
    fn tell_carrier(&mut self, index: usize, now: Nanos) {
        let deadline = self.catch_up(index, now).mac.poll_timeout();
        self.mac_timers.set(index, deadline);
    }

    /// The medium must call [`sense`](Self::sense) next, unless the carrier stays busy.
    #[inline]
    pub(crate) fn hear_garbled(&mut self, id: NodeId, end: Nanos) {
        let sensed = &mut self.sensed[usize::from(id)];
        sensed.garbled = sensed.garbled.max(end);
    }

    pub(crate) fn hear(&mut self, id: NodeId, now: Nanos, end: Nanos, frame: &Frame, level: Level) {
        self.hear_at(id, now, end, (frame, None), level);
    }

    /// The same, with the step of the frame's rate if it has one.
    #[inline]
    pub(crate) fn hear_at(
        &mut self,
        id: NodeId,
        now: Nanos,
        end: Nanos,
        (frame, step): (&Frame, Option<u8>),
        level: Level,
    ) {
        if self.tape.is_some() {
            self.note_heard(id, now, (end, level), frame.emit(), (None, step));
        }
        self.pass_frame(id, now, end, frame, level);
    }

    /// Takes whatever a modem found, good or bad.
    pub(crate) fn hear_decoded(
        &mut self,
        id: NodeId,
        now: Nanos,
        end: Nanos,
        decoded: &phy::Frame,
        level: Level,
    ) {
        match Frame::parse(&decoded.psdu) {
            Ok(frame) => {
                if self.tape.is_some() {
                    let modem = Measured {
                        start: decoded.start,
                        end: decoded.end,
                        rate_mbps: decoded.rate_mbps,
                        rssi_dbfs: decoded.rssi_dbfs,
                    };
                    self.note_heard(
                        id,
                        now,
                        (end, level),
                        decoded.psdu.clone(),
                        (Some(modem), None),
                    );
                }
                self.pass_frame(id, now, end, &frame, level);
            }
            Err(FrameError::Foreign) => {}
            Err(_) => self.hear_garbled_noted(id, now, end),
        }
    }

    /// [`hear_garbled`](Self::hear_garbled), for a medium whose runs can be replayed.
    pub(crate) fn hear_garbled_noted(&mut self, id: NodeId, now: Nanos, end: Nanos) {
        self.note(id, now, || Call::Garbled { end_ns: end });
        self.hear_garbled(id, end);
    }

    #[inline]
    fn pass_frame(&mut self, id: NodeId, now: Nanos, end: Nanos, frame: &Frame, level: Level) {
        let node = self.catch_up(id.into(), now);
        if node.up {
            node.mac.handle_frame(end, frame, level);
            self.serve_mac(id.into(), now);
        }
    }

    pub(crate) fn wake_mac(&mut self, index: usize, now: Nanos) {
        self.note(index as NodeId, now, || Call::MacTimer);
        self.catch_up(index, now).mac.handle_timeout(now);
        self.serve_mac(index, now);
    }

    pub(crate) fn wake_router(&mut self, index: usize, now: Nanos) {
        self.note(index as NodeId, now, || Call::RouterTimer);
        self.catch_up(index, now).probe(now);
        self.call_router(index as NodeId, now, |router| router.handle_timeout(now));
    }

    /// Hands an application's datagram to the router of node `id`.
    pub(crate) fn send(&mut self, id: NodeId, now: Nanos, datagram: Datagram) {
        self.note(id, now, || Call::Send {
            packet: datagram.emit().into(),
        });
        self.call_router(id, now, |router| router.handle_outbound(now, datagram));
    }

    /// For whoever takes a transmission from `outputs`.
    #[inline]
    pub(crate) fn note_transmission(&mut self, now: Nanos, transmission: &Transmission) {
        if self.tape.is_some() {
            let (psdu, rate) = (transmission.frame.emit(), transmission.rate.into());
            self.put_on_tape(transmission.from, now, Call::Transmit { psdu, rate });
        }
    }

    #[inline]
    fn note(&mut self, id: NodeId, now: Nanos, call: impl FnOnce() -> Call) {
        if self.tape.as_ref().is_some_and(|tape| tape.is_full) {
            self.put_on_tape(id, now, call());
        }
    }

    #[cold]
    fn note_heard(
        &mut self,
        id: NodeId,
        now: Nanos,
        (end_ns, level): (Nanos, Level),
        psdu: Vec<u8>,
        (modem, step): (Option<Measured>, Option<u8>),
    ) {
        let reception = Reception {
            end_ns,
            rssi_db: level.rssi_db,
            noise_db: level.noise_db,
            modem,
            step,
            psdu,
        };
        if self.nodes[usize::from(id)].up {
            self.put_on_tape(id, now, Call::Heard(reception));
        }
    }

    #[cold]
    fn put_on_tape(&mut self, node: NodeId, time_ns: Nanos, call: Call) {
        let timers = [&self.mac_timers, &self.router_timers];
        let late = timers
            .iter()
            .any(|timers| timers.get(node.into()).is_some_and(|due| due < time_ns));
        if let Some(tape) = &mut self.tape {
            tape.entries.push(Entry {
                time_ns,
                node,
                late,
                call,
            });
        }
    }

    fn call_router(&mut self, id: NodeId, now: Nanos, call: impl FnOnce(&mut dyn Router)) {
        let index = usize::from(id);
        call(self.catch_up(index, now).router.as_mut());
        let node = &mut self.nodes[index];
        node.serve_router(now, &mut self.outputs);
        self.router_timers.set(index, node.deadline());
        self.serve_mac(index, now);
    }

    /// Brings a node's MAC up to date with what it has sensed.
    #[inline(always)]
    fn catch_up(&mut self, index: usize, now: Nanos) -> &mut Node {
        let (sensed, node) = (&mut self.sensed[index], &mut self.nodes[index]);
        if sensed.frozen > 0 {
            node.mac
                .handle_carrier(std::mem::take(&mut sensed.frozen), true);
        }
        if sensed.garbled > 0 {
            node.mac.handle_garbled(std::mem::take(&mut sensed.garbled));
        }
        node.mac.handle_carrier(now, sensed.busy);
        node
    }

    #[inline]
    fn serve_mac(&mut self, index: usize, now: Nanos) {
        let node = &mut self.nodes[index];
        if node.serve_mac(now, &mut self.outputs) {
            self.router_timers.set(index, node.deadline());
        }
        let sensed = &mut self.sensed[index];
        let was_attentive = std::mem::replace(&mut sensed.attentive, !node.mac.is_idle());
        sensed.only_contending = node.mac.is_only_contending();
        if was_attentive || sensed.attentive {
            self.mac_timers.set(index, node.mac.poll_timeout());
        }
    }
}
