//! The add-ons of `dsr-full`, and the tree cache.

use hopbench_routing::{Attempt, Kind, LinkState, Protocol, Reception, Report, dsr};

use crate::dsr::preset;
use crate::net::{MS, Net, node, nodes};
use crate::stale_marking::monitor;

fn full() -> Protocol {
    preset("dsr-full", |_| {})
}

fn fade(net: &mut Net, link: &str, snr_db: f32) {
    net.set_link(nodes(link)[0], nodes(link)[1], Some(snr_db));
}

#[test]
fn a_node_two_hops_above_the_break_sends_its_copy_another_way() {
    let plain = preset("dsr", |config| config.data_cache_packets = 5);
    for protocol in [
        plain,
        preset("dsr-full", |config| config.congestion_retries = 0),
    ] {
        let mut net = Net::of(&protocol, "ABCDE");
        net.send("AE");
        net.join("XYZE");
        net.send("XE");
        net.join("BX");
        net.send("XE");
        net.cut("DE");
        let packet = net.send("AE");
        assert_eq!(net.journey(packet), "AB BC CD DE BX XY YZ ZE");
        assert!(net.reports.contains(&(
            node('B'),
            Report::Salvaged {
                packet,
                cached_copy: true
            }
        )));
        assert!(net.delivered.contains(&packet));
    }
}

#[test]
fn a_fading_link_is_bypassed_before_it_breaks_unless_that_is_off() {
    for preempt in [true, false] {
        let mut net = Net::of(
            &preset("dsr-full", |config| config.preempt = preempt),
            "ABCD",
        );
        net.send("AD");
        net.join("BXC");
        for step in 0..20 {
            fade(&mut net, "BC", 12.0 - 0.3 * step as f32);
            if step == 8 {
                monitor(&mut net, "BC", LinkState::Weak);
            }
            net.send("AD");
        }
        let packet = net.send("AD");
        assert_eq!(
            net.journey(packet),
            if preempt { "AB BX XC CD" } else { "AB BC CD" }
        );
        assert_eq!(net.delivered.len(), 22);
        assert_eq!(net.cache('A').contains("ABXCD"), preempt);
    }
}

#[test]
fn a_weak_link_that_holds_steady_is_kept() {
    let mut net = Net::of(&full(), "ABC");
    fade(&mut net, "BC", 8.0);
    net.send("AC");
    monitor(&mut net, "BC", LinkState::Weak);
    net.sent.clear();
    for _ in 0..40 {
        net.send("AC");
    }
    assert!(net.sent.iter().all(|sent| sent.kind == Kind::Data));
    assert_eq!(net.delivered.len(), 41);
}

#[test]
fn a_strong_neighbour_that_misses_one_packet_is_not_a_break() {
    for (retries, errors) in [(2, false), (0, true)] {
        let mut net = Net::of(
            &preset("dsr-full", |config| config.congestion_retries = retries),
            "ABC",
        );
        net.send("AC");
        net.sent.clear();
        net.cut("BC");
        let packet = net.offer(node('A'), node('C'));
        net.run(5 * MS);
        net.join("BC");
        net.run(2000 * MS);
        assert!(net.delivered.contains(&packet));
        assert_eq!(net.sent.iter().any(|sent| sent.kind != Kind::Data), errors);
    }
}

#[test]
fn a_link_that_works_one_way_only_is_not_tried_for_ever() {
    let mut net = Net::of(&full(), "ABCD BXYC");
    net.send("AD");
    net.deaf.push([node('B'), node('C')]);
    let packets: Vec<_> = (0..40).map(|_| net.send("AD")).collect();
    assert!(packets.iter().all(|packet| net.delivered.contains(packet)));
    assert!(
        packets
            .iter()
            .filter(|&&packet| net.journey(packet).contains("BC"))
            .count()
            < 10
    );
}

