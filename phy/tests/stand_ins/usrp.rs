//! The module that plays a B200.

use hopbench_phy::Sample;
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, ErrorCode, RxStream, TxStream};

use crate::bench::{inject, plant};
use crate::{cycles, on_stand_ins, sleep_s};

pub(crate) const RATE_HZ: f64 = 2e6;
pub(crate) const FREQUENCY_HZ: f64 = 915e6;
pub(crate) const TONE: Sample = Sample::new(0.9, 0.0);

/// Under half of what a neighbour's tone arrives with, and far above the noise.
pub(crate) const LOUD: f32 = 0.025;

const MS: i64 = 1_000_000;
const END_BURST: i32 = 2;

pub(crate) fn loud(samples: &[Sample]) -> usize {
    samples.iter().filter(|x| x.norm() > LOUD).count()
}

pub(crate) struct Usrp {
    device: Device,
    rx: RxStream<Sample>,
    tx: TxStream<Sample>,
}

impl Usrp {
    pub(crate) fn open(tx_args: &str) -> Self {
        Self::open_with("num_recv_frames=4000,num_send_frames=4000", tx_args)
    }

    fn open_with(args: &str, tx_args: &str) -> Self {
        let device = Device::new(format!("driver=uhd,{args}").as_str()).unwrap();
        for (direction, gain_db) in [(Tx, 50.0), (Rx, 30.0)] {
            device.set_sample_rate(direction, 0, RATE_HZ).unwrap();
            (device.set_frequency(direction, 0, FREQUENCY_HZ, "OFFSET=5e6")).unwrap();
            device
                .set_gain_element(direction, 0, "PGA", gain_db)
                .unwrap();
        }
        let mut rx = device.rx_stream(&[0]).unwrap();
        let tx = device.tx_stream_args(&[0], tx_args).unwrap();
        rx.activate(None).unwrap();
        Self { device, rx, tx }
    }

    fn now_ns(&self) -> i64 {
        self.device.get_hardware_time(None).unwrap()
    }

    fn write(&mut self, samples: &[Sample], at_ns: Option<i64>, ends: bool) -> usize {
        self.tx.write(&[samples], at_ns, ends, 1_000_000).unwrap()
    }

    pub(crate) fn send(&mut self, samples: &[Sample], at_ns: Option<i64>) {
        assert_eq!(self.write(samples, at_ns, true), samples.len());
    }

    fn try_read(&mut self, count: usize) -> Result<Vec<Sample>, ErrorCode> {
        let mut samples = vec![Sample::ZERO; count];
        let read = self.rx.read(&mut [&mut samples], 10_000_000);
        assert_eq!(read.map_err(|error| error.code)?, count);
        Ok(samples)
    }

    /// Reads up to this long from now.
    pub(crate) fn read_s(&mut self, seconds: f64) -> Vec<Sample> {
        let mut samples = self.try_read(1).unwrap();
        let behind_s = (self.now_ns() - self.rx.time_ns()) as f64 / 1e9;
        samples.extend(
            self.try_read(((behind_s + seconds) * RATE_HZ) as usize)
                .unwrap(),
        );
        samples
    }

    pub(crate) fn catch_up(&mut self) {
        self.rx.deactivate(None).unwrap();
        self.rx.activate(None).unwrap();
    }

    /// The flags of the next report, or its error.
    fn status(&mut self) -> Result<i32, ErrorCode> {
        let mut flags = 0;
        let status = self.tx.read_status(&mut 0, &mut flags, &mut 0, 300_000);
        status.map(|_| flags).map_err(|error| error.code)
    }
}

#[test]
fn b08_it_hears_itself() {
    on_stand_ins("uhd", |air| {
        plant(air, 0, "settle_s", 0);
        let mut radio = Usrp::open("");
        radio.send(&[TONE; 2000], None);
        assert!(loud(&radio.read_s(0.02)).abs_diff(2000) < 20);
    });
}

#[test]
fn its_transmitter_eats_the_start_and_the_end_of_a_burst() {
    on_stand_ins("uhd", |_| {
        let mut radio = Usrp::open("");
        radio.send(&[TONE; 2000], None);
        let missing = 2000 - loud(&radio.read_s(0.02));
        assert!((500..650).contains(&missing), "{missing} samples at 2 MS/s");
    });
}

