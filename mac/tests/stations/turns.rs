//! Turns between stations that hear each other at once. The testbed tries them on slow radios.

use hopbench_mac::{Config, Event, Frame, Mac, Nanos, Scheme, Timing};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::air::{Air, STRONG, US, config, msdu};

fn turns() -> Config {
    let mut config = config(false);
    config.access = Scheme::TURNS;
    config.aggregation = Some(config.usual_aggregation(10 * US));
    config
}

/// The start of each turn that a station takes by itself, up to `end`.
fn run_alone(mac: &mut Mac, end: Nanos) -> Vec<Nanos> {
    let mut starts = Vec::new();
    while let Some(now) = mac.poll_timeout().filter(|&due| due <= end) {
        mac.handle_timeout(now);
        while let Some(event) = mac.poll_event() {
            if let Event::Transmit {
                frame: Frame::Turn { .. },
                ..
            } = event
            {
                starts.push(now);
            }
        }
    }
    starts
}

#[test]
fn an_idle_station_sends_at_once_and_all_it_has_goes_in_that_turn() {
    let mut config = turns();
    config.timing = Timing::usrp();
    let mut air = Air::new(&config, 3);
    for (tag, to) in (0..).zip([Some(1), Some(1), Some(2), Some(1)]) {
        air.macs[0].enqueue(5 * US, msdu(to, tag)).unwrap();
    }
    air.run(|_, _| true);
    assert_eq!(air.sent[0].start, 5 * US);
    let senders: Vec<_> = air.sent.iter().map(|sent| sent.by).collect();
    assert_eq!(senders[..7], [0, 0, 0, 0, 0, 1, 2]);
    assert_eq!([air.received(1), air.received(2)], [vec![0, 1, 3], vec![2]]);
    assert!(
        air.macs
            .iter()
            .all(|mac| mac.is_idle() && mac.held().count() == 0)
    );
}

#[test]
fn a_strangers_carrier_holds_a_turn_back_but_not_for_ever() {
    let start = |carrier_ends: Nanos| {
        let mut mac = Mac::new(0, turns(), 1);
        mac.handle_carrier(1_000 * US, true);
        mac.enqueue(2_000 * US, msdu(None, 0)).unwrap();
        let early = run_alone(&mut mac, carrier_ends);
        mac.handle_carrier(carrier_ends, false);
        [early, run_alone(&mut mac, Nanos::MAX)].concat()[0]
    };
    assert!((20_000 * US..30_000 * US).contains(&start(20_000 * US)));
    assert!((100_000 * US..200_000 * US).contains(&start(1_000_000 * US)));
}

#[test]
fn a_silent_neighbour_costs_four_turns_and_the_rest_can_be_taken_back() {
    let mut mac = Mac::new(0, turns(), 1);
    (0..3).for_each(|tag| mac.enqueue(0, msdu(Some(1), tag)).unwrap());
    let mut attempts = 0;
    let failed = loop {
        match mac.poll_event() {
            Some(Event::Transmit { tag: Some(0), .. }) => attempts += 1,
            Some(Event::Failed(msdu)) => break msdu.tag,
            Some(_) => {}
            None => mac.handle_timeout(mac.poll_timeout().unwrap()),
        }
    };
    let withdrawn: Vec<_> = mac.withdraw(1).iter().map(|msdu| msdu.tag).collect();
    assert_eq!((attempts, failed, withdrawn), (4, 0, vec![1, 2]));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn whatever_is_lost_a_packet_arrives_at_most_once_and_is_never_lost_in_silence(
        lost in prop::collection::vec(prop::bool::weighted(0.3), 1..200),
    ) {
        let mut air = Air::new(&turns(), 3);
        for tag in 0..90 {
            let from = tag % 3;
            air.macs[from as usize].enqueue(0, msdu(Some((from as u16 + 1) % 3), tag)).unwrap();
        }
        let mut losses = lost.iter().cycle();
        air.run(|_, _| !losses.next().unwrap());
        let mut arrived: Vec<_> = (0..3).flat_map(|station| air.received(station)).collect();
        arrived.sort_unstable();
        prop_assert!(arrived.array_windows().all(|[one, next]| one != next));
        for tag in (0..90).filter(|tag| !arrived.contains(tag)) {
            let is_it = |(_, event): &(usize, Event)| matches!(event, Event::Failed(it) if it.tag == u64::from(tag));
            prop_assert!(air.news.iter().any(is_it), "{tag}");
        }
    }

    #[test]
    fn no_header_from_the_air_silences_a_station_for_good(
        headers in prop::collection::vec((1..5u8, 0..15u8, any::<[u8; 4]>(), any::<[[u8; 4]; 3]>()), 1..20),
    ) {
        let mut mac = Mac::new(0, turns(), 1);
        for (time, (from, exponent, nodes, times)) in (0..).zip(headers) {
            let mut psdu = b"\xd0\0\0\0\xff\xff\xff\xff\xff\xff\x02hb\0\0?\x02hb\xff\0\0\0\0\x7f\x02hb\x01".to_vec();
            psdu[15] = from;
            psdu.extend([exponent, 2, 1, 0, 0]);
            for (node, times) in nodes.into_iter().zip(times) {
                psdu.extend([node % 5, 0].into_iter().chain(times));
            }
            psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
            mac.handle_frame(time * 1_000 * US, &Frame::parse(&psdu).unwrap(), STRONG);
            run_alone(&mut mac, time * 1_000 * US);
        }
        mac.enqueue(20_000 * US, msdu(None, 0)).unwrap();
        run_alone(&mut mac, 30_000_000 * US);
        prop_assert_eq!(mac.held().count(), 0);
    }
}
