//! The cache table and the distributed cache update, against the examples of Yu and Kedem.

use std::collections::BTreeSet;

use hopbench_routing::{CachedRoute, Kind, NodeId, Protocol, Report};
use rand::seq::IndexedRandom;

use crate::dsr::preset;
use crate::net::{MS, Net, SECOND, letters, node, nodes};
use crate::properties::{pair, random_net};

fn update() -> Protocol {
    preset("dsr-update", |_| {})
}

/// Without the routes that are kept beside the table, of which nobody else knows.
fn entries(net: &Net, id: NodeId) -> Vec<CachedRoute> {
    let mut routes = net.routers[usize::from(id)].routes(net.now);
    routes.retain(|route| route.fields[0].0 == "SourceDestination");
    routes
}

/// The routes in the tables of several nodes.
fn tables(net: &Net, names: &str) -> String {
    let rows = nodes(names).into_iter().flat_map(|id| entries(net, id));
    let routes: Vec<_> = rows.map(|row| letters(&row.nodes)).collect();
    routes.join(" ")
}

/// A node's table as the paper prints it: route, source and destination, packets, reply records.
fn table(net: &Net, letter: char) -> Vec<String> {
    let spell = |numbers: &str| {
        letters(
            &numbers
                .split('-')
                .map(|n| n.parse().unwrap())
                .collect::<Vec<_>>(),
        )
    };
    let record = |text: &str| text.split(" <- ").map(spell).collect::<Vec<_>>().join("<");
    let routes = entries(net, node(letter));
    let row = |route: &CachedRoute| {
        let [ends, packets, records] = [0, 1, 2].map(|i| route.fields[i].1.as_str());
        let mut words = vec![letters(&route.nodes), spell(ends), packets.into()];
        words.extend(
            records
                .split(", ")
                .filter(|text| !text.is_empty())
                .map(record),
        );
        words.join(" ")
    };
    routes.iter().map(row).collect()
}

/// Runs until a node sends a packet of some kind and its receiver has dealt with it.
fn run_until(net: &mut Net, kind: Kind, from: char) {
    let before = net.sent.len();
    while net.sent[before..]
        .iter()
        .all(|sent| (sent.kind, sent.from) != (kind, node(from)))
    {
        assert!(net.step(net.now + SECOND));
    }
}

/// A discovery that no data follows, which leaves the route pre-active. The packet that caused it
/// is pushed out of a send buffer of one by a packet for nobody.
fn discover(net: &mut Net, ends: &str) {
    net.offer(nodes(ends)[0], nodes(ends)[1]);
    while !net.reports.iter().any(|(id, report)| {
        *id == nodes(ends)[0] && matches!(report, Report::Requested { ttl: 255, .. })
    }) {
        assert!(net.step(net.now + SECOND));
    }
    net.offer(nodes(ends)[0], node('Z'));
    net.run(250 * MS);
}

/// Who told whom, in order.
fn notifications(net: &Net) -> Vec<String> {
    let told = net.reports.iter().filter_map(|(id, report)| match report {
        Report::Notified { node, .. } => Some(letters(&[*id, *node])),
        _ => None,
    });
    told.collect()
}

/// The network of figure 1, in which flow 1 has sent two packets along ABCDE.
fn figure_1() -> Net {
    let mut net = Net::of(
        &preset("dsr-update", |config| config.send_buffer_packets = 1),
        "ABCDE",
    );
    net.send("AE");
    net.send("AE");
    net
}

#[test]
fn section_3_4_the_first_packets_complete_the_route() {
    let mut net = Net::of(&update(), "ABCDE");
    net.offer(node('A'), node('E'));
    run_until(&mut net, Kind::Reply, 'D');
    assert_eq!(table(&net, 'C'), ["CDE AE 0 B<CDE"]);
    run_until(&mut net, Kind::Reply, 'B');
    assert_eq!(table(&net, 'A'), ["ABCDE AE 0"]);
    net.run(250 * MS);
    for letter in "ABCDE".chars() {
        assert_eq!(table(&net, letter), ["ABCDE AE 1"]);
    }
    net.send("AE");
    assert_eq!(table(&net, 'C'), ["ABCDE AE 2"]);
}

