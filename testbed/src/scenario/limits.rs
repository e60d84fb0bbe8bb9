//! The range of every setting. The upper limits are far above real use, and keep times within
//! their integers and tables within memory.

use std::ops::RangeInclusive;

use hopbench_mac::{Rate, Scheme};

use super::ScenarioError;
use super::air::range::MAX_RANGE_M;
use super::error::{require, within};
use super::settings::{
    Channel, FlowSettings, Mac, MediumKind, Mobility, Phy, Point, Script, Settings,
};
use crate::scenario::radio::Radio;
use crate::types::{Command, FlowKind, MAX_NODES, NodeId};

pub(crate) const MAX_FLOWS: usize = 10_000;
/// The times that a run can have.
pub const TIME_S: RangeInclusive<f64> = 0.0..=200_000.0;
/// Measurements can last longer than a run, or be dated by a computer's clock.
pub(crate) const FILE_TIME_S: RangeInclusive<f64> = 0.0..=1e10;
pub(crate) const SPEED_MPS: RangeInclusive<f64> = 0.0..=1e6;
pub(crate) const COORDINATE_M: RangeInclusive<f64> = -1e8..=1e8;
pub(super) const POWER_DBM: RangeInclusive<f64> = -200.0..=100.0;
const WEAK_SNR_DB: RangeInclusive<f64> = -100.0..=100.0;
pub(super) const LOSS_DB: RangeInclusive<f64> = 0.0..=1000.0;

type Checked = Result<(), ScenarioError>;

/// The settings that do not depend on the number of nodes or on the modem's MTU.
pub(super) fn check(settings: &Settings) -> Checked {
    within("duration", settings.duration, 0.001..=*TIME_S.end())?;
    within("seed", settings.seed, 0..=i64::MAX as u64)?;
    require(
        settings.phy.modem.0.has_waveform() || settings.medium == MediumKind::Packet,
        "phy.modem",
        "wavelan has no waveform: choose ofdm or gfsk, or the packet medium",
    )?;
    let start_s = settings.channel.file_start_s.unwrap_or_default();
    within("channel.file_start_s", start_s, FILE_TIME_S)?;
    phy(&settings.phy).map_err(|error| error.under("phy"))?;
    mac(&settings.mac).map_err(|error| error.under("mac"))?;
    mobility(&settings.mobility).map_err(|error| error.under("mobility"))
}

fn phy(phy: &Phy) -> Checked {
    within("frequency_hz", phy.frequency_hz, 1e6..=1e11)?;
    within("tx_power_dbm", phy.tx_power_dbm, POWER_DBM)?;
    within("noise_dbm", phy.noise_dbm.unwrap_or_default(), POWER_DBM)?;
    within("clock_error_ppm", phy.clock_error_ppm, 0.0..=200.0)?;
    within("bandwidth_hz", phy.bandwidth_hz, 1e4..=2e7)?;
    within("symbol_rate_hz", phy.symbol_rate_hz, 1e3..=5e6)?;
    require(
        [0.5, 1.0].contains(&phy.modulation_index),
        "modulation_index",
        "must be 0.5 or 1",
    )?;
    within("rx_threshold_dbm", phy.rx_threshold_dbm, POWER_DBM)?;
    within(
        "cs_threshold_dbm",
        phy.cs_threshold_dbm,
        *POWER_DBM.start()..=phy.rx_threshold_dbm,
    )?;
    within("capture_db", phy.capture_db, 0.0..=100.0)?;
    super::modem::ofdm::rates(phy).map(drop)
}

