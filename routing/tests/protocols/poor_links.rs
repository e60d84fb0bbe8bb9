//! AODV and CHAMP in the RFC's dialect, on links that are faint or work one way.

use hopbench_routing::aodv::LinkSensing;
use hopbench_routing::{Dialect, Kind, Protocol, ProtocolConfig, aodv, champ};

use crate::net::{MS, Net, SECOND, node, nodes};

/// Below the level that carries data, and between that and a good one.
const FAINT_DB: f32 = 4.0;
const WEAK_DB: f32 = 8.0;

fn aodv(link_sensing: LinkSensing) -> Protocol {
    let mut config = aodv::Config::default().with_rfc_defaults();
    (config.dialect, config.link_sensing) = (Dialect::Rfc, link_sensing);
    Protocol::Aodv(config)
}

fn champ() -> Protocol {
    let mut config = champ::Config::default().with_rfc_defaults();
    config.dialect = Dialect::Rfc;
    Protocol::Champ(config)
}

fn each(chains: &str) -> [Net; 3] {
    let [feedback, hello] = [LinkSensing::Feedback, LinkSensing::Hello].map(aodv);
    [feedback, hello, champ()].map(|protocol| Net::of(&protocol, chains))
}

/// Each link carries frames from its first node to its second alone.
fn make_one_way(net: &mut Net, links: &str) {
    let back = links.split(' ').map(nodes).map(|ends| [ends[1], ends[0]]);
    net.deaf.extend(back);
}

#[test]
fn a_poor_shortcut_is_not_used_in_either_direction() {
    for snr_db in [FAINT_DB, WEAK_DB] {
        for mut net in each("ABC CD") {
            net.set_link(node('A'), node('C'), Some(snr_db));
            for _ in 0..20 {
                let packets = ["AC", "CA", "AD"].map(|ends| net.send(ends));
                let journeys = packets.map(|packet| net.journey(packet));
                assert_eq!(journeys, ["AB BC", "CB BA", "AB BC CD"]);
            }
        }
    }
}

#[test]
fn a_faint_link_loses_to_a_route_beyond_the_first_ring() {
    for mut net in each("ABCDEFGHI") {
        net.set_link(node('A'), node('I'), Some(FAINT_DB));
        let packet = net.send("AI");
        net.run(3 * SECOND);
        assert_eq!(net.journey(packet), "AB BC CD DE EF FG GH HI");
    }
}

#[test]
fn a_poor_link_is_used_if_there_is_no_other() {
    for snr_db in [FAINT_DB, WEAK_DB] {
        for mut net in each("AB") {
            net.set_link(node('B'), node('C'), Some(snr_db));
            let packet = net.send("AC");
            net.run(3 * SECOND);
            assert_eq!(net.delivered, [packet]);
        }
    }
}

#[test]
fn discovery_finds_the_way_round_one_way_links() {
    for (chains, one_way, journey) in [
        ("ABZ ACB", "AB", "AC CB BZ"),
        ("AZ ABZ", "AZ", "AB BZ"),
        ("ABCZ ADB BEC", "AB BC", "AD DB BE EC CZ"),
        // CHAMP's reply from D is for two nodes, and neither hears it.
        ("ABDZ ACD AEFD", "BD CD", "AE EF FD DZ"),
    ] {
        for mut net in each(chains) {
            make_one_way(&mut net, one_way);
            let packet = net.send("AZ");
            net.run(20 * SECOND);
            assert_eq!(net.journey(packet), journey);
        }
    }
}

#[test]
fn hearing_a_neighbour_does_not_keep_data_on_a_link_that_leads_only_from_it() {
    for mut net in each("AB ACB") {
        make_one_way(&mut net, "BA");
        for _ in 0..80 {
            net.send("BA");
            net.send("AB");
        }
        assert!(net.delivered.len() >= 150, "{:?}", net.dropped);
    }
}

#[test]
fn a_neighbour_is_ignored_after_lost_replies_until_it_acknowledges_a_packet() {
    // AODV blacklists at the first, and CHAMP at the second.
    for (mut net, replies) in each("AB").into_iter().zip(["B", "B", "BB"]) {
        make_one_way(&mut net, "AB");
        let packet = net.send("AB");
        net.run(7 * SECOND);
        assert_eq!(net.senders(Kind::Reply), replies);
        net.deaf.clear();
        net.call(1, |router, now| router.handle_acknowledged(now, 0, 25.0));
        net.run(8 * SECOND);
        assert_eq!(net.delivered, [packet]);
    }
}

#[test]
fn champ_soon_repeats_the_first_request_for_a_lost_route_unless_replies_were_slow() {
    for (snr_db, delivered) in [(25.0, 2), (FAINT_DB, 1)] {
        let mut net = Net::of(&champ(), "AB");
        net.set_link(node('A'), node('B'), Some(snr_db));
        net.send("AB");
        net.cut("AB");
        net.offer(0, 1);
        net.run(50 * MS);
        net.join("AB");
        net.run(300 * MS);
        assert_eq!(net.delivered.len(), delivered);
    }
}
