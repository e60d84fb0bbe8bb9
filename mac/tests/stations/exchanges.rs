//! One packet at a time.

use hopbench_mac::{Event, Frame, Level, LinkState, Mac, Msdu, Priority, Rejected, Timing};

use crate::air::{Air, STRONG, Sent, US, config, msdu};

#[test]
fn a_four_way_exchange_has_sifs_gaps_and_durations_that_reach_its_end() {
    let mut air = Air::new(&config(true), 2);
    air.macs[0].enqueue(0, msdu(Some(1), 9)).unwrap();
    air.run(|_, _| true);
    let [rts, cts, data, ack] = &air.sent[..] else {
        panic!("{} frames", air.sent.len())
    };
    for pair in air.sent.windows(2) {
        assert_eq!(pair[1].start - pair[0].end, 10 * US);
    }
    let left = |sent: &Sent| ((ack.end - sent.end) / US) as u16;
    assert_eq!(
        rts.frame,
        Frame::Rts {
            duration: left(rts),
            to: 1,
            from: 0
        }
    );
    assert_eq!(
        cts.frame,
        Frame::Cts {
            duration: left(cts),
            to: 0
        }
    );
    assert!(
        matches!(data.frame, Frame::Data { duration, retry: false, .. } if duration == left(data))
    );
    assert_eq!(air.received(1), [9]);
    assert_eq!(air.macs[0].held().count(), 0);
}

#[test]
fn a_lost_ack_causes_a_retry_that_is_acknowledged_but_not_passed_up() {
    let mut air = Air::new(&config(false), 2);
    air.macs[0].enqueue(0, msdu(Some(1), 1)).unwrap();
    air.macs[0].enqueue(0, msdu(Some(1), 2)).unwrap();
    let mut lose = true;
    air.run(|_, sent| !(sent.by == 1 && std::mem::take(&mut lose)));
    assert_eq!(air.sent.len(), 6);
    assert!(matches!(air.sent[2].frame, Frame::Data { retry: true, .. }));
    assert_eq!(air.received(1), [1, 2]);
}

#[test]
fn silence_breaks_the_link_after_seven_attempts_with_a_doubling_window() {
    let mut longest_wait = [0; 7];
    for seed in 0..200 {
        let mut air = Air::new(&config(false), 1);
        air.macs[0] = Mac::new(0, config(false), seed);
        air.macs[0].enqueue(0, msdu(Some(1), 1)).unwrap();
        air.run(|_, _| false);
        assert_eq!(air.sent.len(), 7);
        let mut gave_up = 0;
        for (longest, sent) in longest_wait.iter_mut().zip(&air.sent) {
            *longest = (sent.start - gave_up - 50 * US).max(*longest);
            gave_up = sent.end + 318 * US;
        }
        let [(_, Event::Link(link)), (_, Event::Failed(failed))] = &air.news[..] else {
            panic!("{:?}", air.news)
        };
        assert_eq!(
            (link.neighbor, link.state, failed.tag),
            (1, LinkState::Broken, 1)
        );
    }
    for (longest, window) in longest_wait
        .into_iter()
        .zip([31, 63, 127, 255, 511, 1023, 1023])
    {
        assert!(
            (window * 9 / 10..=window).contains(&(longest / (20 * US))),
            "{longest} ns in {window} slots"
        );
    }
}

#[test]
fn data_after_a_cts_gets_four_attempts() {
    let mut air = Air::new(&config(true), 2);
    air.macs[0].enqueue(0, msdu(Some(1), 1)).unwrap();
    air.run(|_, sent| !matches!(sent.frame, Frame::Data { .. }));
    assert_eq!(
        air.sent
            .iter()
            .filter(|sent| matches!(sent.frame, Frame::Data { .. }))
            .count(),
        4
    );
    assert!(matches!(air.news.last(), Some((0, Event::Failed(_)))));
}

#[test]
fn an_overheard_cts_silences_a_station_for_the_whole_exchange_under_any_profile() {
    for timing in [Timing::wavelan(), Timing::usrp(), Timing::hackrf(2e6)] {
        let mut config = config(true);
        config.timing = timing;
        let mut pair = Air::new(&config, 2);
        pair.macs[0].enqueue(0, msdu(Some(1), 1)).unwrap();
        pair.run(|_, _| true);
        let (cts, ack) = (&pair.sent[1], &pair.sent[3]);

        let mut hidden = Mac::new(2, config, 0);
        hidden.handle_frame(cts.end, &cts.frame, STRONG);
        hidden.enqueue(cts.end, msdu(None, 2)).unwrap();
        assert!(hidden.poll_timeout().unwrap() >= ack.end + timing.difs());
    }
}

