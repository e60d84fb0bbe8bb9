//! A radio's settings, and the delays that follow from them.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Error;
use super::driver::{Driver, RTL_SDR_RATE_HZ, may_be_b200, why_it_cannot_send};

/// Samples in one USB transfer of a HackRF. Its driver moves nothing smaller.
pub(super) const HACKRF_BLOCK: usize = 131_072;

/// Transfers that a HackRF's library fills with zeros when it starts to send.
const HACKRF_TRANSFERS: usize = 4;

/// Samples that wait inside a HackRF.
const HACKRF_FIFO: usize = 16_384;

/// A B200's one gain stage. On other USRPs the name stands for the overall gain.
pub(super) const USRP_STAGE: &str = "PGA";

/// A transmitter that is keyed for each burst needs this long to settle. It is what srsRAN pads
/// a USRP's bursts by.
const USUAL_LEAD_IN: Duration = Duration::from_micros(600);

/// A burst reaches a B200's antenna about 100 samples after its time, when the amplifier would
/// already be off.
const LEAD_OUT_SAMPLES: usize = 256;

/// The filters make a burst longer, by less than this many of the modem's samples.
const RINGING_SAMPLES: f64 = 128.0;

/// Each stage's name, maximum gain and step. The driver takes any value, and only logs a failure.
type GainStages = &'static [(&'static str, f64, f64)];
const HACKRF_RX_STAGES: GainStages = &[("LNA", 40.0, 8.0), ("VGA", 62.0, 2.0), ("AMP", 14.0, 14.0)];
const HACKRF_TX_STAGES: GainStages = &[("VGA", 47.0, 1.0), ("AMP", 14.0, 14.0)];

/// How a kind of device must be driven.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// `driver=hackrf`: half duplex, in whole blocks.
    HackRf,
    /// `driver=uhd`: full duplex, with timestamps and timed bursts.
    Usrp,
    /// Any other driver: one direction at a time, without timestamps.
    Generic,
    /// `driver=lime` and `driver=bladerf`: as a USRP, but with longer delays.
    Timed,
}

impl Profile {
    /// Whether such a device listens all the time, and sends at a time of its own clock.
    pub fn is_timed(self) -> bool {
        matches!(self, Self::Usrp | Self::Timed)
    }
}

/// Which half of a radio.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Direction {
    /// The receiver.
    Rx,
    /// The transmitter.
    Tx,
}

/// What [`open`](super::open) needs to know.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Config {
    /// SoapySDR's arguments, with a `driver`. The first match that is not yet open is taken.
    pub device: String,
    /// The channel's centre.
    pub frequency_hz: f64,
    /// The modem's sample rate.
    pub width_hz: f64,
    /// The rate to ask of the device.
    pub sample_rate_hz: f64,
    /// The channel's centre minus the local oscillator, which keeps the DC spike out of it.
    pub offset_hz: f64,
    /// Receive gain by the stage's name. Stages left out keep the driver's default, but
    /// with none, a USRP or a device with gain control of its own gets modest gains.
    pub rx_gains_db: BTreeMap<String, f64>,
    /// The same for sending.
    pub tx_gains_db: BTreeMap<String, f64>,
    /// The port to listen on, if not the driver's default.
    pub rx_antenna: Option<String>,
    /// The frequency reference, if not the driver's default.
    pub clock_source: Option<String>,
    /// How fast its reference runs. Tuning makes up for it.
    pub clock_error_ppm: f64,
    /// Unless this is set, no transmit stream is even made.
    pub transmit: bool,
    /// The transmitter is on for at most this share of any `duty_window`.
    pub duty_cycle: f64,
    /// See `duty_cycle`.
    pub duty_window: Duration,
    /// Allowance for the host's scheduling and signal processing: half to send, half to receive.
    pub host_delay: Duration,
    /// On a HackRF, keep a block open in the driver, so that a burst airs four blocks sooner but
    /// must fit in one. It relies on the driver's internals, and is untried on hardware.
    pub primed: bool,
    /// The silence that is sent before each burst, while the transmitter settles.
    pub lead_in: Duration,
    /// What a half-duplex device takes to turn from one direction to the other, if that is too
    /// much for `host_delay` to cover.
    pub turnaround: Duration,
}

