//! Bursts and block ACKs.

use hopbench_mac::{Aggregation, Config, Event, Frame, Mac, Msdu, NodeId, Place, Timing};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::air::{Air, STRONG, Sent, US, config, msdu};

fn bursting(timing: Timing, rts: bool) -> Config {
    let mut config = config(rts);
    config.timing = timing;
    config.aggregation = Some(Aggregation::new(&timing, 100 * US));
    config.queue_packets = 10_000;
    config
}

/// Station 0 has packets 0, 1 and so on for station 1.
fn loaded(config: &Config, stations: NodeId, packets: u64) -> Air {
    let mut air = Air::new(config, stations);
    for tag in 0..packets {
        air.macs[0].enqueue(0, msdu(Some(1), tag)).unwrap();
    }
    air
}

fn carries(sent: &Sent, tag: u8) -> bool {
    matches!(&sent.frame, Frame::QosData { packet, .. } if packet[0] == tag)
}

fn failed(air: &Air) -> Vec<u64> {
    let tag = |(_, event): &(usize, Event)| match event {
        Event::Failed(msdu) => Some(msdu.tag),
        _ => None,
    };
    air.news.iter().filter_map(tag).collect()
}

#[test]
fn one_block_ack_answers_a_burst_and_every_frame_reserves_the_channel_for_it() {
    for timing in [Timing::wavelan(), Timing::usrp(), Timing::hackrf(8e6)] {
        let config = bursting(timing, true);
        let mut air = loaded(&config, 2, 20);
        air.run(|_, _| true);
        assert!(air.received(1).into_iter().eq(0..20));
        let [_rts, _cts, burst @ .., answer] = &air.sent[..] else {
            panic!("{} frames", air.sent.len())
        };
        assert_eq!(burst.len(), 21);
        let gap = timing.sifs.min(100 * US);
        assert!(burst.windows(2).all(|two| two[1].start == two[0].end + gap));
        assert_eq!(answer.start, burst[20].end + timing.sifs);
        assert!(matches!(
            answer.frame,
            Frame::BlockAck {
                bitmap: 0xf_ffff,
                ..
            }
        ));
        for sent in &air.sent {
            let mut other = Mac::new(2, config.clone(), 0);
            other.handle_frame(sent.end, &sent.frame, STRONG);
            other.enqueue(sent.end, msdu(None, 0)).unwrap();
            assert!(other.poll_timeout().unwrap() >= answer.end + timing.difs());
        }
    }
}

#[test]
fn the_first_frame_lists_the_rest_of_its_burst() {
    for to in [Some(1), None] {
        let mut mac = Mac::new(0, bursting(Timing::usrp(), false), 0);
        (0..3).for_each(|tag| mac.enqueue(0, msdu(to, tag)).unwrap());
        let start = mac.poll_timeout().unwrap();
        mac.handle_timeout(start);
        let Some(Event::Transmit {
            place: Place::First(followers),
            ..
        }) = mac.poll_event()
        else {
            panic!("no burst")
        };
        assert_eq!(followers.len(), 2 + usize::from(to.is_some()));
        for follower in followers {
            assert_eq!(mac.poll_event(), None);
            assert_eq!(mac.poll_timeout(), Some(start + follower.offset));
            mac.handle_timeout(start + follower.offset);
            assert!(matches!(
                mac.poll_event(),
                Some(Event::Transmit { place: Place::Later, frame, rate, .. })
                    if frame == follower.frame && rate == follower.rate
            ));
        }
    }
}

#[test]
fn a_burst_ends_at_its_time_limit_or_with_the_window() {
    // A frame takes 744 µs and its gap 100 µs, and the request 384 µs.
    for (limit_us, frames) in [(0, 1), (8_823, 9), (8_824, 10), (1_000_000, 64)] {
        let mut config = bursting(Timing::usrp(), false);
        config.aggregation.as_mut().unwrap().max_burst = limit_us * US;
        let mut air = loaded(&config, 2, 100);
        air.run(|_, _| true);
        let is_data = |sent: &&Sent| matches!(sent.frame, Frame::QosData { .. });
        assert_eq!(air.sent.iter().take_while(is_data).count(), frames);
        assert!(air.received(1).into_iter().eq(0..100));
    }
}

#[test]
fn only_the_lost_frame_is_sent_again_and_the_later_ones_wait_for_it() {
    let mut air = loaded(&bursting(Timing::usrp(), false), 2, 5);
    air.run(|_, sent| !carries(sent, 2) || sent.frame.is_retry());
    assert_eq!(air.sent.len(), 7 + 3);
    assert_eq!(air.received(1), [0, 1, 2, 3, 4]);
}

#[test]
fn a_packet_that_never_arrives_fails_and_a_bare_request_frees_the_rest() {
    let mut air = loaded(&bursting(Timing::usrp(), false), 2, 3);
    air.run(|_, sent| !carries(sent, 0));
    assert_eq!(air.sent.iter().filter(|sent| carries(sent, 0)).count(), 7);
    assert_eq!((failed(&air), air.received(1)), (vec![0], vec![1, 2]));
    assert!(matches!(
        air.news.last(),
        Some((0, Event::Acknowledged { .. }))
    ));
}

