//! Each frame's channel estimate and error vector magnitude, as lines of JSON.

use std::path::{Path, PathBuf};

use hopbench_phy::Frame;
use serde::Serialize;

use crate::store::Error;
use crate::store::log::Log;
use crate::types::NodeId;

const HEADER: &str = "{\"format\":\"hopbench-csi\",\"version\":1}\n";

#[derive(Serialize)]
struct Line<'a> {
    time_s: f64,
    /// An ACK names no sender, and a damaged frame none that can be trusted.
    from: Option<NodeId>,
    rate_mbps: f64,
    length: usize,
    fcs_ok: bool,
    rssi_dbfs: f32,
    snr_db: f32,
    evm_db: f32,
    cfo_hz: f32,
    csi: &'a [[f32; 2]],
}

pub(crate) fn path(directory: &Path, node: NodeId) -> PathBuf {
    directory.join(format!("node-{node}.csi.jsonl"))
}

pub(super) fn create(directory: &Path, node: NodeId) -> Result<Log, Error> {
    Log::create(path(directory, node), HEADER.as_bytes())
}

pub(super) fn add(log: &mut Log, frame: &Frame, sample_rate_hz: f64) {
    let hundredths = |value: f32| (value * 100.0).round() / 100.0;
    log.push_json(&Line {
        time_s: frame.start as f64 / sample_rate_hz,
        from: hopbench_mac::Frame::parse(&frame.psdu)
            .ok()
            .and_then(|frame| frame.from()),
        rate_mbps: frame.rate_mbps,
        length: frame.psdu.len(),
        fcs_ok: frame.fcs_ok,
        rssi_dbfs: hundredths(frame.rssi_dbfs),
        snr_db: hundredths(frame.snr_db),
        evm_db: hundredths(frame.evm_db),
        cfo_hz: frame.cfo_hz.round(),
        csi: bytemuck::cast_slice(&frame.csi),
    });
}
