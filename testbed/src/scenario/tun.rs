//! The `[[tun]]` tables: which nodes have a network interface.

use serde::{Deserialize, Serialize};

use super::error::{require, within};
use super::settings::{FlowSettings, Settings};
use super::{Scenario, ScenarioError, hosts, limits};
use crate::types::{FlowKind, NodeId};

/// Each has a flow to every other.
const MAX_INTERFACES: usize = 64;

/// Room in a frame for routing headers, and for a second IP header.
const HEADROOM_OCTETS: usize = 276;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct Tun {
    /// Whose it is.
    pub(crate) node: NodeId,
    /// By default `hop` and the node's number.
    #[serde(default)]
    pub(crate) name: String,
    /// A network namespace that `ip netns add` has made. By default that of hopbench.
    pub(crate) namespace: Option<String>,
    /// At most the modem's longest packet less 276, which leaves room for routing headers.
    #[serde(default = "ethernet_mtu")]
    pub(crate) mtu_octets: u16,
}

fn ethernet_mtu() -> u16 {
    1500
}

impl Scenario {
    /// Whether it keeps to the wall clock, because it is on radios or has TUN interfaces. Such a
    /// run has one speed, and cannot be computed again.
    pub fn is_live(&self) -> bool {
        self.is_on_radios() || !self.settings.tun.is_empty()
    }
}

/// Checks the interfaces and names them. Returns a flow from each to every other.
pub(super) fn resolve(
    settings: &mut Settings,
    nodes: usize,
    mtu_octets: usize,
) -> Result<Vec<FlowSettings>, ScenarioError> {
    let too_many = format_args!("has more than {MAX_INTERFACES} interfaces");
    require(settings.tun.len() <= MAX_INTERFACES, "tun", too_many)?;
    for tun in settings.tun.iter_mut().filter(|tun| tun.name.is_empty()) {
        tun.name = format!("hop{}", tun.node);
    }
    for index in 0..settings.tun.len() {
        check(settings, index, nodes, mtu_octets)
            .map_err(|error| error.under(format_args!("tun.{index}")))?;
    }
    let ends = || settings.tun.iter().map(|tun| Some(tun.node));
    let pairs = ends().flat_map(|source| ends().map(move |destination| (source, destination)));
    let flow = |(source, destination)| FlowSettings {
        kind: FlowKind::Tun,
        source,
        destination,
        ..FlowSettings::default()
    };
    Ok(pairs
        .filter(|(one, other)| one != other)
        .map(flow)
        .collect())
}

fn check(
    settings: &Settings,
    index: usize,
    nodes: usize,
    mtu_octets: usize,
) -> Result<(), ScenarioError> {
    let tun = &settings.tun[index];
    limits::node("node", tun.node, nodes)?;
    plain_name("name", &tun.name, 15)?;
    (tun.namespace.iter()).try_for_each(|name| plain_name("namespace", name, 255))?;
    let max = mtu_octets - HEADROOM_OCTETS;
    within("mtu_octets", tun.mtu_octets.into(), 576..=max)?;
    let place = |tun: &Tun| (hosts::host_of(settings, tun.node), tun.namespace.clone());
    for other in &settings.tun[..index] {
        let twice = format_args!("node {} already has an interface", tun.node);
        require(other.node != tun.node, "node", twice)?;
        require(
            place(other) != place(tun),
            "namespace",
            format_args!(
                "nodes {} and {} need different network namespaces, or Linux would pass their \
                 packets by the mesh",
                other.node, tun.node
            ),
        )?;
    }
    Ok(())
}

/// A name that is neither a path nor an option.
pub(crate) fn plain_name(key: &str, name: &str, max: usize) -> Result<(), ScenarioError> {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    require(
        (1..=max).contains(&name.len())
            && name.chars().all(is_plain)
            && !name.starts_with(['-', '.']),
        key,
        format_args!(
            "is {name:?}, but must be 1 to {max} letters, digits, `-`, `_` or `.`, and not \
             begin with `-` or `.`"
        ),
    )
}
