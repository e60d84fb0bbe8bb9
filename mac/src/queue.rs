//! The interface queue: routing messages first, and each priority in its own room.

use std::collections::VecDeque;

use rand::{Rng, RngExt};
use rustc_hash::FxHashMap;

use crate::{Msdu, NodeId, Priority, Rejected};

#[derive(Debug)]
pub(crate) struct Queue {
    control: VecDeque<Msdu>,
    data: VecDeque<Msdu>,
    capacity: usize,
}

impl Queue {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            control: VecDeque::new(),
            data: VecDeque::new(),
            capacity,
        }
    }

    pub(crate) fn push(&mut self, msdu: Msdu) -> Result<(), Rejected> {
        let class = match msdu.priority {
            Priority::Control => &mut self.control,
            Priority::Data => &mut self.data,
        };
        if class.len() >= self.capacity {
            return Err(Rejected::QueueFull);
        }
        class.push_back(msdu);
        Ok(())
    }

    /// The same as [`push`](Self::push), but a full queue drops a random packet of its longest flow,
    /// and returns it unless that is the new one. No greedy flow can then shut another out.
    pub(crate) fn push_fairly(
        &mut self,
        msdu: Msdu,
        rng: &mut impl Rng,
    ) -> Result<Option<Msdu>, Rejected> {
        if msdu.priority == Priority::Control || self.data.len() < self.capacity {
            return self.push(msdu).map(|()| None);
        }
        self.data.push_back(msdu);
        let mut lengths = FxHashMap::<_, usize>::default();
        // Of equally long flows, the first or the last.
        let is_last = rng.random::<bool>();
        let mut longest = (0, None);
        for queued in &self.data {
            let length = lengths.entry(flow(queued)).or_default();
            *length += 1;
            if *length + usize::from(is_last) > longest.0 {
                longest = (*length, flow(queued));
            }
        }
        let places = (0..self.data.len()).filter(|&place| flow(&self.data[place]) == longest.1);
        let places: Vec<_> = places.skip(rng.random_range(0..longest.0)).collect();
        // The flow's later packets move up, or one that keeps being dropped would never advance.
        for &[place, next] in places.array_windows() {
            self.data.swap(place, next);
        }
        let is_new = places == [self.capacity];
        let dropped = places.last().and_then(|&last| self.data.remove(last));
        if is_new {
            Err(Rejected::QueueFull)
        } else {
            Ok(dropped)
        }
    }

    /// Takes out the packets that `wanted` picks. It sees each once, in the order of sending.
    pub(crate) fn take(&mut self, mut wanted: impl FnMut(&Msdu) -> bool) -> Vec<Msdu> {
        let mut taken = Vec::new();
        for class in [&mut self.control, &mut self.data] {
            for msdu in std::mem::take(class) {
                match wanted(&msdu) {
                    true => taken.push(msdu),
                    false => class.push_back(msdu),
                }
            }
        }
        taken
    }

    pub(crate) fn pop(&mut self) -> Option<Msdu> {
        self.control.pop_front().or_else(|| self.data.pop_front())
    }

    pub(crate) fn peek(&self) -> Option<&Msdu> {
        self.iter().next()
    }

    /// The next packet for one receiver, unless `fits` refuses it.
    pub(crate) fn pop_for(
        &mut self,
        to: Option<NodeId>,
        fits: impl FnOnce(&Msdu) -> bool,
    ) -> Option<Msdu> {
        let (place, class) = [&mut self.control, &mut self.data]
            .into_iter()
            .find_map(|class| Some((class.iter().position(|msdu| msdu.to == to)?, class)))?;
        fits(&class[place]).then(|| class.remove(place)).flatten()
    }

    pub(crate) fn len(&self) -> usize {
        self.control.len() + self.data.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.control.is_empty() && self.data.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Msdu> {
        self.control.iter().chain(&self.data)
    }

    pub(crate) fn withdraw(&mut self, neighbor: NodeId) -> Vec<Msdu> {
        self.take(|msdu| msdu.to == Some(neighbor))
    }
}

/// The source and destination addresses of an IPv4 packet.
fn flow(msdu: &Msdu) -> Option<&[u8]> {
    msdu.packet.get(12..20)
}