impl Config {
    /// A radio that only listens, with the rate, offset and modest gains that suit its profile.
    pub fn new(device: &str, frequency_hz: f64, width_hz: f64) -> Self {
        let driver = Driver::of(device);
        let (rx, tx): (&[_], &[_]) = match driver {
            Driver::HackRf => (
                &[("LNA", 16.0), ("VGA", 20.0), ("AMP", 0.0)],
                &[("VGA", 20.0), ("AMP", 0.0)],
            ),
            _ if may_be_b200(device) => (&[(USRP_STAGE, 30.0)], &[(USRP_STAGE, 50.0)]),
            _ => (&[], &[]),
        };
        let sample_rate_hz = driver.usual_rate_hz(width_hz);
        let named = |gains: &[(&str, f64)]| gains.iter().map(|&(n, db)| (n.into(), db)).collect();
        let mut config = Self {
            device: device.into(),
            frequency_hz,
            width_hz,
            sample_rate_hz,
            offset_hz: 0.0,
            rx_gains_db: named(rx),
            tx_gains_db: named(tx),
            rx_antenna: None,
            clock_source: None,
            clock_error_ppm: 0.0,
            transmit: false,
            duty_cycle: 1.0,
            duty_window: Duration::from_secs(60),
            host_delay: Duration::from_millis(10),
            primed: false,
            lead_in: match driver {
                // It sends the zeros in its queue first.
                Driver::HackRf => Duration::ZERO,
                _ => USUAL_LEAD_IN,
            },
            turnaround: Duration::ZERO,
        };
        config.set_sample_rate(sample_rate_hz);
        config
    }

    /// Sets the rate, and an offset that fits in it.
    pub fn set_sample_rate(&mut self, sample_rate_hz: f64) {
        self.sample_rate_hz = sample_rate_hz;
        let max_offset_hz = match self.profile() {
            Profile::Usrp => f64::INFINITY,
            _ => (sample_rate_hz - self.width_hz).max(0.0) / 2.0,
        };
        self.offset_hz = max_offset_hz.min(0.75 * self.width_hz);
    }

    /// It follows from the driver's name.
    pub fn profile(&self) -> Profile {
        self.driver().profile()
    }

    pub(super) fn driver(&self) -> Driver {
        Driver::of(&self.device)
    }

    /// Whether these are a B200's usual gains, on a USRP that was only guessed to be one.
    pub(super) fn has_guessed_gains(&self, direction: Direction) -> bool {
        let usual = Self::new(&self.device, self.frequency_hz, self.width_hz);
        argument(&self.device, "type").is_none()
            && match direction {
                Direction::Rx => usual.rx_gains_db == self.rx_gains_db,
                Direction::Tx => usual.tx_gains_db == self.tx_gains_db,
            }
    }

    /// Whether `device` says which one of its kind it means.
    pub fn names_one_device(&self) -> bool {
        (["serial", "addr", "uri", "hostname"].iter())
            .any(|key| argument(&self.device, key).is_some())
    }

    /// From [`Radio::send`](super::Radio::send) to the air.
    pub fn send_delay(&self) -> Duration {
        self.lead() + self.host_delay / 2
    }

    /// From the air to the modem's verdict.
    pub fn receive_delay(&self) -> Duration {
        // A burst of an unknown device may leave at once, and its answer must not come too soon.
        let margin = match self.profile() {
            Profile::Generic => self.queue_time(),
            // Its packets are longer than a USRP's.
            Profile::Timed => Duration::from_millis(3),
            _ => Duration::ZERO,
        };
        self.read_time() + margin + self.turnaround + self.host_delay / 2
    }

