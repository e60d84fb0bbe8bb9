//! The `[[host]]` tables: which computer each node's radio is on.

use serde::{Deserialize, Serialize};

use super::error::require;
use super::settings::{MediumKind, Settings};
use super::tun::plain_name;
use super::{Scenario, ScenarioError, limits};
use crate::types::NodeId;

/// The name of the controller's own computer.
pub(crate) const LOCAL: &str = "local";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Host {
    /// `HOST` or `USER@HOST`. Keys, jump hosts and other options belong in `~/.ssh/config`.
    pub(crate) ssh: String,
    /// By default that of `ssh`.
    pub(crate) port: Option<u16>,
    /// The nodes whose radios and interfaces are there.
    pub(crate) nodes: Vec<NodeId>,
    /// Its name in the results. By default `HOST`.
    pub(crate) name: String,
    /// The path of hopbench there. It is one word: no shell expands it, apart from a leading `~/`.
    pub(crate) program: String,
    /// Where it keeps its own run directories, from the home directory.
    pub(crate) directory: String,
}

impl Default for Host {
    fn default() -> Self {
        Self {
            ssh: String::new(),
            port: None,
            nodes: Vec::new(),
            name: String::new(),
            program: "hopbench".into(),
            directory: crate::types::DEFAULT_PARENT.into(),
        }
    }
}

impl Scenario {
    /// Whether some of its nodes run on other computers.
    pub(crate) fn has_hosts(&self) -> bool {
        self.is_on_radios() && !self.settings.host.is_empty()
    }
}

/// The index of a node's host. On a virtual medium all nodes are here, which is `None`.
pub(crate) fn host_of(settings: &Settings, node: NodeId) -> Option<usize> {
    let index = (settings.host.iter()).position(|host| host.nodes.contains(&node));
    index.filter(|_| settings.medium == MediumKind::Radio)
}

/// Checks the hosts and names them.
pub(super) fn resolve(settings: &mut Settings, nodes: usize) -> Result<(), ScenarioError> {
    for host in settings.host.iter_mut().filter(|host| host.name.is_empty()) {
        let machine = host.ssh.rsplit('@').next().unwrap_or_default();
        host.name = machine.replace(':', "_");
    }
    for (index, host) in settings.host.iter().enumerate() {
        check(host, &settings.host[..index], nodes)
            .map_err(|error| error.under(format_args!("host.{index}")))?;
    }
    let is_spread = settings.medium == MediumKind::Radio && !settings.host.is_empty();
    for (key, file) in [
        ("mobility.file", &settings.mobility.file),
        ("traffic.file", &settings.traffic.file),
    ] {
        let problem = "other hosts cannot read it: write its contents into the scenario";
        require(!is_spread || file.is_none(), key, problem)?;
    }
    Ok(())
}

fn check(host: &Host, earlier: &[Host], nodes: usize) -> Result<(), ScenarioError> {
    // OpenSSH may paste either part into a ProxyCommand, which a shell then reads.
    let is_plain = |part: &str| {
        let is_safe = |c: char| c.is_ascii_alphanumeric() || "-_.:".contains(c);
        !part.is_empty() && !part.starts_with('-') && part.chars().all(is_safe)
    };
    require(
        host.ssh.splitn(2, '@').all(is_plain),
        "ssh",
        format_args!(
            "is {:?}, but must be HOST or USER@HOST; options belong in ~/.ssh/config",
            host.ssh
        ),
    )?;
    require(host.port != Some(0), "port", "must be from 1 to 65535")?;
    plain_name("name", &host.name, 255)?;
    require(
        host.name != LOCAL && earlier.iter().all(|other| other.name != host.name),
        "name",
        format_args!("{:?} is taken: give this host a name of its own", host.name),
    )?;
    // No quoting of these means the same to sh, csh and fish.
    let is_awkward = |c: char| c.is_control() || "\\!".contains(c);
    require(
        !host.program.is_empty()
            && !host.program.starts_with('-')
            && !host.program.contains(is_awkward),
        "program",
        "must be a path that does not begin with `-`, without `\\`, `!` or control characters",
    )?;
    let is_path = !host.directory.is_empty() && !host.directory.contains('\0');
    require(is_path, "directory", "must be a path")?;
    require(!host.nodes.is_empty(), "nodes", "a host needs a node")?;
    for (index, &node) in host.nodes.iter().enumerate() {
        limits::node("nodes", node, nodes)?;
        let is_new = !host.nodes[..index].contains(&node)
            && earlier.iter().all(|other| !other.nodes.contains(&node));
        require(is_new, "nodes", format_args!("node {node} is listed twice"))?;
    }
    Ok(())
}