#[test]
fn an_rts_goes_unanswered_while_the_nav_is_set() {
    let mut mac = Mac::new(1, config(true), 0);
    mac.handle_frame(
        0,
        &Frame::Cts {
            duration: 1000,
            to: 5,
        },
        STRONG,
    );
    let rts = Frame::Rts {
        duration: 2000,
        to: 1,
        from: 0,
    };
    mac.handle_frame(900 * US, &rts, STRONG);
    assert_eq!(mac.poll_timeout(), None);
    mac.handle_frame(1500 * US, &rts, STRONG);
    assert_eq!(mac.poll_timeout(), Some(1510 * US));
}

#[test]
fn only_strict_deferral_refuses_an_rts_just_after_an_undecoded_frame() {
    for strict in [false, true] {
        let mut config = config(true);
        config.strict_deferral = strict;
        let mut mac = Mac::new(1, config, 0);
        mac.handle_garbled(0);
        mac.handle_frame(
            360 * US,
            &Frame::Rts {
                duration: 2000,
                to: 1,
                from: 0,
            },
            STRONG,
        );
        assert_eq!(mac.poll_timeout().is_none(), strict);
    }
}

#[test]
fn control_packets_overtake_a_full_data_queue() {
    let mut config = config(false);
    config.queue_packets = 2;
    let mut air = Air::new(&config, 2);
    let mac = &mut air.macs[0];
    mac.enqueue(0, msdu(Some(1), 1)).unwrap();
    mac.enqueue(0, msdu(Some(1), 2)).unwrap();
    assert_eq!(mac.enqueue(0, msdu(Some(1), 3)), Err(Rejected::QueueFull));
    assert_eq!(
        mac.enqueue(
            0,
            Msdu {
                packet: vec![0; 2311].into(),
                ..msdu(None, 4)
            }
        ),
        Err(Rejected::TooLong)
    );
    mac.enqueue(
        0,
        Msdu {
            priority: Priority::Control,
            ..msdu(None, 5)
        },
    )
    .unwrap();
    air.run(|_, _| true);
    assert_eq!(air.received(1), [5, 1, 2]);
}

#[test]
fn withdrawing_takes_only_one_neighbours_packets() {
    let mut air = Air::new(&config(false), 3);
    for (to, tag) in [(1, 1), (2, 2), (1, 3)] {
        air.macs[0].enqueue(0, msdu(Some(to), tag)).unwrap();
    }
    assert_eq!(
        air.macs[0].withdraw(1),
        [msdu(Some(1), 1), msdu(Some(1), 3)]
    );
    air.run(|_, _| true);
    assert_eq!((air.received(1), air.received(2)), (vec![], vec![2]));
}

#[test]
fn a_promiscuous_station_passes_up_what_it_overhears_without_answering() {
    let mut config = config(false);
    config.promiscuous = true;
    let mut air = Air::new(&config, 3);
    air.macs[0].enqueue(0, msdu(Some(1), 7)).unwrap();
    air.run(|_, _| true);
    assert_eq!(air.received(2), [7]);
    assert!(air.sent.iter().all(|sent| sent.by != 2));
}

#[test]
fn an_ack_is_a_sample_of_the_link() {
    let mut mac = Mac::new(0, config(false), 0);
    mac.enqueue(0, msdu(Some(4), 1)).unwrap();
    let now = mac.poll_timeout().unwrap();
    mac.handle_timeout(now);
    let Some(Event::Transmit { airtime, .. }) = mac.poll_event() else {
        panic!("nothing sent")
    };
    mac.handle_frame(
        now + airtime + 314 * US,
        &Frame::Ack { to: 0 },
        Level {
            rssi_db: -65.0,
            ..STRONG
        },
    );
    assert!(matches!(
        mac.poll_event(),
        Some(Event::Acknowledged { by: 4, .. })
    ));
    assert!(
        matches!(mac.poll_event(), Some(Event::Link(link)) if (link.neighbor, link.state) == (4, LinkState::Weak))
    );
}
