//! Events and commands as sentences.

use hopbench_testbed::{Command, Event, Fault, FrameType, Kind, LinkState, NodeId, PacketId, What};

use super::{cause, count, direction, duration, packet, route, state};

/// An event, with who did it.
pub(crate) fn event_with_node(happened: &Event) -> String {
    let subject = match happened.what {
        What::Command {
            command: Command::Rate { .. } | Command::Threshold { .. } | Command::Silence { .. },
            ..
        } => "Every node".into(),
        _ => format!("Node {}", happened.node),
    };
    format!("{subject} {}", event(happened))
}

/// What the event's node did, as the rest of a sentence that starts with that node.
pub(crate) fn event(event: &Event) -> String {
    let dead = |valid: &bool| if *valid { "" } else { ", which is dead" };
    match &event.what {
        What::Sent {
            packet: id,
            destination,
            octets,
            ..
        } => {
            format!("sends {} of {octets} octets to {destination}", packet(*id))
        }
        What::Delivered {
            packet: id, hops, ..
        } => {
            format!(
                "receives {} after {}",
                packet(*id),
                count(usize::from(*hops), "hop")
            )
        }
        What::Dropped {
            packet: id,
            cause: why,
            ..
        } => {
            format!("drops {}: {}", packet(*id), cause(*why))
        }
        What::Consumed { flow, octets, .. } => format!("reads {octets} octets of flow {flow}"),
        What::Echoed { round_trip_ns, .. } => {
            format!("gets its echo after {}", duration(*round_trip_ns))
        }
        What::Routed {
            next_hop,
            kind,
            packet,
            ..
        } => {
            format!(
                "queues {} for {}",
                payload(*kind, *packet),
                receiver(*next_hop)
            )
        }
        What::Unsent {
            kind, cause: why, ..
        } => {
            format!("drops {}: {}", payload(*kind, None), cause(*why))
        }
        What::Transmitted {
            frame,
            to,
            airtime_ns,
            retry,
            kind,
            packet,
            ..
        } => {
            let what = match (frame, kind) {
                (FrameType::Data, Some(kind)) => payload(*kind, *packet),
                (FrameType::BlockAckRequest, _) => "a block ACK request".into(),
                (FrameType::Turn, _) => "a turn's header".into(),
                (FrameType::BlockAck, _) => "a block ACK".into(),
                _ => format!("{frame:?}").to_uppercase(),
            };
            let verb = if *retry { "retries" } else { "transmits" };
            format!(
                "{verb} {what} to {} ({})",
                receiver(*to),
                duration(*airtime_ns)
            )
        }
        What::Unanswered {
            next_hop,
            kind,
            packet,
            ..
        } => {
            format!(
                "gets no answer from {next_hop} to {}",
                payload(*kind, *packet)
            )
        }
        What::Link {
            neighbor,
            state: new_state,
            snr_db,
            ..
        } => {
            let level = snr_db.filter(|_| *new_state != LinkState::Broken);
            let level = level
                .map(|db| format!(" (SNR {db:.1} dB)"))
                .unwrap_or_default();
            format!("finds its link to {neighbor} {}{level}", state(*new_state))
        }
        What::Rejected { reason, .. } => format!("rejects a packet: {reason}"),
        What::Requested { target, ttl, .. } => format!("asks for a route to {target} (TTL {ttl})"),
        What::Replied {
            route: nodes,
            from_cache,
            valid,
            ..
        } => {
            let source = if *from_cache { " from a cache" } else { "" };
            format!("learns {}{source}{}", route(nodes), dead(valid))
        }
        What::RouteChosen {
            packet: id,
            route: nodes,
            valid,
            ..
        } => {
            format!("routes {} by {}{}", packet(*id), route(nodes), dead(valid))
        }
        What::Salvaged {
            packet: id,
            cached_copy,
            ..
        } => {
            let how = if *cached_copy {
                " from its spare copy"
            } else {
                ""
            };
            format!("salvages {}{how}", packet(*id))
        }
        What::LinkRemoved { from, to, .. } => format!("forgets its routes over {from} → {to}"),
        What::CacheUpdate {
            notified, from, to, ..
        } => {
            format!("sends {notified} a cache update about {from} → {to}")
        }
        What::Marked {
            neighbor, stale, ..
        } => {
            let mark = if *stale { "stale" } else { "fresh" };
            format!("marks its routes through {neighbor} {mark}")
        }
        What::Rerouted { route: nodes, .. } => format!("reroutes by {}", route(nodes)),
        What::RadioOpened { device, .. } => format!("opens its radio, {device}"),
        What::RadioLost { reason, .. } => format!("loses its radio: {reason}"),
        What::GainRefused { reason, .. } => format!("cannot set the gain: {reason}"),
        What::GainLowered { by_db: 0.0, .. } => "is back at the receive gain that was set".into(),
        What::GainLowered { by_db, .. } => {
            format!("has its receive gain {by_db} dB lower, so that frames do not clip")
        }
        What::Clipping { .. } => "clips, and needs more attenuation or less gain".into(),
        What::RadioCounted { totals, .. } => format!(
            "has detected {}, {} of them whole",
            count(totals.detected as usize, "frame"),
            totals.fcs_good
        ),
        What::RadioFault {
            fault,
            count: times,
            ..
        } => match (fault, *times as usize) {
            (Fault::Overflow, times) => format!("has {}", count(times, "overflow")),
            (Fault::Underflow, times) => format!("has {}", count(times, "underflow")),
            (Fault::Late, times) => format!("is too late for {}", count(times, "burst")),
            (Fault::Withheld, times) => format!("withholds {}", count(times, "burst")),
            (Fault::LostSample, times) => format!("loses {}", count(times, "sample")),
            (other, times) => format!("has {times} of {other:?}"),
        },
        What::Command { command: given, .. } => command(given),
        other => format!("{other:?}"),
    }
}

