//! Debian's own SoapyHackRF over our libhackrf. A stand-in USRP next to it is the witness.

use std::time::Instant;

use hopbench_phy::Sample;
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, ErrorCode, RxStream, TxStream};

use crate::bench::{inject, log, plant};
use crate::usrp::{FREQUENCY_HZ, LOUD, RATE_HZ, TONE, Usrp, loud};
use crate::{cycles, mean, on_stand_ins, sleep_s};

const BLOCK: usize = 131_072;
const BLOCK_S: f64 = BLOCK as f64 / RATE_HZ;
const SECOND: i64 = 1_000_000;

struct HackRf {
    device: Device,
    rx: RxStream<Sample>,
    tx: TxStream<Sample>,
}

impl HackRf {
    fn open() -> Self {
        let device = Device::new("driver=hackrf").unwrap();
        for direction in [Tx, Rx] {
            device.set_sample_rate(direction, 0, RATE_HZ).unwrap();
            (device.set_frequency(direction, 0, FREQUENCY_HZ, "")).unwrap();
            device.set_gain_element(direction, 0, "VGA", 20.0).unwrap();
        }
        device.set_gain_element(Rx, 0, "LNA", 16.0).unwrap();
        let (mut rx, tx) = (
            device.rx_stream(&[0]).unwrap(),
            device.tx_stream(&[0]).unwrap(),
        );
        rx.activate(None).unwrap();
        Self { device, rx, tx }
    }

    fn try_read(&mut self, count: usize, timeout_us: i64) -> Result<Vec<Sample>, ErrorCode> {
        let mut samples = vec![Sample::ZERO; count];
        let read = self.rx.read(&mut [&mut samples], timeout_us);
        assert_eq!(read.map_err(|error| error.code)?, count);
        Ok(samples)
    }

    /// Without the DC spike.
    fn read(&mut self, count: usize) -> Vec<Sample> {
        let samples = self.try_read(count, SECOND).unwrap();
        (samples.iter().map(|x| x - Sample::new(0.03, -0.02))).collect()
    }

    /// As a burst that is due in an hour, neither of which the driver heeds.
    fn write(&mut self, samples: &[Sample]) {
        let written = self
            .tx
            .write(&[samples], Some(3_600_000_000_000), true, SECOND);
        assert_eq!(written.unwrap(), samples.len());
    }
}

#[test]
fn b01_it_is_half_duplex_and_deaf_while_it_turns_and_sends() {
    on_stand_ins("hackrf,uhd", |air| {
        plant(air, 1, "settle_s", 0);
        let (mut radio, mut witness) = (HackRf::open(), Usrp::open(""));
        radio.write(&[Sample::ZERO; 8]);
        witness.send(&[TONE; 2000], None);
        sleep_s(BLOCK_S);
        assert_eq!(loud(&radio.read(BLOCK)), 0);
        witness.send(&[TONE; 2000], None);
        let heard: usize = (0..6).map(|_| loud(&radio.read(BLOCK))).sum();
        assert!(heard.abs_diff(2000) < 20, "{heard}");
        let turns: Vec<_> = (log(air, 0).into_iter())
            .filter(|line| line.ends_with(" on") || line.ends_with(" off"))
            .collect();
        assert_eq!(turns, ["rx on", "rx off", "tx on", "tx off", "rx on"]);
    });
}

#[test]
fn b02_it_delivers_whole_blocks_without_time_and_serves_stale_remainders() {
    on_stand_ins("hackrf,uhd", |_| {
        let (mut witness, began) = (Usrp::open(""), Instant::now());
        witness.send(&vec![TONE; 6 * BLOCK], None);
        let mut radio = HackRf::open();
        assert!(!radio.device.has_hardware_time(None).unwrap());
        assert_eq!(loud(&radio.read(100)), 100);
        assert!(began.elapsed().as_secs_f64() > BLOCK_S);

        // Long after the tone, and after a turn, the rest of that block still comes.
        radio.write(&[Sample::ZERO; 8]);
        sleep_s(7.0 * BLOCK_S);
        assert_eq!(loud(&radio.read(100)), 100);

        // Activating with a remainder wraps the ring's count: blocks come that were never taken.
        radio.rx.deactivate(None).unwrap();
        radio.rx.activate(None).unwrap();
        radio.read(BLOCK - 200);
        assert!((0..30).filter(|_| radio.try_read(BLOCK, 0).is_ok()).count() > 20);
    });
}

#[test]
fn b03_it_withholds_a_partial_block_whatever_the_flags() {
    on_stand_ins("hackrf,uhd", |_| {
        let (mut radio, mut witness) = (HackRf::open(), Usrp::open(""));
        radio.write(&[TONE; 3000]);
        assert_eq!(loud(&witness.read_s(7.0 * BLOCK_S)), 0);
        radio.write(&vec![Sample::ZERO; BLOCK - 3000]);
        assert!(loud(&witness.read_s(7.0 * BLOCK_S)).abs_diff(3000) < 20);
    });
}

