//! The nodes' TUN interfaces, and the wall clock that real programs need.

#[cfg_attr(target_os = "linux", path = "linux.rs")]
#[cfg_attr(not(target_os = "linux"), path = "elsewhere.rs")]
mod device;

use std::time::{Duration, Instant};

use bytes::Bytes;
use hopbench_routing::address;

use self::device::Device;
use crate::scenario::{Scenario, ScenarioError};
use crate::types::{Nanos, NodeId, What};

/// Between looks at the interfaces.
const TICK: Nanos = 1_000_000;

/// From one interface in one tick. That is more than any modem carries, and the kernel drops the
/// rest of a flood, which would otherwise hold up the run.
const MAX_PACKETS: usize = 16;

/// A run that has fallen further behind than this does not hurry to make it up.
const MAX_LAG: Duration = Duration::from_millis(200);

pub(crate) struct Interfaces {
    devices: Vec<(NodeId, Device)>,
    /// When they are next looked at.
    pub(crate) next_tick: Nanos,
    /// Whether they hold the run to the wall clock. Radios do that themselves.
    sets_pace: bool,
    /// The run's time at a moment of the wall clock.
    clock: Option<(Nanos, Instant)>,
    buffer: Vec<u8>,
    /// The events that tell of their opening.
    pub(crate) news: Vec<(NodeId, What)>,
}

impl Interfaces {
    /// Opens those of all the nodes that are here, or none.
    pub(crate) fn open(
        now: Nanos,
        scenario: &Scenario,
        is_here: impl Fn(NodeId) -> bool,
    ) -> Result<Self, ScenarioError> {
        let (mut devices, mut news) = (Vec::new(), Vec::new());
        let wanted = scenario.settings.tun.iter().enumerate();
        for (index, tun) in wanted.filter(|(_, tun)| is_here(tun.node)) {
            let device = device::open(tun, address(tun.node), prefix(scenario.nodes))
                .map_err(|problem| ScenarioError::at_key(format_args!("tun.{index}"), problem))?;
            devices.push((tun.node, device));
            let opened = What::TunOpened {
                name: tun.name.clone(),
                address: address(tun.node),
            };
            news.push((tun.node, opened));
        }
        Ok(Self {
            devices,
            next_tick: now,
            sets_pace: !scenario.is_on_radios(),
            clock: None,
            buffer: vec![0; u16::MAX.into()],
            news,
        })
    }

    /// Sleeps until the wall clock has reached the run's time.
    fn keep_pace(&mut self, now: Nanos) {
        let wall = Instant::now();
        let (time, then) = *self.clock.get_or_insert((now, wall));
        let due = then + Duration::from_nanos(now - time);
        if wall > due + MAX_LAG {
            self.clock = Some((now, wall));
        }
        std::thread::sleep(due - wall);
    }

    /// The packets that programs have sent. An interface that was deleted gives none.
    pub(crate) fn tick(&mut self, now: Nanos) -> Vec<(NodeId, Bytes)> {
        self.next_tick = now + TICK;
        if self.sets_pace {
            self.keep_pace(now);
        }
        let mut packets = Vec::new();
        for (node, device) in &self.devices {
            let next = || {
                let octets = device.recv(&mut self.buffer).ok()?;
                Some((*node, Bytes::copy_from_slice(&self.buffer[..octets])))
            };
            packets.extend(std::iter::from_fn(next).take(MAX_PACKETS));
        }
        packets
    }

    pub(crate) fn write(&self, node: NodeId, packet: &[u8]) {
        if let Some((_, device)) = self.devices.iter().find(|(other, _)| *other == node) {
            // The packet has reached its node. If the interface is down, Linux counts the drop.
            let _ = device.send(packet);
        }
    }
}

/// The smallest network that has an address for each node, so that it hides little of a real one.
fn prefix(nodes: usize) -> u8 {
    32 - (nodes + 2).next_power_of_two().trailing_zeros() as u8
}

#[cfg(test)]
mod tests {
    #[test]
    fn no_node_gets_the_networks_broadcast_address() {
        assert_eq!(
            [2, 3, 6, 7, 254, 255].map(super::prefix),
            [30, 29, 29, 28, 24, 23]
        );
    }
}
