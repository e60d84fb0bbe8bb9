//! The schedule, and what fits in its slots.

use std::sync::Arc;

use crate::frame::QOS_OVERHEAD_OCTETS;
use crate::frame::turn::MAX_OCTETS;
use crate::{Config, Nanos, NodeId, Rate};

/// A header may take this fraction of the part of a slot that all can hear, and at least the time
/// of a frame of this length.
const HEADER_SHARE: Nanos = 8;
const MIN_HEADER_OCTETS: usize = 80;

/// Who may send in each slot of the cycle of [`Scheme::TDMA`](crate::Scheme::TDMA). All stations of
/// a network must have the same. One that has no slot never sends.
#[derive(Clone, Debug, Default)]
pub struct Slots {
    owners: Arc<[Vec<NodeId>]>,
    pub(super) length: Nanos,
}

impl Slots {
    /// The senders of each slot, and the time from one slot's start to the next.
    pub fn new(owners: Vec<Vec<NodeId>>, length: Nanos) -> Self {
        Self {
            owners: owners.into(),
            length: length.max(1),
        }
    }

    /// The shortest slot that carries a packet of this length, with its header and its guard.
    pub fn length_for(config: &Config, packet_octets: usize) -> Nanos {
        let octets = (packet_octets + QOS_OVERHEAD_OCTETS).min(config.airtime.max_psdu_octets());
        let frame = config.frame_gap() + config.airtime.airtime(octets, Rate::Data);
        let header = min_header_time(config).max(frame.div_ceil(HEADER_SHARE - 1));
        header + frame + silence(config)
    }

    pub(super) fn cycle(&self) -> Nanos {
        (self.length * self.owners.len() as Nanos).max(1)
    }

    fn is_owner(&self, node: NodeId, slot: Nanos) -> bool {
        self.owners[slot as usize % self.owners.len()].contains(&node)
    }

    /// From a moment of the cycle until a node's next burst, and how many slots that has. Slots in
    /// a row make one burst.
    pub(super) fn next_burst(&self, node: NodeId, phase: Nanos) -> Option<(Nanos, Nanos)> {
        let (count, first) = (
            self.owners.len() as Nanos,
            phase.div_ceil(self.length.max(1)),
        );
        let is_start =
            |&slot: &Nanos| self.is_owner(node, slot) && !self.is_owner(node, slot + count - 1);
        let start = (first..first + count).find(is_start).or_else(|| {
            // It has every slot.
            (count > 0 && self.is_owner(node, 0)).then(|| first.next_multiple_of(count))
        })?;
        let slots = (start..start + count).take_while(|&slot| self.is_owner(node, slot));
        Some((start * self.length - phase, slots.count() as Nanos))
    }
}

/// The end of a slot, in which the next sender may not hear.
fn silence(config: &Config) -> Nanos {
    config.timing.guard + config.timing.deafness
}

fn min_header_time(config: &Config) -> Nanos {
    config.airtime.airtime(MIN_HEADER_OCTETS, Rate::Basic)
}

fn audible_time(config: &Config) -> Nanos {
    (config.slots.length.saturating_sub(silence(config)))
        .min(config.burst_limit.unwrap_or(Nanos::MAX))
}

fn max_header_time(config: &Config) -> Nanos {
    (audible_time(config) / HEADER_SHARE).max(min_header_time(config))
}

pub(super) fn max_header_octets(config: &Config) -> usize {
    (config.octets_within(max_header_time(config), Rate::Basic)).min(MAX_OCTETS)
}

/// Of a frame that any slot has room for.
pub(super) fn max_frame_time(config: &Config) -> Nanos {
    audible_time(config).saturating_sub(max_header_time(config) + config.frame_gap())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_in_a_row_are_one_burst_also_across_the_cycles_end() {
        let slots = Slots::new(vec![vec![0], vec![1, 2], vec![1], vec![0]], 10);
        let bursts = [0, 1, 2, 3].map(|node| slots.next_burst(node, 11));
        assert_eq!(bursts, [Some((19, 2)), Some((39, 2)), Some((39, 1)), None]);
        let alone = Slots::new(vec![vec![0], vec![0]], 10);
        assert_eq!(alone.next_burst(0, 5), Some((15, 2)));
        assert_eq!(Slots::default().next_burst(0, 5), None);
    }
}