fn mac(mac: &Mac) -> Checked {
    within(
        "max_burst_s",
        mac.max_burst_s.unwrap_or_default(),
        0.0..=10.0,
    )?;
    within("slot_s", mac.slot_s.unwrap_or(1.0), 1e-6..=10.0)?;
    within(
        "ack_timeout_s",
        mac.ack_timeout_s.unwrap_or(1.0),
        1e-6..=100.0,
    )?;
    within("range_m", mac.range_m.unwrap_or(0.0), 0.0..=MAX_RANGE_M)?;
    within("short_attempts", mac.short_attempts, 1..=255)?;
    within("long_attempts", mac.long_attempts, 1..=255)?;
    within("silent_turns", mac.silent_turns, 2..=255)?;
    within("queue_packets", mac.queue_packets, 1..=10_000)?;
    within("energy_threshold_db", mac.energy_threshold_db, 2.0..=100.0)?;
    within(
        "weak_snr_db",
        mac.weak_snr_db.unwrap_or_default(),
        WEAK_SNR_DB,
    )?;
    within("probe_s", mac.probe_s.unwrap_or(1.0), 0.01..=3600.0)?;
    within("hysteresis_db", mac.hysteresis_db, 0.0..=100.0)?;
    within("smoothing_s", mac.smoothing_s.unwrap_or_default(), TIME_S)
}

fn mobility(mobility: &Mobility) -> Checked {
    within("nodes", mobility.nodes.unwrap_or(1), 1..=MAX_NODES)?;
    require(
        mobility.positions_m.len() <= MAX_NODES,
        "positions_m",
        format_args!("has more than {MAX_NODES} nodes"),
    )?;
    for (i, position) in mobility.positions_m.iter().enumerate() {
        point(&format!("positions_m.{i}"), *position)?;
    }
    for side in mobility.area_m {
        within("area_m", side, 1.0..=*COORDINATE_M.end())?;
    }
    let [slowest, fastest] = mobility.speed_mps;
    within("speed_mps.0", slowest, 0.0..=1000.0)?;
    within("speed_mps.1", fastest, slowest..=1000.0)?;
    within("pause_s", mobility.pause_s, TIME_S)?;
    within("step_s", mobility.step_s, 0.001..=10.0)
}

pub(super) fn point(key: &str, point: Point) -> Checked {
    point
        .into_iter()
        .try_for_each(|coordinate| within(key, coordinate, COORDINATE_M))
}

pub(super) fn node(key: &str, node: NodeId, nodes: usize) -> Checked {
    let last = nodes - 1;
    require(
        usize::from(node) < nodes,
        key,
        format_args!("there is no node {node}: they are numbered 0 to {last}"),
    )
}

fn link(from: NodeId, to: NodeId, nodes: usize) -> Checked {
    node("from", from, nodes)?;
    node("to", to, nodes)?;
    require(from != to, "to", "a link needs two different nodes")
}

pub(super) fn channel(channel: &Channel, nodes: usize) -> Checked {
    within("exponent", channel.exponent, 1.0..=10.0)?;
    within(
        "antenna_height_m",
        channel.antenna_height_m,
        0.01..=10_000.0,
    )?;
    within("shadowing_db", channel.shadowing_db, 0.0..=30.0)?;
    within(
        "shadowing_distance_m",
        channel.shadowing_distance_m,
        0.01..=1e6,
    )?;
    within("rician_k_db", channel.rician_k_db, -40.0..=60.0)?;
    within("coherence_s", channel.coherence_s, 1e-5..=1e6)?;
    for (i, entry) in channel.link.iter().enumerate() {
        link(entry.from, entry.to, nodes)
            .and(script("loss_db", entry.loss_db.as_ref(), LOSS_DB))
            .and(script(
                "added_loss_db",
                entry.added_loss_db.as_ref(),
                LOSS_DB,
            ))
            .and(script("frame_loss", entry.frame_loss.as_ref(), 0.0..=1.0))
            .and(require(
                entry.loss_db.is_some()
                    || entry.added_loss_db.is_some()
                    || entry.frame_loss.is_some(),
                "loss_db",
                "a link needs this, added_loss_db or frame_loss",
            ))
            .map_err(|error| error.under(format_args!("link.{i}")))?;
    }
    Ok(())
}

fn script(key: &str, script: Option<&Script>, range: RangeInclusive<f64>) -> Checked {
    match script {
        None => Ok(()),
        Some(Script::Fixed(value)) => within(key, *value, range),
        Some(Script::Points(points)) => {
            require(
                !points.is_empty(),
                key,
                "needs at least one [seconds, value] pair",
            )?;
            for &[time_s, value] in points {
                within(key, time_s, TIME_S)?;
                within(key, value, range.clone())?;
            }
            require(
                points.is_sorted_by_key(|point| point[0]),
                key,
                "its times must rise",
            )
        }
    }
}