#[test]
fn damping_keeps_a_crowd_from_all_repeating_a_request() {
    let crowd = "BCDEFGHIJKLM";
    let requests = [false, true].map(|damping| {
        let mut net = Net::of(&preset("dsr-full", |config| config.damping = damping), "YZ");
        for one in crowd.chars() {
            crowd
                .chars()
                .chain("AY".chars())
                .filter(|&other| other != one)
                .for_each(|other| net.join(&format!("{one}{other}")));
        }
        let packet = net.send("AZ");
        assert!(net.delivered.contains(&packet));
        net.senders(Kind::Request).len()
    });
    assert!(requests[0] == 15 && requests[1] <= 8, "{requests:?}");
}

/// Rajendran's figures 3 and 4: a newer route to E shows a shorter way to D.
#[test]
fn a_tree_cache_joins_the_links_of_different_routes() {
    for (cache, journey) in [
        (dsr::Cache::Path, "NA AC CD DF"),
        (dsr::Cache::Tree, "NB BD DF"),
    ] {
        let mut net = Net::of(
            &preset("dsr", |config| {
                config.cache = cache;
                config.promiscuous = false;
            }),
            "NACDF",
        );
        net.send("NF");
        net.join("NBDE");
        net.cut("NA");
        net.send("NE");
        net.join("NA");
        let packet = net.send("NF");
        assert_eq!(net.journey(packet), journey);
    }
}

#[test]
fn a_relay_passes_a_packet_on_once_although_it_comes_twice() {
    let mut net = Net::of(&full(), "ABCD");
    let packet = net.send("AD");
    let first = net.sent.iter().find(|sent| sent.data == Some(packet));
    let again = Reception::new(node('A'), node('B'), first.unwrap().packet.clone(), 30.0);
    net.call(node('B'), |router, now| router.handle_packet(now, &again));
    net.run(100 * MS);
    assert_eq!(net.journey(packet), "AB BC CD");
}

#[test]
fn a_relay_that_has_a_way_round_as_short_sends_no_notice_and_the_source_still_learns() {
    let mut net = Net::of(&full(), "ABCDE");
    net.send("AE");
    net.join("CXE");
    net.send("XE");
    net.send("XC");
    net.cut("CD");
    net.sent.clear();
    let packets: Vec<_> = (0..4).map(|_| net.send("AE")).collect();
    assert!(packets.iter().all(|packet| net.delivered.contains(packet)));
    let mut errors = net.sent.iter().filter(|sent| sent.kind == Kind::Error);
    assert!(errors.all(|sent| !nodes("AB").contains(&sent.to)));
    let chosen = net
        .reports
        .iter()
        .rev()
        .find_map(|(_, report)| match report {
            Report::RouteChosen { route, .. } => Some(route),
            _ => None,
        });
    assert_eq!(chosen, Some(&nodes("ABCXE")));
}

#[test]
fn a_source_drops_some_packets_while_a_queue_ahead_is_long_unless_that_is_off() {
    for backpressure in [true, false] {
        let protocol = preset("dsr-full", |config| config.backpressure = backpressure);
        let mut net = Net::of(&protocol, "ABCD");
        for _ in 0..100 {
            let attempt = Attempt::new(node('D'), false, 40);
            net.call(node('C'), |router, now| {
                router.handle_attempt(now, &attempt)
            });
            net.send("AD");
        }
        let (dropped, expected) = (net.dropped.len(), if backpressure { 55..85 } else { 0..1 });
        assert!(expected.contains(&dropped), "{dropped}");
        assert_eq!(net.delivered.len() + dropped, 100);
        net.run(2000 * MS);
        let packet = net.send("AD");
        assert!(net.delivered.contains(&packet));
    }
}

#[test]
fn a_source_that_missed_the_notice_is_told_again() {
    let mut net = Net::of(&full(), "ABCD");
    net.send("AD");
    net.cut("CD");
    net.deaf.push([node('B'), node('A')]);
    net.send("AD");
    net.deaf.clear();
    net.join("AXYZD");
    let packets: Vec<_> = (0..12).map(|_| net.send("AD")).collect();
    assert!(packets[8..].iter().all(|it| net.delivered.contains(it)));
}