#[test]
fn packets_held_for_a_sender_that_falls_silent_are_listed_and_go_up_in_the_end() {
    let config = bursting(Timing::hackrf(8e6), false);
    let mut air = loaded(&config, 2, 3);
    air.run(|_, _| true);
    let mut mac = Mac::new(1, config, 0);
    for sent in &air.sent[1..4] {
        mac.handle_frame(sent.end, &sent.frame, STRONG);
    }
    assert_eq!(mac.reordering().count(), 2);
    air.macs = vec![mac];
    air.news.clear();
    air.run(|_, _| false);
    assert_eq!(air.received(0), [1, 2]);

    // The packet that was passed over is neither passed up out of order nor acknowledged.
    let late = 1_000_000_000 * US;
    for sent in [air.sent[0].clone(), air.sent[3].clone()] {
        air.macs[0].handle_frame(late, &sent.frame, STRONG);
    }
    air.run(|_, _| false);
    assert_eq!(air.received(0), [1, 2]);
    assert!(matches!(
        air.sent.last().unwrap().frame,
        Frame::BlockAck { bitmap: 0, .. }
    ));
}

#[test]
fn after_a_break_the_rest_of_the_burst_can_be_taken_back_in_order() {
    let mut mac = Mac::new(0, bursting(Timing::usrp(), false), 0);
    (0..70).for_each(|tag| mac.enqueue(0, msdu(Some(1), tag)).unwrap());
    while !std::iter::from_fn(|| mac.poll_event()).any(|event| matches!(event, Event::Failed(_))) {
        mac.handle_timeout(mac.poll_timeout().unwrap());
    }
    assert!(mac.withdraw(1).iter().map(|msdu| msdu.tag).eq(1..70));
    mac.handle_timeout(mac.poll_timeout().unwrap());
    assert!(mac.poll_event().is_none() && mac.is_idle());
}

#[test]
fn a_restarted_sender_that_reuses_its_numbers_loses_nothing() {
    let config = bursting(Timing::usrp(), false);
    let mut air = loaded(&config, 2, 3);
    air.run(|_, _| true);
    let now = air.sent.last().unwrap().end;
    air.macs[0] = Mac::new(0, config, 0);
    (3..6).for_each(|tag| air.macs[0].enqueue(now, msdu(Some(1), tag)).unwrap());
    air.run(|_, sent| !carries(sent, 3) || sent.frame.is_retry());
    let mut received = air.received(1);
    received.sort_unstable();
    assert_eq!(received, [0, 1, 2, 3, 4, 5]);
}

#[test]
fn a_lossy_link_does_not_keep_the_station_from_other_neighbours() {
    let mut air = loaded(&bursting(Timing::hackrf(8e6), false), 3, 10);
    air.macs[0].enqueue(0, msdu(Some(2), 255)).unwrap();
    (10..250).for_each(|tag| air.macs[0].enqueue(0, msdu(Some(1), tag)).unwrap());
    air.run(|_, sent| !matches!(sent.frame, Frame::QosData { retry: false, sequence, .. } if sequence % 3 == 0));
    let place = |tag| air.sent.iter().position(|sent| carries(sent, tag));
    assert!(place(255).unwrap() < place(64).unwrap());
}

#[test]
fn a_promiscuous_station_overhears_each_packet_once() {
    let mut config = bursting(Timing::usrp(), false);
    config.promiscuous = true;
    let mut air = loaded(&config, 3, 3);
    air.run(|station, sent| station != 1 || !carries(sent, 1) || sent.frame.is_retry());
    assert_eq!(air.received(2), [0, 1, 2]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    /// Three stations send to each other, some until their sequence numbers have gone round.
    #[test]
    fn under_loss_each_packet_arrives_once_and_in_order_or_is_reported(
        seed: u64,
        loss in 0.0..0.7f64,
        outages in prop_oneof![Just(0.0), 0.0..0.01f64],
        rts: bool,
        timing in prop::sample::select(vec![Timing::wavelan(), Timing::usrp(), Timing::hackrf(8e6)]),
        packets in prop_oneof![9 => 1..600u64, 1 => Just(27_000)],
    ) {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut air = Air::new(&bursting(timing, rts), 3);
        let mut ends = Vec::new();
        for tag in 0..packets {
            let from = rng.random_range(0..3);
            let to = (from + rng.random_range(1..3)) % 3;
            let mut packet = tag.to_le_bytes().to_vec();
            packet.resize(rng.random_range(8..300), 0);
            let msdu = Msdu { packet: packet.into(), ..msdu(Some(to as NodeId), tag) };
            air.macs[from].enqueue(0, msdu).unwrap();
            ends.push((from, to));
        }
        let mut deaf_frames = [0u32; 3];
        air.run(|station, _| {
            let left = &mut deaf_frames[station];
            *left = if rng.random_bool(outages) { rng.random_range(0..200) } else { left.saturating_sub(1) };
            *left == 0 && !rng.random_bool(loss)
        });

        let mut accounted = vec![false; ends.len()];
        let mut newest = [[None; 3]; 3];
        for (at, event) in &air.news {
            if let Event::Received { from, packet, .. } = event {
                let (from, tag) = (usize::from(*from), u64::from_le_bytes(*packet.first_chunk().unwrap()));
                prop_assert_eq!(ends[tag as usize], (from, *at));
                prop_assert!(newest[from][*at].replace(tag) < Some(tag), "{} is late or a copy", tag);
                accounted[tag as usize] = true;
            }
        }
        let failures = failed(&air);
        prop_assert!(loss > 0.03 || outages > 0.0 || failures.is_empty());
        failures.into_iter().for_each(|tag| accounted[tag as usize] = true);
        prop_assert_eq!(accounted.iter().position(|seen| !seen), None);
        prop_assert!(air.macs.iter().all(|mac| mac.held().count() + mac.reordering().count() == 0));
    }
}