#[test]
fn section_3_4_replies_from_the_cache_are_recorded() {
    let mut net = figure_1();
    net.join("FGC");
    discover(&mut net, "FE");
    assert_eq!(table(&net, 'C'), ["ABCDE AE 2 G<CDE"]);
    assert_eq!(table(&net, 'G'), ["GCDE FE 0 F<GCDE"]);
    assert_eq!(table(&net, 'F'), ["FGCDE FE 0"]);

    net.join("HIC");
    discover(&mut net, "HA");
    assert_eq!(table(&net, 'C'), ["ABCDE AE 2 G<CDE I<CBA"]);

    net.send("FE");
    assert_eq!(table(&net, 'D'), ["ABCDE AE 2", "FGCDE FE 1"]);
    assert_eq!(table(&net, 'C'), ["ABCDE AE 2 I<CBA", "FGCDE FE 1"]);

    net.send("FE");
    net.join("JKF");
    discover(&mut net, "JD");
    assert_eq!(table(&net, 'F'), ["FGCDE FE 2 K<FGCD"]);
    assert_eq!(table(&net, 'K'), ["KFGCD JD 0 J<KFGCD"]);
    assert_eq!(table(&net, 'J'), ["JKFGCD JD 0"]);
}

#[test]
fn scenario_1_a_pre_active_route_is_cleaned_upstream_only() {
    let mut net = Net::of(
        &preset("dsr-update", |config| config.send_buffer_packets = 1),
        "ABCDE",
    );
    discover(&mut net, "AE");
    assert_eq!(table(&net, 'C'), ["CDE AE 0 B<CDE"]);
    net.cut("CD");
    net.send("CD");
    assert_eq!(notifications(&net), ["CB", "BA"]);
    assert_eq!(tables(&net, "ABCD"), "ABC BC DE");
}

#[test]
fn scenario_1_an_active_route_is_cleaned_on_both_sides_if_the_far_side_can_be_reached() {
    for (detour, told) in [
        (true, &["CB", "CE", "BA", "ED"][..]),
        (false, &["CB", "BA"]),
    ] {
        let mut net = Net::of(&update(), "ABCDE");
        net.send("AE");
        net.send("AE");
        if detour {
            net.join("CXEY");
            net.cut("DE");
            net.send("CY");
            net.join("DE");
        }
        net.cut("CD");
        net.send("AE");
        assert_eq!(notifications(&net), told);
        assert_eq!(net.cache('D').contains("ABCDE"), !detour);
    }
}

#[test]
fn scenario_2_the_news_follows_the_reply_records() {
    let mut net = figure_1();
    net.join("FGC");
    discover(&mut net, "FE");
    net.join("JKF");
    discover(&mut net, "JD");
    let rows = [
        "ABCDE AE 2 G<CDE",
        "GCDE FE 0 F<GCDE",
        "FGCDE FE 0 K<FGCD",
        "KFGCD JD 0 J<KFGCD",
        "JKFGCD JD 0",
    ];
    assert_eq!(
        "CGFKJ"
            .chars()
            .flat_map(|letter| table(&net, letter))
            .collect::<Vec<_>>(),
        rows
    );
    net.cut("CD");
    net.send("AE");
    assert_eq!(notifications(&net), ["CB", "CG", "BA", "GF", "FK", "KJ"]);
    assert_eq!(tables(&net, "ABCGFKJ"), "ABC ABC ABC GC FGC KFGC JKFGC");
}

#[test]
fn scenario_3_flows_in_both_directions_are_told() {
    let mut net = figure_1();
    net.join("HIC");
    net.send("HA");
    net.send("HA");
    assert_eq!(table(&net, 'C'), ["ABCDE AE 2", "HICBA HA 2"]);
    net.cut("CB");
    net.send("HA");
    assert_eq!(notifications(&net), ["CD", "CI", "DE", "IH"]);
    assert_eq!(tables(&net, "CDEIH"), "CDE HIC CDE CDE HIC HIC");
}

#[test]
fn the_negative_cache_keeps_out_a_route_that_is_still_in_flight() {
    for (links, polluted) in [(5, false), (0, true)] {
        let mut net = Net::of(
            &preset("dsr-update", |config| config.negative_cache_links = links),
            "ABCDE",
        );
        net.send("AE");
        net.cut("DE");
        // The second packet leaves before the news of the first one's loss reaches A.
        net.offer(node('A'), node('E'));
        run_until(&mut net, Kind::Error, 'D');
        net.offer(node('A'), node('E'));
        run_until(&mut net, Kind::Data, 'B');
        assert_eq!(net.cache('C').contains("ABCDE"), polluted);
    }
}

