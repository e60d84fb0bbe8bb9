//! The channel estimate that the OFDM receiver exports, against its formula.

use std::f32::consts::TAU;

use hopbench_phy::channel::Noise;
use hopbench_phy::{Receiver, Sample, Transmitter, ofdm};

#[test]
fn the_channel_estimate_is_the_frequency_response_of_an_echo() {
    let (direct, echo, delay) = (0.2, Sample::new(0.0, 0.1), 3);
    let mut sent = vec![Sample::ZERO; 300];
    let mut transmitter = ofdm::Transmitter::new(ofdm::Rate::from_mbps(6).unwrap());
    transmitter.modulate(&[7; 100], &mut sent).unwrap();
    sent.extend([Sample::ZERO; 600]);
    let late = std::iter::repeat_n(&Sample::ZERO, delay).chain(&sent);
    let mut samples: Vec<_> = sent
        .iter()
        .zip(late)
        .map(|(now, old)| now * direct + old * echo)
        .collect();
    Noise::new(1e-7, 1).add_to(&mut samples);
    let (mut receiver, mut frames) = (ofdm::Receiver::new(2e6), Vec::new());
    receiver.push(&samples, &mut frames);
    assert_eq!(frames[0].csi.len(), 52);
    for (carrier, gain) in (-26..0).chain(1..=26).zip(&frames[0].csi) {
        let expected = direct + echo * Sample::cis(-TAU * (carrier * delay as i32) as f32 / 64.0);
        assert!(
            (gain.norm() - expected.norm()).abs() < 0.005,
            "{carrier}: {gain}"
        );
    }
}