    /// The maximum gain of a stage, and its step, where they are known without asking the device.
    pub fn gain_range_db(device: &str, direction: Direction, stage: &str) -> Option<(f64, f64)> {
        let stages = match (Driver::of(device).profile(), direction) {
            (Profile::HackRf, Direction::Rx) => HACKRF_RX_STAGES,
            (Profile::HackRf, Direction::Tx) => HACKRF_TX_STAGES,
            _ => return None,
        };
        let &(_, max_db, step_db) = stages.iter().find(|known| known.0 == stage)?;
        Some((max_db, step_db))
    }

    /// The gains of one direction.
    pub fn gains_db_mut(&mut self, direction: Direction) -> &mut BTreeMap<String, f64> {
        match direction {
            Direction::Rx => &mut self.rx_gains_db,
            Direction::Tx => &mut self.tx_gains_db,
        }
    }

    /// Checks all that can be known without the device.
    pub fn check(&self) -> Result<(), Error> {
        let named = argument(&self.device, "driver").is_some_and(|name| !name.is_empty());
        require(named, "device", "must name a driver, as in driver=hackrf")?;
        check_text("device", &self.device)?;
        check_text("rx_antenna", self.rx_antenna.as_deref().unwrap_or(""))?;
        check_text("clock_source", self.clock_source.as_deref().unwrap_or(""))?;
        if let Some(reason) = why_it_cannot_send(&self.device).filter(|_| self.transmit) {
            return require(false, "device", reason);
        }
        require(
            self.driver() != Driver::RtlSdr || self.sample_rate_hz.max(self.width_hz) <= 3.2e6,
            "sample_rate_hz",
            format!("an RTL-SDR takes at most 3200000, and loses samples above {RTL_SDR_RATE_HZ}"),
        )?;
        let is_hackrf = self.profile() == Profile::HackRf;
        require(is_hackrf || !self.primed, "primed", "is only for a HackRF")?;
        // The amplifier can only be turned on once the transmitter runs, which is then too late.
        let is_amplified = self.tx_gains_db.get("AMP").is_some_and(|&db| db > 0.0);
        require(
            !(self.primed && is_amplified),
            "primed",
            "cannot send through the AMP",
        )?;
        let (max_hz, min_rate_hz, max_rate_hz) = match is_hackrf {
            true => (6e9, 2e6, 20e6),
            false => (1e11, 1e4, 2e8),
        };
        check_range("frequency_hz", self.frequency_hz, 1e6, max_hz)?;
        check_range("width_hz", self.width_hz, 1e3, max_rate_hz)?;
        require(
            self.sample_rate_hz >= self.width_hz,
            "sample_rate_hz",
            format!(
                "is {}, but the channel is {} Hz wide: sample faster, or narrow the channel",
                self.sample_rate_hz, self.width_hz
            ),
        )?;
        let max_rate_hz = max_rate_hz.min(4096.0 * self.width_hz);
        check_range(
            "sample_rate_hz",
            self.sample_rate_hz,
            min_rate_hz,
            max_rate_hz,
        )?;
        let max_offset_hz = match self.profile() {
            Profile::Usrp => 1e8,
            _ => (self.sample_rate_hz - self.width_hz) / 2.0,
        };
        check_range("offset_hz", self.offset_hz, -max_offset_hz, max_offset_hz)?;
        check_range("clock_error_ppm", self.clock_error_ppm, -200.0, 200.0)?;
        check_range("duty_cycle", self.duty_cycle, 0.0, 1.0)?;
        check_range("duty_window", self.duty_window.as_secs_f64(), 0.1, 86_400.0)?;
        check_range("host_delay", self.host_delay.as_secs_f64(), 1e-3, 1.0)?;
        check_range("lead_in", self.lead_in.as_secs_f64(), 0.0, 0.1)?;
        check_range("turnaround", self.turnaround.as_secs_f64(), 0.0, 1.0)?;
        require(
            self.turnaround.is_zero() || !self.profile().is_timed(),
            "turnaround",
            "is only for a half-duplex device",
        )?;
        for (key, gains, stages) in [
            ("rx_gains_db", &self.rx_gains_db, HACKRF_RX_STAGES),
            ("tx_gains_db", &self.tx_gains_db, HACKRF_TX_STAGES),
        ] {
            for (name, &gain_db) in gains {
                check_text(key, name)?;
                check_range(key, gain_db, -200.0, 200.0)?;
                if is_hackrf {
                    check_stage(key, stages, name, gain_db)?;
                }
            }
        }
        Ok(())
    }