pub(crate) fn flow(flow: &FlowSettings, nodes: usize, mtu_octets: usize) -> Checked {
    require(
        flow.kind != FlowKind::Tun,
        "kind",
        "the [[tun]] tables make these flows",
    )?;
    node("source", flow.source.unwrap_or_default(), nodes)?;
    node("destination", flow.destination.unwrap_or_default(), nodes)?;
    let loops = nodes < 2 || (flow.source.is_some() && flow.source == flow.destination);
    require(!loops, "destination", "a flow needs two different nodes")?;
    within("count", flow.count, 0..=MAX_FLOWS)?;
    within("start_s", flow.start_s, TIME_S)?;
    within("start_spread_s", flow.start_spread_s, TIME_S)?;
    within(
        "stop_s",
        flow.stop_s.unwrap_or(flow.start_s),
        flow.start_s..=*TIME_S.end(),
    )?;
    within("length_s", flow.length_s.unwrap_or_default(), TIME_S)?;
    within("interval_s", flow.interval_s, 1e-5..=*TIME_S.end())?;
    within("jitter", flow.jitter, 0.0..=1.0)?;
    within("window_segments", flow.window_segments, 1..=1000)?;
    // IP, then TCP, UDP or ICMP. TCP's handshake needs room for its options.
    let (headers, min) = if flow.kind == FlowKind::Tcp {
        (40, 48)
    } else {
        (28, 0)
    };
    within(
        "payload_octets",
        flow.payload_octets,
        min..=mtu_octets - headers,
    )
    .map_err(|mut error| {
        error.problem += &format!(" (the modem's MTU is {mtu_octets} octets with headers)");
        error
    })
}

pub(crate) fn flow_count(count: usize) -> Checked {
    require(
        count <= MAX_FLOWS,
        "traffic",
        format_args!("has {count} flows, and the limit is {MAX_FLOWS}"),
    )
}

pub(crate) fn command(command: &Command, nodes: usize, radio: &Radio) -> Checked {
    match *command {
        Command::Flow { .. } => (FlowSettings::started_by(command, 0.0).iter())
            .try_for_each(|new| flow(new, nodes, radio.mac.mtu_octets())),
        Command::Rate { data_rate } => {
            let is_slower =
                radio.modem_at(data_rate)?.rate_mbps(Rate::Data) < radio.rate_mbps(Rate::Data);
            require(
                !is_slower || radio.mac.burst_limit.is_none(),
                "data_rate",
                "cannot fall on primed HackRFs, since queued packets would no longer fit a block",
            )?;
            require(
                !is_slower || radio.mac.access != Scheme::TDMA,
                "data_rate",
                "cannot fall under tdma, since queued packets would no longer fit a slot",
            )
        }
        Command::Threshold { weak_snr_db } => within("weak_snr_db", weak_snr_db, WEAK_SNR_DB),
        Command::Crash { node: id }
        | Command::Restart { node: id }
        | Command::Gain { node: id, .. } => node("node", id, nodes),
        Command::Silence { .. } => Ok(()),
        Command::Block { from, to, .. } | Command::Unblock { from, to, .. } => {
            link(from, to, nodes)
        }
        Command::Attenuate {
            from, to, loss_db, ..
        } => link(from, to, nodes).and(within("loss_db", loss_db, LOSS_DB)),
        Command::Power {
            node: id,
            tx_power_dbm,
        } => node("node", id, nodes).and(within("tx_power_dbm", tx_power_dbm, POWER_DBM)),
        Command::Place { node: id, at_m } => node("node", id, nodes).and(point("at_m", at_m)),
        Command::Move {
            node: id,
            to_m,
            speed_mps,
        } => node("node", id, nodes).and(point("to_m", to_m)).and(within(
            "speed_mps",
            speed_mps,
            SPEED_MPS,
        )),
    }
}