#[test]
fn b04_a_block_airs_behind_four_of_zeros_and_a_turn_cancels_it() {
    on_stand_ins("hackrf,uhd", |_| {
        let (mut radio, mut witness) = (HackRf::open(), Usrp::open(""));
        radio.write(&vec![TONE; BLOCK]);
        radio.read(BLOCK);
        assert_eq!(loud(&witness.read_s(7.0 * BLOCK_S)), 0);

        witness.catch_up();
        radio.write(&vec![TONE; BLOCK]);
        let heard = witness.read_s(8.0 * BLOCK_S);
        let start = heard.iter().position(|x| x.norm() > LOUD).unwrap();
        // The device's own FIFO adds an eighth of a block.
        assert!(
            (4 * BLOCK + BLOCK / 8..6 * BLOCK).contains(&start),
            "{start}"
        );
        assert!(loud(&heard).abs_diff(BLOCK) < 20);
    });
}

#[test]
fn b05_it_overflows_underflows_loses_silently_and_times_out_once_unplugged() {
    on_stand_ins("hackrf", |air| {
        let mut radio = HackRf::open();
        sleep_s(20.0 * BLOCK_S);
        assert_eq!(radio.try_read(BLOCK, SECOND), Err(ErrorCode::Overflow));
        let kept = (0..30).take_while(|_| radio.try_read(BLOCK, 0).is_ok());
        assert!((15..19).contains(&kept.count()));

        inject(air, 0, "lose");
        (0..3).for_each(|_| _ = radio.read(BLOCK));
        assert!(!air.join("0.lose").exists());

        radio.write(&[Sample::ZERO; 8]);
        let status = radio.tx.read_status(&mut 0, &mut 0, &mut 0, 0);
        assert_eq!(status.unwrap_err().code, ErrorCode::Underflow);

        radio.read(BLOCK);
        inject(air, 0, "unplugged");
        while radio.try_read(BLOCK, SECOND / 5).is_ok() {}
        assert_eq!(radio.try_read(BLOCK, SECOND / 5), Err(ErrorCode::Timeout));
    });
}

#[test]
fn b06_settings_go_by_direction_in_steps_and_getters_only_echo() {
    on_stand_ins("hackrf", |air| {
        let mut radio = HackRf::open();
        let last = |name| log(air, 0).into_iter().rfind(|line| line.starts_with(name));
        for (asked, taken) in [(31.0, "lna 24"), (7.0, "lna 0")] {
            radio.device.set_gain_element(Rx, 0, "LNA", asked).unwrap();
            assert_eq!(radio.device.gain_element(Rx, 0, "LNA").unwrap(), asked);
            assert_eq!(last("lna").unwrap(), taken);
        }

        radio.device.set_gain_element(Tx, 0, "AMP", 14.0).unwrap();
        assert_eq!(last("amp"), None);
        radio.device.set_gain_element(Rx, 0, "AMP", 14.0).unwrap();
        assert_eq!(last("amp").unwrap(), "amp 11");
        radio.device.set_frequency(Tx, 0, 433e6, "").unwrap();
        radio.device.set_frequency(Rx, 0, 915e6, "").unwrap();
        radio.write(&[Sample::ZERO; 8]);
        assert_eq!(last("frequency").unwrap(), "frequency 433000000");
        assert_eq!(last("amp").unwrap(), "amp 0");
        assert_eq!(radio.device.gain_element(Tx, 0, "AMP").unwrap(), 14.0);
    });
}

#[test]
fn b07_its_samples_have_eight_bits_a_dc_spike_and_a_cheap_crystal() {
    on_stand_ins("hackrf,uhd", |_| {
        let (mut radio, mut witness) = (HackRf::open(), Usrp::open(""));
        let idle = radio.try_read(BLOCK, SECOND).unwrap();
        assert!((idle.iter()).all(|x| (127.0 * x.re - (127.0 * x.re).round()).abs() < 1e-3));
        assert!(mean(&idle).norm() > 0.03);

        radio.device.set_gain_element(Rx, 0, "VGA", 62.0).unwrap();
        witness.send(&vec![TONE; 2 * BLOCK], None);
        let heard: Vec<_> = (0..4)
            .flat_map(|_| radio.try_read(BLOCK, SECOND).unwrap())
            .collect();
        assert!(heard.iter().filter(|x| x.re.abs() >= 1.0).count() > BLOCK);
        assert!(heard.iter().all(|x| x.re.abs() < 1.01));

        // Twice full scale wraps round to nearly nothing.
        witness.catch_up();
        radio.write(&vec![Sample::new(2.0, 0.0); BLOCK]);
        (0..8).for_each(|_| radio.write(&vec![TONE; BLOCK]));
        let mut heard = witness.read_s(15.0 * BLOCK_S);
        heard.retain(|x| x.norm() > LOUD);
        // Its crystal is 20 ppm fast and the witness's 2 ppm slow: 23 samples in eight blocks.
        assert!(
            (18..28).contains(&(8 * BLOCK - heard.len())),
            "{}",
            heard.len()
        );
        let offset_ppm = 1e6 * cycles(&heard) * RATE_HZ / FREQUENCY_HZ;
        assert!((offset_ppm - 22.0).abs() < 0.5, "{offset_ppm}");
    });
}