    /// A USRP shifts by the offset itself.
    pub(super) fn digital_offset_hz(&self) -> f64 {
        match self.profile() {
            Profile::Usrp => 0.0,
            _ => self.offset_hz,
        }
    }

    /// The longest burst that it can send on time, if there is a limit.
    pub fn longest_burst(&self) -> Option<Duration> {
        let ringing = Duration::try_from_secs_f64(RINGING_SAMPLES / self.width_hz).ok()?;
        (self.primed).then(|| {
            self.duration(HACKRF_BLOCK - 1)
                .saturating_sub(ringing + self.lead_in)
        })
    }

    /// From the first write to the air, at most.
    pub fn lead(&self) -> Duration {
        let lead_in = match self.profile() {
            Profile::HackRf => self.lead_in,
            // The queue's time has room for the usual one.
            _ => self.lead_in.saturating_sub(USUAL_LEAD_IN),
        };
        self.turnaround + self.queue_time() + lead_in
    }

    /// How long samples wait in the driver and the device, at most.
    pub(super) fn queue_time(&self) -> Duration {
        match self.profile() {
            Profile::HackRf if self.primed => self.duration(HACKRF_FIFO),
            Profile::HackRf => self.duration(HACKRF_TRANSFERS * HACKRF_BLOCK + HACKRF_FIFO),
            Profile::Usrp => Duration::from_millis(2),
            // A Lime tells the time of the last samples that have reached the computer.
            Profile::Timed => Duration::from_millis(8),
            Profile::Generic => Duration::from_millis(30),
        }
    }

    /// The silence that is sent after each burst. A HackRF's is padded to a block anyway.
    pub(super) fn lead_out(&self) -> Duration {
        match self.profile() {
            Profile::HackRf => Duration::ZERO,
            _ => self.duration(LEAD_OUT_SAMPLES),
        }
    }

    /// How long the transmitter is on for a burst of the modem's samples. `None` if it may not be
    /// sent.
    pub(super) fn keyed_time(&self, samples: usize) -> Option<Duration> {
        let length = Duration::from_secs_f64(samples as f64 / self.width_hz);
        // Only a timed burst can be written early without keying the transmitter.
        let idling = match self.profile().is_timed() {
            true => self.lead_in + self.lead_out(),
            false => self.lead() + self.host_delay,
        };
        let fits = self.longest_burst().is_none_or(|max| length <= max);
        (self.transmit && fits).then_some(idling + length)
    }

    /// The length of one read.
    pub fn read_time(&self) -> Duration {
        match self.profile() {
            Profile::HackRf => self.duration(HACKRF_BLOCK),
            Profile::Usrp | Profile::Timed => self.poll_interval(),
            Profile::Generic => Duration::from_millis(10),
        }
    }

    /// The longest that the radio's thread goes without looking at its commands.
    pub(super) fn poll_interval(&self) -> Duration {
        (self.host_delay / 10).clamp(Duration::from_micros(500), Duration::from_millis(10))
    }

    pub(super) fn duration(&self, samples: usize) -> Duration {
        Duration::try_from_secs_f64(samples as f64 / self.sample_rate_hz).unwrap_or_default()
    }
}

/// Of two with one key, SoapySDR takes the last.
pub(super) fn argument<'a>(args: &'a str, key: &str) -> Option<&'a str> {
    let mut pairs = args.rsplit(',').filter_map(|pair| pair.split_once('='));
    Some(pairs.find(|(name, _)| name.trim() == key)?.1.trim())
}

