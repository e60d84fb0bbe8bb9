//! `aodv-sd` against Rajendran, Misra and Rubenstein. Their figures 2 to 4 are tested beside the
//! detection code; here a whole router meets figure 1.

use hopbench_routing::aodv::SelectiveRefresh;
use hopbench_routing::{Kind, NodeId, Report};

use crate::aodv::{aodv, inject, next_hop, reply, sent_by};
use crate::net::{Net, SECOND, node};

/// Node N with the state table of figure 2(a), but for B's distance to C.
fn figure_1(refresh: SelectiveRefresh, b_to_c: u8) -> Net {
    let protocol = aodv(|config| config.selective_refresh = refresh);
    let mut net = Net::of(&protocol, "NAC NBDA");
    inject(&mut net, 'A', 'N', &reply(node('C'), 7, 1));
    inject(&mut net, 'B', 'N', &reply(node('C'), 7, b_to_c));
    net.run(SECOND);
    inject(&mut net, 'A', 'N', &reply(node('D'), 3, 1));
    inject(&mut net, 'B', 'N', &reply(node('D'), 3, 1));
    net
}

/// What N asks for after it sends a packet to `destination`.
fn refreshed(net: &mut Net, destination: char) -> Vec<NodeId> {
    net.offer(node('N'), node(destination));
    let target = |(_, report): &(NodeId, Report)| match report {
        Report::Requested { target, .. } => Some(*target),
        _ => None,
    };
    net.reports.iter().filter_map(target).collect()
}

#[test]
fn only_the_route_that_the_newer_one_contradicts_is_refreshed() {
    use SelectiveRefresh::{All, Off, Own};
    for (refresh, b_to_c, destination, expected) in [
        (Own, 4, 'C', vec![node('C')]),
        (Own, 3, 'C', vec![]),
        (Own, 4, 'D', vec![]),
        (All, 4, 'D', vec![node('C')]),
        (Off, 4, 'C', vec![]),
    ] {
        let mut net = figure_1(refresh, b_to_c);
        assert_eq!(refreshed(&mut net, destination), expected, "{refresh:?}");
    }
}

#[test]
fn a_refresh_finds_a_shorter_route_while_the_old_one_carries_data() {
    let protocol = aodv(|config| config.selective_refresh = SelectiveRefresh::Own);
    let mut net = Net::of(&protocol, "NAEFC");
    net.send("NC");
    // B arrives beside N and A, with an old and long route to C. Then C moves next to B.
    net.join("NBA");
    inject(&mut net, 'B', 'N', &reply(node('C'), 0, 7));
    net.send("BN");
    inject(&mut net, 'A', 'N', &reply(node('B'), 9, 1));
    net.join("BC");
    net.run(3 * SECOND);

    let during = net.send("NC");
    assert_eq!(net.journey(during), "NA AE EF FC");
    let request = &sent_by(&net, Kind::Request, 'N')[1].packet;
    assert_eq!(request[8], 4, "no further than the old route");
    assert_eq!(request[40..44], [0, 0, 0, 1], "a newer number");
    assert_eq!(next_hop(&net, 'N', 'C'), Some(node('B')));
    let after = net.send("NC");
    assert_eq!(net.journey(after), "NB BC");
    assert_eq!(net.dropped, []);
}
