//! Answers for a node that has stopped sending what it sent in the original.
//!
//! The recorded ACKs then come at the wrong moments, and without others every link would seem
//! broken. So a neighbour is taken to answer if the original node had heard it since it last gave
//! up on it, and at the level last heard.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use hopbench_mac::{Frame, Level, Place, Rate, TurnHeader};
use rustc_hash::FxHashMap;

use crate::scenario::radio::Radio;
use crate::stack::Transmission;
use crate::types::{Nanos, NodeId};

#[derive(Debug, Default)]
pub(super) struct Responder {
    neighbors: FxHashMap<NodeId, Level>,
    /// Whom the original last asked for an answer, since an ACK names no sender.
    asked: Option<NodeId>,
    /// Each with the time at which it ends, earliest first.
    pub(super) answers: VecDeque<(Nanos, Frame, Level)>,
}

/// What a node that has diverged may still hear of a recorded frame: nothing that answers it.
pub(super) fn without_answers(node: NodeId, frame: Frame) -> Option<Frame> {
    match frame {
        Frame::Turn {
            duration,
            from,
            header,
        } => {
            let header = Arc::new(header.windows_only());
            Some(Frame::Turn {
                duration,
                from,
                header,
            })
        }
        _ if is_answer(&frame) && frame.to() == Some(node) => None,
        _ => Some(frame),
    }
}

fn is_answer(frame: &Frame) -> bool {
    matches!(
        frame,
        Frame::Ack { .. } | Frame::Cts { .. } | Frame::BlockAck { .. }
    )
}

impl Responder {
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
        if matches!(sent.frame, Frame::Turn { .. }) {
            return self.answer_turn(now, sent, radio);
        }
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
        self.answers = [(end, answer, level)].into();
    }

    /// Each receiver of a turn acknowledges all its packets, as soon as it can.
    fn answer_turn(&mut self, now: Nanos, sent: &Transmission, radio: &Radio) {
        let Place::First(followers) = &sent.place else {
            return;
        };
        let mut received = BTreeMap::<NodeId, Vec<u16>>::new();
        for follower in followers {
            if let Frame::QosData { to, sequence, .. } = follower.frame {
                received.entry(to).or_default().push(sequence);
            }
        }
        let length = followers
            .last()
            .map_or(0, |last| last.offset + last.airtime);
        let mut end = now + length + radio.mac.timing.sifs;
        for (from, sequences) in received {
            if let Some(&level) = self.neighbors.get(&from) {
                let header = Arc::new(TurnHeader::acknowledging(sent.from, &sequences));
                let answer = Frame::Turn {
                    duration: 0,
                    from,
                    header,
                };
                end += (radio.mac.airtime).airtime(answer.psdu_octets(), Rate::Basic);
                let place = self.answers.partition_point(|(other, ..)| *other <= end);
                self.answers.insert(place, (end, answer, level));
            }
        }
    }
}
