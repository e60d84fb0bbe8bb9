//! All that a bug report needs, as one SigMF archive.

use std::io::{self, Write};

use serde_json::{Value, json};

use super::Report;
use crate::scenario::Scenario;

/// The version of `report.json`, which holds a [`Report`] with a version of its own.
const VERSION: u32 = 1;

/// Writes a tar file with `report.json`, the scenario, and one recording that has a capture for
/// each link. `system` says what the computer has installed. `outcome` is an error if the radios
/// could not be examined.
pub fn write_archive(
    to: impl Write,
    system: &Value,
    scenario: Option<&Scenario>,
    outcome: Result<&Report, &str>,
) -> io::Result<()> {
    let mut archive = tar::Builder::new(to);
    let mut add = |name: &str, octets: &[u8]| {
        let mut header = tar::Header::new_ustar();
        header.set_size(octets.len() as u64);
        header.set_mode(0o644);
        header.set_mtime(
            std::time::UNIX_EPOCH
                .elapsed()
                .unwrap_or_default()
                .as_secs(),
        );
        archive.append_data(&mut header, format!("doctor/{name}"), octets)
    };
    let findings = json!({
        "version": VERSION,
        "hopbench": env!("CARGO_PKG_VERSION"),
        "system": system,
        "doctor": outcome.ok(),
        "error": outcome.err(),
    });
    add("report.json", &serde_json::to_vec_pretty(&findings)?)?;
    if let Some(scenario) = scenario {
        add("scenario.toml", scenario.to_toml().as_bytes())?;
        if let Ok(report) = outcome {
            add(
                "doctor.sigmf-meta",
                &serde_json::to_vec_pretty(&metadata(scenario, report))?,
            )?;
            let samples = report.recording.iter().flat_map(|excerpt| &excerpt.samples);
            let parts = samples.flat_map(|sample| [sample.re, sample.im]);
            add(
                "doctor.sigmf-data",
                &parts.flat_map(f32::to_le_bytes).collect::<Vec<_>>(),
            )?;
        }
    }
    archive.into_inner()?.flush()
}

fn metadata(scenario: &Scenario, report: &Report) -> Value {
    let (mut captures, mut annotations, mut start) = (Vec::new(), Vec::new(), 0);
    for excerpt in report.recording.iter().filter(|it| !it.samples.is_empty()) {
        captures.push(json!({
            "core:sample_start": start,
            // Each leaves a gap, so that a receiver starts anew on another radio's samples.
            "core:global_index": start + captures.len(),
            "core:frequency": scenario.settings.phy.frequency_hz,
        }));
        annotations.push(json!({
            "core:sample_start": start,
            "core:sample_count": excerpt.samples.len(),
            "core:label": excerpt.label,
        }));
        start += excerpt.samples.len();
    }
    json!({
        "global": {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:sample_rate": scenario.radio.modem.as_ref().map(|modem| modem.sample_rate_hz),
            "core:recorder": concat!("hopbench ", env!("CARGO_PKG_VERSION")),
            "core:description": "The channel, as each radio heard it during `hopbench doctor`",
        },
        "captures": captures,
        "annotations": annotations,
    })
}
