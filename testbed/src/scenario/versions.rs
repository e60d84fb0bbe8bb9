//! Scenarios of earlier versions. Each keeps the defaults of its version: they are spelled out when
//! it is read, and it is then written as a scenario of today's version that gives the same run.

use hopbench_mac::Scheme;
use hopbench_routing::Dialect;

use super::ScenarioError;
use super::choice::Choice;
use super::error::require;
use super::nodes::DataRate;
use super::samples::SampleFormat;
use super::settings::{Settings, VERSION};

/// This comes first, since a newer file may have keys that would be taken for mistakes.
pub(super) fn check(table: &toml::Table) -> Result<(), ScenarioError> {
    let version = table.get("version").and_then(toml::Value::as_integer);
    let version = version.unwrap_or(VERSION.into());
    require(
        (1..=VERSION.into()).contains(&version),
        "version",
        format_args!("is {version}, but this hopbench reads up to {VERSION}"),
    )
}

/// The times of version 1's profiles depend on the modem, and `timing` spells those out.
pub(super) fn fill_old_defaults(settings: &mut Settings) {
    if settings.version == 1 {
        settings.mac.access.get_or_insert(Choice(Scheme::DCF));
        settings.mac.arp.get_or_insert(false);
        settings.mac.smoothing_s.get_or_insert(0.25);
        settings.phy.data_rate.get_or_insert(DataRate::Fixed(12));
        settings.phy.host_model.get_or_insert(false);
        settings.channel.time_of_flight.get_or_insert(false);
        settings.phy.sample_format.get_or_insert(SampleFormat::Cf32);
        for node in &mut settings.radio.node {
            node.auto_gain.get_or_insert(false);
        }
    }
}

/// In version 1 the routing keys have the defaults of ns-2's dialect, whichever dialect is chosen.
pub(super) fn dialect(version: u32) -> Option<Dialect> {
    (version == 1).then_some(Dialect::Ns2)
}
