//! `[mac.tdma]`: the schedule.

use hopbench_mac::{Config, Scheme, Slots};
use serde::{Deserialize, Serialize};

use super::ScenarioError;
use super::error::{require, within};
use super::limits;
use crate::types::{Nanos, NodeId, nanos, seconds};

/// A slot must carry a ping with a routing header. By default it carries an Ethernet packet with one.
const MIN_PACKET_OCTETS: usize = 128;
const USUAL_PACKET_OCTETS: usize = 1600;

/// Whole tenths of a millisecond can be copied from a message without falling short.
const ROUNDING: Nanos = 100_000;

const MAX_SLOTS: usize = 10_000;

/// A header tells the time in the cycle in 32 bits of microseconds.
const MAX_CYCLE_S: f64 = 3600.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Tdma {
    /// The nodes that send in each slot of the cycle, as in `[[0, 3], [1, 4], [2]]`. Every node needs
    /// one. By default each has its own, in order.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    slots: Vec<Vec<NodeId>>,
    /// From the start of one slot to the next, guard included. By default it carries a packet of
    /// 1,600 octets at the slowest rate, or for as long as the radios take to turn round.
    slot_s: Option<f64>,
}

/// Gives the MAC its schedule, and spells out the defaults. Another scheme leaves it unused.
pub(super) fn resolve(
    wanted: &mut Option<Tdma>,
    mac: &mut Config,
    nodes: usize,
) -> Result<(), ScenarioError> {
    if mac.access != Scheme::TDMA {
        return Ok(());
    }
    let Tdma { slots, slot_s } = wanted.get_or_insert_default();
    let all = 0..nodes as NodeId;
    if slots.is_empty() {
        *slots = all.clone().map(|node| vec![node]).collect();
    }
    let problem = format_args!("has more than {MAX_SLOTS}");
    require(slots.len() <= MAX_SLOTS, "slots", problem)?;
    let owners = || slots.iter().flatten().copied();
    owners().try_for_each(|node| limits::node("slots", node, nodes))?;
    if let Some(node) = { all }.find(|&node| owners().all(|owner| owner != node)) {
        let problem = format!("node {node} has none, so it could not even acknowledge");
        return Err(ScenarioError::at_key("slots", problem));
    }

    let length_for = |octets| Slots::length_for(mac, octets).next_multiple_of(ROUNDING);
    let turning = (mac.timing.slot + mac.timing.deafness).next_multiple_of(ROUNDING);
    let slot_s = *slot_s.get_or_insert(seconds(length_for(USUAL_PACKET_OCTETS).max(turning)));
    within("slot_s", slot_s, 0.0..=MAX_CYCLE_S / slots.len() as f64)?;
    let min = length_for(MIN_PACKET_OCTETS);
    require(
        nanos(slot_s) >= min,
        "slot_s",
        format_args!(
            "is {slot_s}, but a header, a short packet and the guard take {} s",
            seconds(min)
        ),
    )?;
    mac.slots = Slots::new(slots.clone(), nanos(slot_s));
    let problem = "no packet fits a primed HackRF's block at this rate: lower sample_rate_hz";
    require(mac.mtu_octets() >= MIN_PACKET_OCTETS, "slot_s", problem)
}
