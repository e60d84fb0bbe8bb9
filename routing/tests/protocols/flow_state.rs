//! DSR's flow state, against RFC 4728's formats and ns-2's rules.

use hopbench_routing::{Dialect, Host, Kind, PacketId, Protocol};

use crate::dsr::preset;
use crate::net::{MS, Net, SECOND, node};

pub(crate) fn with_flows(name: &str) -> Protocol {
    preset(name, |config| config.flow_state = true)
}

/// A flow from A to D whose next packets have no header.
fn established(chains: &str) -> Net {
    let mut net = Net::of(&with_flows("dsr"), chains);
    (0..3).for_each(|_| _ = net.send("AD"));
    net
}

fn has_header(net: &Net, packet: PacketId) -> bool {
    let mut hops = net.sent.iter().filter(|sent| sent.data == Some(packet));
    hops.any(|sent| sent.packet[9] == 48)
}

#[test]
fn the_route_goes_with_the_first_three_packets_and_then_every_five_seconds() {
    let mut net = Net::of(&with_flows("dsr"), "ABCD");
    let packets: Vec<_> = (0..50).map(|_| net.send("AD")).collect();
    assert_eq!(net.delivered, packets);
    assert!(packets.iter().all(|&it| net.journey(it) == "AB BC CD"));
    let adverts: Vec<_> = (0..50).filter(|&i| has_header(&net, packets[i])).collect();
    assert_eq!(adverts, [0, 1, 2, 23, 44]);

    let mut hops = net.sent.iter().filter(|sent| sent.kind == Kind::Data);
    #[rustfmt::skip]
    assert_eq!(hops.nth(1).unwrap().packet[20..44], [
        48, 0x82, 0, 1,
        17, 0, 0, 16, 128, 2, 0, 60, 96, 10, 0, 1, 10, 0, 0, 2, 10, 0, 0, 3,
    ]);
}

#[test]
fn the_rfcs_dialect_and_the_link_map_keep_every_header() {
    for (name, dialect) in [("dsr", Dialect::Rfc), ("dsr-full", Dialect::Ns2)] {
        let protocol = preset(name, |it| (it.flow_state, it.dialect) = (true, dialect));
        let mut net = Net::of(&protocol, "ABCD");
        let packets = [(); 6].map(|()| net.send("AD"));
        assert!(packets.iter().all(|&it| has_header(&net, it)), "{name}");
    }
}

#[test]
fn a_packet_without_its_route_teaches_nothing_and_shortens_nothing() {
    let mut net = established("ABCD");
    net.join("BX AC");
    let packet = net.send("AD");
    assert_eq!(net.journey(packet), "AB BC CD");
    assert!(net.cache('X').is_empty());
    net.run(5 * SECOND);
    net.send("AD");
    assert!(net.cache('X').contains("XBCD"));
    let packet = net.send("AD");
    assert_eq!(net.journey(packet), "AC CD");
}

#[test]
fn a_break_is_reported_along_the_flows_route_and_the_packet_is_salvaged() {
    let mut net = established("ABCD");
    net.join("CED");
    net.cut("CD");
    net.send("ED");
    net.sent.clear();
    let packet = net.send("AD");
    assert_eq!(net.journey(packet), "AB BC CD CE ED");
    assert_eq!(net.senders(Kind::Error), "CB");
    let next = net.send("AD");
    assert_eq!(net.journey(next), "AB BC CE ED");
    assert!(has_header(&net, next));
}

#[test]
fn a_relay_that_has_forgotten_the_flow_salvages_and_is_told_the_route_again() {
    let mut net = established("ABCD");
    let host = Host::new(node('B'), 2 * MS, 9);
    net.routers[1] = with_flows("dsr").router(&host).unwrap();
    let packet = net.send("AD");
    assert!(net.delivered.contains(&packet));
    let error = net.sent.iter().find(|sent| sent.kind == Kind::Error);
    let option = [3, 14, 130, 0, 10, 0, 0, 2, 10, 0, 0, 1, 10, 0, 0, 4];
    assert_eq!(error.unwrap().packet[24..], option);
    let packets = [(); 4].map(|()| net.send("AD"));
    assert_eq!(
        packets.map(|it| has_header(&net, it)),
        [true, true, true, false]
    );
    assert_eq!(net.delivered.len(), 8);
}

#[test]
fn a_source_keeps_its_flows_route_against_one_as_short() {
    for (flow_state, journey) in [(true, "AB BD"), (false, "AC CD")] {
        let protocol = preset("dsr", |config| config.flow_state = flow_state);
        let mut net = Net::of(&protocol, "AXY ABD");
        // The route to Y takes the first place in A's cache, and leaves it to the one through C.
        net.send("AY");
        net.send("AD");
        net.cut("AX");
        net.cut("AB");
        net.join("ACDY");
        net.send("AY");
        net.join("AB");
        let packet = net.send("AD");
        assert_eq!(net.journey(packet), journey);
    }
}
