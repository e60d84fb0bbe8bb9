//! The OFDM modem alone: one frame through a carrier offset and noise.
//!
//!     cargo run --release --example modem

use hopbench_phy::channel::{Noise, Path};
use hopbench_phy::{Error, Frame, Receiver, Sample, Transmitter, ofdm};

const BANDWIDTH_HZ: f64 = 2e6;
const OFFSET_HZ: f64 = 50e3;
const TEXT: &[u8] = b"CQ CQ de hopbench";

fn round_trip() -> Result<Vec<Frame>, Error> {
    let psdu = [TEXT, &crc32fast::hash(TEXT).to_le_bytes()].concat();
    let rate = ofdm::Rate::from_mbps(24).expect("802.11a has this rate");
    let mut burst = Vec::new();
    ofdm::Transmitter::new(rate).modulate(&psdu, &mut burst)?;

    // The signal at -20 dBFS, and the noise at -40.
    let mut path = Path::new(Sample::new(0.1, 0.0));
    path.frequency_offset = OFFSET_HZ / BANDWIDTH_HZ;
    path.delay = 1000.5;
    let mut air = vec![Sample::ZERO; 4000];
    path.add_to(&burst, &mut air);
    Noise::new(1e-4, 1).add_to(&mut air);

    let (mut receiver, mut frames) = (ofdm::Receiver::new(BANDWIDTH_HZ), Vec::new());
    for chunk in air.chunks(512) {
        receiver.push(chunk, &mut frames);
    }
    receiver.gap(0, &mut frames);
    Ok(frames)
}

fn main() -> Result<(), Error> {
    for frame in round_trip()?.iter().filter(|frame| frame.fcs_ok) {
        let text = String::from_utf8_lossy(&frame.psdu[..frame.psdu.len() - frame.fcs_octets]);
        let Frame {
            start,
            rssi_dbfs,
            snr_db,
            cfo_hz,
            ..
        } = frame;
        println!(
            "{text:?} at sample {start}: {rssi_dbfs:.1} dBFS, SNR {snr_db:.1} dB, {cfo_hz:.0} Hz off"
        );
    }
    Ok(())
}

#[test]
fn the_frame_comes_back_with_the_channel_measured() {
    let [frame] = &round_trip().unwrap()[..] else {
        panic!("there should be one frame");
    };
    assert!(frame.fcs_ok && frame.psdu.starts_with(TEXT));
    assert!((frame.rssi_dbfs + 20.0).abs() < 1.0, "{frame:?}");
    assert!(
        (f64::from(frame.cfo_hz) - OFFSET_HZ).abs() < 500.0,
        "{frame:?}"
    );
}
