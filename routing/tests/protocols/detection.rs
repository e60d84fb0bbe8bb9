//! `aodv-sd` and `dsr-sd` against Rajendran, Misra and Rubenstein. Their figures 2 to 4 are tested beside the
//! detection code; here a whole router meets figure 1.

use hopbench_routing::aodv::SelectiveRefresh;
use hopbench_routing::dsr::Tree;
use hopbench_routing::{Kind, NodeId, Report};

use crate::aodv::{aodv, inject, next_hop, reply, sent_by};
use crate::dsr::preset;
use crate::net::{MS, Net, SECOND, letters, node};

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

/// What is asked for by the end of N's first check.
fn refreshed(net: &mut Net) -> Vec<NodeId> {
    net.run(2200 * MS);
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
        net.offer(node('N'), node(destination));
        assert_eq!(refreshed(&mut net), expected, "{refresh:?}");
    }
}

#[test]
fn a_node_that_sends_no_data_checks_its_routes_and_then_falls_quiet() {
    let mut net = figure_1(SelectiveRefresh::All, 4);
    assert_eq!(refreshed(&mut net), [node('C')]);
    net.run(60 * SECOND);
    assert!(net.routers.iter().all(|it| it.poll_timeout().is_none()));
}

#[test]
fn a_stale_route_of_one_hop_is_replaced_by_a_longer_one() {
    let protocol = aodv(|config| config.selective_refresh = SelectiveRefresh::All);
    let mut net = Net::of(&protocol, "NBC");
    // C was a neighbour when B was five hops from it. Now both are next to D.
    inject(&mut net, 'C', 'N', &reply(node('C'), 7, 0));
    inject(&mut net, 'B', 'N', &reply(node('C'), 7, 5));
    inject(&mut net, 'C', 'N', &reply(node('D'), 3, 1));
    inject(&mut net, 'B', 'N', &reply(node('D'), 3, 1));
    assert_eq!(next_hop(&net, 'N', 'C'), Some(node('C')));
    net.run(3300 * MS);
    assert_eq!(next_hop(&net, 'N', 'C'), Some(node('B')));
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
    let during = net.send("NC");
    net.run(3 * SECOND);

    assert_eq!(net.journey(during), "NA AE EF FC");
    let request = &sent_by(&net, Kind::Request, 'N')[1].packet;
    assert_eq!(request[8], 6, "a ring wider than the old route");
    assert_eq!(request[40..44], [0, 0, 0, 1], "a newer number");
    assert_eq!(next_hop(&net, 'N', 'C'), Some(node('B')));
    let after = net.send("NC");
    assert_eq!(net.journey(after), "NB BC");
    assert_eq!(net.dropped, []);
}

/// A's route to D in the tree of its newest links.
fn newest(net: &Net) -> String {
    let tree = net.routers[0].tree(net.now, Tree::Newest);
    letters(tree.iter().find(|it| it.ends_with(&[node('D')])).unwrap())
}

#[test]
fn a_sources_own_sends_renew_the_links_of_their_route() {
    let protocol = preset("dsr-sd", |config| {
        (config.tree, config.promiscuous) = (Tree::Shortest, false);
        (config.cache_replies, config.gratuitous_errors) = (false, false);
    });
    let mut net = Net::of(&protocol, "ABCD");
    net.send("AD");
    net.run(20 * SECOND);
    // A learns a newer route from D's request, and nothing of the break.
    net.cut("AB");
    net.join("AWXYD");
    net.send("DA");
    net.send("DA");
    net.join("AB");
    net.run(20 * SECOND);
    assert_eq!(newest(&net), "AWXYD");
    let packet = net.send("AD");
    assert_eq!(net.journey(packet), "AB BC CD");
    assert_eq!(newest(&net), "AWXYD", "an error may yet come");
    net.run(SECOND);
    assert_eq!(newest(&net), "ABCD");
}