#[test]
fn overheard_routes_are_used_but_never_offered_and_an_overheard_error_purges_them() {
    let mut net = Net::of(
        &preset("dsr-update", |config| config.promiscuous = true),
        "ABCD",
    );
    net.send("AD");
    net.join("EB");
    net.send("AD");
    assert_eq!(net.cache('E'), ["EBCD".into()].into());
    net.join("FE");
    net.sent.clear();
    discover(&mut net, "FD");
    assert_eq!(net.senders(Kind::Reply), "BE");
    net.join("GB");
    net.send("AD");
    assert!(net.cache('G').contains("GBCD"));
    net.cut("CD");
    net.send("AD");
    assert!(net.cache('G').iter().all(|route| !route.contains("CD")));
}

/// The promise: every node that holds the link and lies on the detector's side of it is told.
#[test]
fn a_break_reaches_every_cache_on_the_near_side() {
    let mut notified = 0;
    for seed in 0..60 {
        let (mut net, mut rng) = random_net(&update(), seed);
        for _ in 0..25 {
            let (source, destination) = pair(&mut rng);
            net.offer(source, destination);
            net.run(300 * MS);
        }
        let used: Vec<_> = net
            .sent
            .iter()
            .filter(|sent| sent.kind == Kind::Data)
            .cloned()
            .collect();
        let (from, to) = used
            .choose(&mut rng)
            .map(|sent| (sent.from, sent.to))
            .unwrap();
        let holders = |net: &Net| -> BTreeSet<NodeId> {
            let holds = |id: NodeId, route: &[NodeId]| {
                let at = |node| route.iter().position(|&other| other == node);
                matches!((at(id), at(from), at(to)), (Some(id), Some(from), Some(to))
                    if from.abs_diff(to) == 1 && id.abs_diff(from) < id.abs_diff(to))
            };
            (0..net.routers.len() as NodeId)
                .filter(|&id| entries(net, id).iter().any(|row| holds(id, &row.nodes)))
                .collect()
        };
        notified += holders(&net).len();
        net.set_link(from, to, None);
        net.offer(from, to);
        // Long enough for the news to spread, and too short for a new discovery.
        net.run(30 * MS);
        assert_eq!(holders(&net), [].into(), "seed {seed}");
    }
    assert!(notified > 200);
}

#[test]
fn what_is_left_of_a_cut_route_needs_no_discovery() {
    let mut net = figure_1();
    net.cut("DE");
    net.send("AE");
    let packet = net.offer(node('A'), node('D'));
    net.run(10 * MS);
    assert!(net.delivered.contains(&packet));
}

#[test]
fn a_request_is_not_answered_with_the_link_that_it_reports_broken() {
    let protocol = preset("dsr-update", |config| config.gratuitous_errors = true);
    let mut net = Net::of(&protocol, "ABC");
    net.send("AC");
    // X learns the route beyond A from the far side of the link, where no update can reach it.
    net.join("XB");
    net.send("XC");
    net.cut("XB");
    net.join("XA");
    net.cut("BC");
    net.sent.clear();
    net.send("AC");
    net.send("AC");
    assert!(tables(&net, "X").contains("XBC") && net.senders(Kind::Request).contains('X'));
    assert_eq!(net.senders(Kind::Reply), "");
}

#[test]
fn a_relay_learns_the_routes_of_the_messages_that_it_passes_on() {
    let mut net = Net::of(
        &preset("dsr-update", |config| config.send_buffer_packets = 1),
        "ABCDE",
    );
    discover(&mut net, "AE");
    // The reply's own way, back to A, is in no table.
    assert_eq!(tables(&net, "C"), "CDE");
    let packet = net.offer(node('C'), node('A'));
    net.run(5 * MS);
    assert!(net.delivered.contains(&packet));
}

#[test]
fn a_reply_that_the_negative_cache_refuses_does_not_end_the_backoff() {
    let protocol = preset("dsr-update", |config| config.negative_cache_s = 30.0);
    let mut net = Net::of(&protocol, "AB");
    net.send("AB");
    net.cut("AB");
    net.offer(node('A'), node('B'));
    net.run(5 * MS);
    net.join("AB");
    net.run(15 * SECOND);
    let is_flood =
        |(_, report): &&(_, Report)| matches!(report, Report::Requested { ttl: 255, .. });
    // After 0, 0.5, 1.5, 3.5 and 7.5 s.
    assert_eq!(net.reports.iter().filter(is_flood).count(), 5);
}