fn command(command: &Command) -> String {
    let way = |one_way: &bool| if *one_way { ", one way" } else { "" };
    match command {
        Command::Crash { .. } => "crashes".into(),
        Command::Restart { .. } => "restarts".into(),
        Command::Block { to, one_way, .. } => {
            format!("has its link to {to} blocked{}", way(one_way))
        }
        Command::Unblock { to, one_way, .. } => {
            format!("has its link to {to} restored{}", way(one_way))
        }
        Command::Attenuate {
            to,
            loss_db,
            one_way,
            ..
        } => {
            format!(
                "has its link to {to} attenuated by {loss_db} dB{}",
                way(one_way)
            )
        }
        Command::Flow {
            destination,
            interval_s,
            payload_octets,
            ..
        } => {
            format!("starts a flow to {destination}: {payload_octets} octets every {interval_s} s")
        }
        Command::Rate { data_rate } => format!("now sends data at rate {data_rate}"),
        Command::Threshold { weak_snr_db } => {
            format!("now calls a link weak below an SNR of {weak_snr_db} dB")
        }
        Command::Silence { on: true } => "is silenced".into(),
        Command::Silence { on: false } => "may send again".into(),
        Command::Gain {
            direction: way,
            stage,
            gain_db,
            ..
        } => format!("sets its {} {stage} to {gain_db} dB", direction(*way)),
        Command::Power { tx_power_dbm, .. } => format!("now sends at {tx_power_dbm} dBm"),
        Command::Place { at_m: [x, y], .. } => format!("is put at ({x}, {y}) m"),
        Command::Move {
            to_m: [x, y],
            speed_mps,
            ..
        } => {
            format!("heads for ({x}, {y}) m at {speed_mps} m/s")
        }
        other => format!("{other:?}"),
    }
}

fn payload(kind: Kind, data: Option<PacketId>) -> String {
    match (kind, data) {
        (_, Some(id)) => packet(id),
        (Kind::Data, None) => "data".into(),
        (Kind::Request, None) => "a route request".into(),
        (Kind::Reply, None) => "a route reply".into(),
        (Kind::Error, None) => "a route error".into(),
        _ => "a routing message".into(),
    }
}

fn receiver(node: Option<NodeId>) -> String {
    node.map_or("all".into(), |node| node.to_string())
}
