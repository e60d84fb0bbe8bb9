//! The interface queue: routing messages first, and each priority in its own room.

use std::collections::VecDeque;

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

    pub(crate) fn is_empty(&self) -> bool {
        self.control.is_empty() && self.data.is_empty()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Msdu> {
        self.control.iter().chain(&self.data)
    }

    pub(crate) fn withdraw(&mut self, neighbor: NodeId) -> Vec<Msdu> {
        let is_for_neighbor = |msdu: &Msdu| msdu.to == Some(neighbor);
        let taken = self
            .iter()
            .filter(|msdu| is_for_neighbor(msdu))
            .cloned()
            .collect();
        self.control.retain(|msdu| !is_for_neighbor(msdu));
        self.data.retain(|msdu| !is_for_neighbor(msdu));
        taken
    }
}
