//! Frames with the convolutional code.

use hopbench_phy::gfsk::{Config, Fcs};

use crate::air::{Air, SYMBOL_RATE_HZ, config, good_psdus, receive};

fn coded() -> Config {
    let mut config = config(4.0);
    config.fec = true;
    config
}

#[test]
fn every_framing_option_and_extreme_of_length() {
    for index in [0.5, 1.0] {
        let mut air = Air::new(coded(), 20.0, 1);
        air.config.index = index;
        for (fcs, min_octets) in [(Fcs::Crc16, 2), (Fcs::Crc32, 4)] {
            for whitening in [true, false] {
                (air.config.fcs, air.config.whitening) = (fcs, whitening);
                for octets in [min_octets, min_octets + 1, 2046, 2047] {
                    air.traffic(1, octets);
                }
            }
        }
        let frames = air.receive();
        assert!(good_psdus(&frames) == air.sent, "index {index}");
        for (frame, &(start, end)) in frames.iter().zip(&air.spans) {
            assert!(
                frame.start.abs_diff(start as u64) <= 1 && frame.end.abs_diff(end as u64) <= 1,
                "{start} to {end}: {} to {}",
                frame.start,
                frame.end
            );
            assert_eq!(frame.rate_mbps, SYMBOL_RATE_HZ / 2e6);
        }
    }
}

#[test]
fn few_frames_are_lost_where_uncoded_ones_fail() {
    for index in [0.5, 1.0] {
        let found = [false, true].map(|fec| {
            let mut air = Air::new(config(4.0), 6.5, 2);
            (air.config.index, air.config.fec, air.cfo_hz) = (index, fec, 1.6e3);
            good_psdus(&air.traffic(300, 250).receive()).len()
        });
        assert!(
            found[0] < 30 && found[1] >= 270,
            "index {index}: {found:?} of 300"
        );
    }
}

#[test]
fn the_code_works_through_the_equaliser() {
    let mut air = Air::new(coded(), 18.0, 3);
    air.echo = Some((1.0, -3.0));
    let frames = air.idle(200).traffic(40, 50).receive();
    assert_eq!(good_psdus(&frames), air.sent);
}

#[test]
fn a_receiver_hears_only_its_own_kind_of_frame() {
    for (sender, listener) in [(coded(), config(4.0)), (config(4.0), coded())] {
        let mut air = Air::new(sender, 20.0, 4);
        assert_eq!(
            receive(&listener, &air.traffic(50, 50).idle(40_000).samples),
            []
        );
    }
}

#[test]
fn noise_gives_no_frame() {
    assert_eq!(Air::new(coded(), 10.0, 5).idle(500_000).receive(), []);
}