fn check_stage(
    key: &'static str,
    stages: GainStages,
    name: &str,
    gain_db: f64,
) -> Result<(), Error> {
    let Some((_, max, step)) = stages.iter().find(|stage| stage.0 == name) else {
        let names: Vec<_> = stages.iter().map(|stage| stage.0).collect();
        return require(false, key, no_stage(name, &names.join(", ")));
    };
    require(
        (0.0..=*max).contains(&gain_db) && gain_db % step == 0.0,
        key,
        format!("{name} is {gain_db}, but must be from 0 to {max} in steps of {step}"),
    )
}

pub(super) fn no_stage(name: &str, names: &str) -> String {
    format!("there is no stage {name}: the device has {names}")
}

/// The bindings panic at a NUL.
pub(super) fn check_text(key: &'static str, text: &str) -> Result<(), Error> {
    require(!text.contains('\0'), key, "must not contain a NUL")
}

fn check_range(key: &'static str, value: f64, min: f64, max: f64) -> Result<(), Error> {
    let problem = format!("is {value}, but must be from {min} to {max}");
    require((min..=max).contains(&value), key, problem)
}

pub(super) fn require(
    holds: bool,
    key: &'static str,
    problem: impl Into<String>,
) -> Result<(), Error> {
    let problem = problem.into();
    holds.then_some(()).ok_or(Error::Setting { key, problem })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_defaults_are_valid_at_every_width_and_only_listen() {
        for device in ["driver=hackrf", "type=b200, driver = uhd", "driver=lime"] {
            for width_hz in [1e4, 1e6, 2e6, 5e6, 10e6, 20e6] {
                let config = Config::new(device, 2.45e9, width_hz);
                assert_eq!(config.check(), Ok(()));
                assert!(!config.transmit);
                assert!(width_hz > 10e6 || config.offset_hz >= width_hz / 2.0);
            }
        }
    }

    #[test]
    fn a_device_that_cannot_do_it_is_refused_with_the_reason() {
        let refusal = |device, width_hz, transmit| {
            let mut config = Config::new(device, 915e6, width_hz);
            config.transmit = transmit;
            config.check().err().map(|error| error.to_string())
        };
        let remote = "driver=remote,remote=bench,remote:driver=hackrf";
        assert_eq!(refusal("driver=rtlsdr", 2e6, false), None);
        assert_eq!(refusal(remote, 2e6, false), None);
        assert!(
            refusal("driver=rtlsdr", 2e6, true)
                .unwrap()
                .contains("cannot send")
        );
        assert!(
            refusal("driver=rtlsdr", 5e6, false)
                .unwrap()
                .contains("at most 3200000")
        );
        assert!(refusal(remote, 2e6, true).unwrap().contains("SoapyRemote"));
    }

    #[test]
    fn what_a_hackrf_would_silently_ignore_is_refused() {
        let refusal = |change: fn(&mut Config)| {
            let mut config = Config::new("driver=hackrf", 2.45e9, 1e6);
            change(&mut config);
            config.check().unwrap_err().to_string()
        };
        assert_eq!(
            refusal(|c| c.rx_gains_db.extend([("LNA".into(), 20.0)])),
            "rx_gains_db: LNA is 20, but must be from 0 to 40 in steps of 8"
        );
        assert!(refusal(|c| c.tx_gains_db.extend([("LNA".into(), 8.0)])).ends_with("VGA, AMP"));
        assert!(refusal(|c| c.frequency_hz = 7e9).starts_with("frequency_hz"));
        assert!(refusal(|c| c.set_sample_rate(1e6)).starts_with("sample_rate_hz"));
        assert!(refusal(|c| c.offset_hz = f64::NAN).starts_with("offset_hz"));
        assert!(refusal(|c| c.device = "serial=1".into()).contains("driver"));
        assert!(refusal(|c| c.device.push_str(",a=\0")).contains("NUL"));
    }
}
