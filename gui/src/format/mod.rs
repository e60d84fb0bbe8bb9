//! Values and events as text, and tables as CSV.

mod event;
mod table;

use hopbench_testbed::control::Phase;
use hopbench_testbed::{Direction, DropCause, LinkState, Nanos, NodeId, PacketId, RadioFaults};

pub(crate) use self::event::{event, event_with_node};
pub(crate) use self::table::{Table, cells, optional};

use crate::model::{millis, seconds};

/// A span of time, in the unit that suits it.
pub(crate) fn duration(time: Nanos) -> String {
    match time {
        0..1_000_000 => format!("{:.0} µs", time as f64 / 1e3),
        1_000_000..1_000_000_000 => format!("{:.1} ms", millis(time)),
        _ => format!("{:.1} s", seconds(time)),
    }
}

pub(crate) fn octets(count: f64) -> String {
    match count {
        ..1e6 => format!("{:.0} kB", count / 1e3),
        ..1e9 => format!("{:.1} MB", count / 1e6),
        _ => format!("{:.1} GB", count / 1e9),
    }
}

pub(crate) fn faults(faults: &RadioFaults) -> String {
    format!(
        "{}, {}, {} late, {} withheld, {}, {} lost",
        count(faults.overflows as usize, "overflow"),
        count(faults.underflows as usize, "underflow"),
        count(faults.late as usize, "burst"),
        faults.withheld,
        count(faults.outages as usize, "outage"),
        count(faults.lost_samples as usize, "sample"),
    )
}

pub(crate) fn direction(direction: Direction) -> &'static str {
    match direction {
        Direction::Rx => "RX",
        Direction::Tx => "TX",
    }
}

pub(crate) fn phase(phase: Phase) -> &'static str {
    match phase {
        Phase::Running => "running",
        Phase::Ended => "ended",
        _ => "paused",
    }
}

pub(crate) fn route(nodes: &[NodeId]) -> String {
    let names: Vec<_> = nodes.iter().map(NodeId::to_string).collect();
    names.join(" → ")
}

/// Its source, and that source's number for it.
pub(crate) fn packet(id: PacketId) -> String {
    format!("{}#{}", id.source, id.ident)
}

pub(crate) fn cause(cause: DropCause) -> String {
    match cause {
        DropCause::NoRoute => "no route".into(),
        DropCause::BufferFull => "send buffer full".into(),
        DropCause::LinkFailure => "link failure".into(),
        DropCause::Ttl => "TTL used up".into(),
        DropCause::QueueFull => "queue full".into(),
        DropCause::TooLong => "too long".into(),
        DropCause::NodeDown => "node down".into(),
        other => format!("{other:?}").to_lowercase(),
    }
}

pub(crate) fn state(state: LinkState) -> &'static str {
    match state {
        LinkState::Good => "good",
        LinkState::Weak => "weak",
        LinkState::Broken => "broken",
    }
}

pub(crate) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
