//! Any frames, heard by a station that has packets of its own to send.

#![no_main]

use std::sync::Arc;

use bytes::Bytes;
use hopbench_mac::{
    Aggregation, Airtime, Config, Frame, Ladder, Level, Mac, Msdu, Nanos, Priority, Rate, Scheme,
    Slots, Step, Timing,
};

struct Modem;

impl Airtime for Modem {
    fn airtime(&self, psdu_octets: usize, _rate: Rate) -> Nanos {
        8_000 * psdu_octets as Nanos
    }

    fn max_psdu_octets(&self) -> usize {
        4095
    }
}

/// The pause before a frame in µs, its level in dB, and its octets.
type Reception = (u16, f32, Vec<u8>);

libfuzzer_sys::fuzz_target!(|input: (u8, bool, bool, Vec<Reception>)| {
    let (scheme, bursts, adapts, heard) = input;
    let mut config = Config::new(Timing::wavelan(), Arc::new(Modem));
    (config.promiscuous, config.rts_threshold_octets) = (true, Some(0));
    config.access = Scheme::ALL[usize::from(scheme) % Scheme::ALL.len()];
    let turns = config.access != Scheme::DCF;
    if turns {
        config.timing.deafness = 100_000;
    }
    config.slots = Slots::new(vec![vec![0], vec![1]], 5_000_000);
    let steps = [0.0, 10.0, 20.0].map(|snr_db| Step::new(Arc::new(Modem), |_| snr_db));
    config.ladder = Ladder::new(steps.into(), 0..=2).filter(|_| adapts);
    config.aggregation = bursts.then(|| Aggregation::new(&config.timing, 0));
    let (mut mac, mut now) = (Mac::new(0, config, 1), 0);
    for (pause_us, rssi_db, mut psdu) in heard {
        let _ = Frame::parse(&psdu);
        let msdu = Msdu {
            to: Some(1),
            priority: Priority::Data,
            packet: Bytes::new(),
            tag: 0,
        };
        let _ = mac.enqueue(now, msdu);
        now += 1_000 * Nanos::from(pause_us);
        while let Some(due) = mac.poll_timeout().filter(|&due| due <= now) {
            mac.handle_timeout(due);
        }
        // Few mutations would hit on the first 29 octets of a turn's header.
        if turns && let [layout @ (1 | 2), from, _, _, ..] = psdu[..] {
            let head =
                b"\xd0\0\0\0\xff\xff\xff\xff\xff\xff\x02hb\0\0?\x02hb\xff\0\0\0\0\x7f\x02hb\x01";
            psdu.splice(..2, *head);
            (psdu[15], psdu[28]) = (from, layout);
        }
        // With a true FCS the octets reach the rest of the parser.
        psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
        if let Ok(frame) = Frame::parse(&psdu) {
            assert_eq!(Frame::parse(&frame.emit()).as_ref(), Ok(&frame));
            mac.handle_frame(
                now,
                &frame,
                Level {
                    rssi_db,
                    noise_db: -90.0,
                },
            );
        }
        while mac.poll_event().is_some() {}
    }
});
