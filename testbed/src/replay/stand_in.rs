//! Answers for a node that has stopped sending what it sent in the original.
//!
//! The recorded ACKs then come at the wrong moments, and without others every link would seem
//! broken. So a neighbour is taken to answer if the original node had heard it since it last gave
//! up on it, and at the level last heard.

use hopbench_mac::{Frame, Level, Rate};
use rustc_hash::FxHashMap;

use crate::medium::Transmission;
use crate::radio::Radio;
use crate::{Nanos, NodeId};

#[derive(Debug, Default)]
pub(super) struct StandIn {
    neighbors: FxHashMap<NodeId, Level>,
    /// Whom the original last asked for an answer, since an ACK names no sender.
    asked: Option<NodeId>,
    /// When it ends.
    pub(super) answer: Option<(Nanos, Frame, Level)>,
}

pub(super) fn is_answer(frame: &Frame) -> bool {
    matches!(
        frame,
        Frame::Ack { .. } | Frame::Cts { .. } | Frame::BlockAck { .. }
    )
}

impl StandIn {
    pub(super) fn original_sent(&mut self, frame: &Frame) {
        if !is_answer(frame) {
            self.asked = frame.to();
        }
    }

    pub(super) fn original_heard(&mut self, node: NodeId, frame: &Frame, level: Level) {
        let asked = self.asked.filter(|_| frame.to() == Some(node));
        self.neighbors
            .extend(frame.from().or(asked).zip(Some(level)));
    }

    pub(super) fn original_gave_up(&mut self, neighbor: NodeId) {
        self.neighbors.remove(&neighbor);
    }

    pub(super) fn replay_sent(&mut self, now: Nanos, sent: &Transmission, radio: &Radio) {
        let Some(&level) = sent.frame.to().and_then(|to| self.neighbors.get(&to)) else {
            return;
        };
        let to = sent.from;
        let answer = match sent.frame {
            Frame::Data { .. } => Frame::Ack { to },
            Frame::Rts { .. } => Frame::Cts { duration: 0, to },
            Frame::BlockAckRequest {
                to: from, start, ..
            } => Frame::BlockAck {
                to,
                from,
                start,
                bitmap: u64::MAX,
            },
            _ => return,
        };
        let airtime = (radio.mac.airtime).airtime(answer.psdu_octets(), Rate::Basic);
        let end = now + sent.airtime + radio.mac.timing.sifs + airtime;
        self.answer = Some((end, answer, level));
    }
}