#[test]
fn b09_reads_fill_their_buffer_and_their_stamps_show_the_gap_of_an_overflow() {
    on_stand_ins("uhd", |air| {
        let mut radio = Usrp::open_with("num_recv_frames=200", "");
        let stamp = |radio: &mut Usrp| radio.try_read(20_000).map(|_| radio.rx.time_ns());
        let [first, second] = [(); 2].map(|()| stamp(&mut radio).unwrap());
        assert!((second - first - 10 * MS).abs() <= 1);
        assert!(radio.now_ns() >= second + 10 * MS);
        sleep_s(0.25);
        assert_eq!(stamp(&mut radio), Err(ErrorCode::Overflow));
        assert!(stamp(&mut radio).unwrap() > second + 250 * MS);
        inject(air, 0, "overflow");
        assert_eq!(stamp(&mut radio), Err(ErrorCode::Overflow));
    });
}

#[test]
fn b10_a_burst_airs_at_its_time_and_a_late_one_is_dropped_by_the_policy() {
    on_stand_ins("uhd", |air| {
        plant(air, 0, "settle_s", 0);
        for (policy, tail) in [("", 1000), ("underflow_policy=next_burst", 0)] {
            let mut radio = Usrp::open(policy);
            let at_ns = radio.now_ns() + 200 * MS;
            radio.send(&[TONE; 1000], Some(at_ns));
            let heard = radio.try_read(800_000).unwrap();
            let start = heard.iter().position(|x| x.norm() > LOUD).unwrap();
            assert!((radio.rx.time_ns() + 500 * start as i64 - at_ns).abs() < 1000);

            assert_eq!(radio.write(&[TONE; 2000], Some(at_ns), false), 2000);
            radio.send(&[TONE; 1000], None);
            assert!(loud(&radio.read_s(0.02)).abs_diff(tail) < 20, "{policy}");
        }
    });
}

#[test]
fn b11_only_the_status_tells_what_became_of_a_burst() {
    on_stand_ins("uhd", |_| {
        let mut radio = Usrp::open("");
        radio.send(&[TONE; 100], None);
        assert_eq!(radio.status().unwrap() & END_BURST, END_BURST);
        radio.send(&[TONE; 100], Some(radio.now_ns() - MS));
        assert_eq!(radio.status(), Err(ErrorCode::TimeError));
        radio.write(&[TONE; 100], None, false);
        assert_eq!(radio.status(), Err(ErrorCode::Underflow));
        assert_eq!(radio.status(), Err(ErrorCode::Timeout));
    });
}

#[test]
fn b12_writes_fall_short_starts_jitter_rates_are_coerced_and_clocks_differ() {
    on_stand_ins("uhd,uhd", |_| {
        let mut radio = Usrp::open_with("serial=1", "");
        let mut other = Usrp::open_with("serial=2,num_recv_frames=4000", "");
        assert!((radio.now_ns() - other.now_ns()).abs() > 1000 * MS);
        let written = radio.write(&vec![TONE; 100_000], None, true);
        assert_eq!(written, 16 * 2040);
        let mut heard = other.read_s(0.05);
        heard.retain(|x| x.norm() > LOUD);
        assert!((1e6 * cycles(&heard) * RATE_HZ / FREQUENCY_HZ - 4.0).abs() < 0.5);

        // An untimed burst takes an uneven time to reach the antenna.
        let delays_ns = [(); 10].map(|()| {
            let (before_ns, mut end_ns) = (other.now_ns(), 0);
            other.send(&[TONE; 2], None);
            (other.tx.read_status(&mut 0, &mut 0, &mut end_ns, 1_000_000)).unwrap();
            end_ns - before_ns
        });
        let (min_ns, max_ns) = (
            delays_ns.iter().min().unwrap(),
            delays_ns.iter().max().unwrap(),
        );
        assert!(*min_ns > MS / 10 && max_ns - min_ns > MS / 10);

        (other
            .device
            .set_frequency(Rx, 0, FREQUENCY_HZ, "OFFSET=1e5"))
        .unwrap();
        other.catch_up();
        assert!((cycles(&other.read_s(0.02)) * RATE_HZ - 1e5).abs() < 1e3);
        other.device.set_sample_rate(Rx, 0, 3e6).unwrap();
        assert_eq!(other.device.sample_rate(Rx, 0).unwrap(), 64e6 / 21.0);
    });
}
