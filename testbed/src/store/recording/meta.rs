//! The SigMF metadata of a node's recording, with our `hopbench` extension.

use std::path::{Path, PathBuf};

use hopbench_phy::Frame;
use serde::{Deserialize, Serialize};

use crate::scenario::samples::SampleFormat;
use crate::types::NodeId;

/// Of our extension. Version 2 adds integer samples, and their scale.
pub(crate) const VERSION: u32 = 2;

/// The metadata, and the samples.
pub(crate) fn paths(directory: &Path, node: NodeId) -> [PathBuf; 2] {
    ["meta", "data"].map(|part| directory.join(format!("node-{node}.sigmf-{part}")))
}

/// What lies between a capture and the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Gap {
    /// Nothing: one is filler and the other not, or their scales differ.
    None,
    /// Recording was off.
    Off,
    /// Air without a signal.
    Idle,
    /// Samples that the radio did not give.
    Radio,
    /// Samples that the disk could not take in time.
    Disk,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Capture {
    #[serde(rename = "core:sample_start")]
    pub(crate) sample_start: u64,
    /// The receiver's own count, from the start of the run.
    #[serde(rename = "core:global_index")]
    pub(crate) global_index: u64,
    #[serde(rename = "core:frequency")]
    pub(crate) frequency_hz: f64,
    #[serde(rename = "hopbench:sample_count")]
    pub(crate) sample_count: u64,
    #[serde(rename = "hopbench:gap")]
    pub(crate) gap: Gap,
    /// Noise for the idle air that a simulated receiver skipped.
    #[serde(rename = "hopbench:filler", default)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) is_filler: bool,
    #[serde(rename = "hopbench:crc32")]
    pub(crate) crc32: u32,
    /// The level that the samples' full scale stands for.
    #[serde(rename = "hopbench:scale", default = "one")]
    #[serde(skip_serializing_if = "is_one")]
    pub(crate) scale: f32,
}

fn one() -> f32 {
    1.0
}

fn is_one(scale: &f32) -> bool {
    *scale == 1.0
}

impl Capture {
    pub(crate) fn global_end(&self) -> u64 {
        self.global_index.saturating_add(self.sample_count)
    }
}

/// A frame whose PHY header was good.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Annotation {
    #[serde(rename = "core:sample_start")]
    pub(crate) sample_start: u64,
    #[serde(rename = "core:sample_count")]
    pub(crate) sample_count: u64,
    #[serde(rename = "core:label", skip_deserializing)]
    label: String,
    #[serde(rename = "hopbench:global_index")]
    pub(crate) global_index: u64,
    #[serde(rename = "hopbench:octets")]
    pub(crate) octets: usize,
    #[serde(rename = "hopbench:fcs_ok")]
    pub(crate) fcs_ok: bool,
    #[serde(rename = "hopbench:rate_mbps", skip_deserializing)]
    rate_mbps: f64,
    #[serde(rename = "hopbench:rssi_dbfs", skip_deserializing)]
    rssi_dbfs: f32,
    #[serde(rename = "hopbench:snr_db", skip_deserializing)]
    snr_db: f32,
    #[serde(rename = "hopbench:cfo_hz", skip_deserializing)]
    cfo_hz: f32,
}

impl Annotation {
    /// Cut to the capture, if the frame sticks out of it.
    pub(super) fn new(frame: &Frame, capture: &Capture) -> Option<Self> {
        let within = |index: u64| index.clamp(capture.global_index, capture.global_end());
        let (start, end) = (within(frame.start), within(frame.end));
        let tenths = |value: f32| (10.0 * value).round() / 10.0;
        (start < end).then(|| Self {
            sample_start: capture.sample_start + start - capture.global_index,
            sample_count: end - start,
            label: label(&frame.psdu),
            global_index: frame.start,
            octets: frame.psdu.len(),
            fcs_ok: frame.fcs_ok,
            rate_mbps: frame.rate_mbps,
            rssi_dbfs: tenths(frame.rssi_dbfs),
            snr_db: tenths(frame.snr_db),
            cfo_hz: frame.cfo_hz.round(),
        })
    }
}

/// A few words, such as `Data 2 to 3`.
pub(crate) fn label(psdu: &[u8]) -> String {
    let frame = match hopbench_mac::Frame::parse(psdu) {
        Ok(frame) => frame,
        Err(error) => return error.to_string(),
    };
    let debug = format!("{frame:?}");
    let name = debug.split(' ').next().unwrap_or_default();
    let from = (frame.from()).map_or(String::new(), |from| format!(" {from}"));
    let to = frame.to().map_or("all".into(), |to| to.to_string());
    format!("{name}{from} to {to}")
}

#[derive(Debug, Deserialize)]
pub(crate) struct Meta {
    pub(crate) captures: Vec<Capture>,
    pub(crate) annotations: Vec<Annotation>,
}

#[derive(Debug, Deserialize)]
pub(crate) struct Global {
    #[serde(rename = "core:datatype")]
    pub(crate) datatype: String,
    #[serde(rename = "hopbench:version")]
    pub(crate) version: u32,
}

pub(super) fn global(
    node: NodeId,
    sample_rate_hz: f64,
    hardware: &str,
    format: SampleFormat,
) -> serde_json::Value {
    serde_json::json!({
        "core:version": "1.2.5",
        "core:datatype": format.datatype(),
        "core:sample_rate": sample_rate_hz,
        "core:description": format!("What the modem of node {node} was given"),
        "core:recorder": concat!("hopbench ", env!("CARGO_PKG_VERSION")),
        "core:hw": hardware,
        "core:extensions": [{"name": "hopbench", "version": format!("{VERSION}.0.0"), "optional": true}],
        "hopbench:version": VERSION,
        "hopbench:node": node,
    })
}
