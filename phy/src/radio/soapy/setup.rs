//! Opening a device, and giving it its clock, rate, frequency and ports.

use std::time::{Duration, Instant};

use soapysdr::Direction::{self, Rx, Tx};
use soapysdr::{Device, RxStream, TxStream};

use super::gains::Gains;
use super::{OPEN_LOCK, failed};
use crate::Sample;
use crate::radio::config::require;
use crate::radio::driver::{Driver, REMOTE_HACKRF};
use crate::radio::{Config, Description, Error, lock};

/// A HackRF's baseband filters, in MHz. Its driver rounds a request down.
const HACKRF_FILTERS: [f64; 14] = [
    1.75, 2.5, 3.5, 5.0, 5.5, 6.0, 7.0, 8.0, 9.0, 10.0, 12.0, 14.0, 15.0, 20.0,
];

/// The sensor that tells whether a device follows its frequency reference.
const LOCK_SENSOR: &str = "ref_locked";

/// UHD's own examples wait 1 s for a lock, and 30 s for one to a GPSDO.
const LOCK_TIMEOUT: Duration = Duration::from_secs(3);
const GPSDO_LOCK_TIMEOUT: Duration = Duration::from_secs(30);

/// A LimeSDR has other ports for the frequencies above this.
const LIME_HIGH_BAND_HZ: f64 = 1.5e9;

/// Closes its device when dropped, unless a stream is left.
struct Handle(Option<Device>);

impl Drop for Handle {
    fn drop(&mut self) {
        let _guard = lock(&OPEN_LOCK);
        self.0 = None;
    }
}

/// A device that is set up, and not yet streaming. Fields drop in order: the transmitter first.
pub(super) struct Streams {
    pub(super) tx: Option<TxStream<Sample>>,
    pub(super) rx: RxStream<Sample>,
    pub(super) device: Device,
    pub(super) sample_rate_hz: f64,
    tx_gains: Option<Gains>,
    rx_gains: Gains,
    _handle: Handle,
}

impl Streams {
    /// `config` gets the gains that it leaves out.
    pub(super) fn new(args: &str, config: &mut Config) -> Result<Self, Error> {
        let handle = {
            let _guard = lock(&OPEN_LOCK);
            Handle(Some(Device::new(args).map_err(failed("open"))?))
        };
        let device = handle.0.clone().expect("it was just opened");
        if config.transmit {
            check_transmitter(&device, config)?;
        }
        if let Some(source) = &config.clock_source {
            set_clock_source(&device, source)?;
        }
        set_antennas(&device, config)?;
        // A HackRF has one tuner, and takes the settings of each direction as it turns to it.
        // It starts by listening, so those go last.
        let tx_gains = (config.transmit)
            .then(|| set_up(&device, Tx, config))
            .transpose()?;
        let rx_gains = set_up(&device, Rx, config)?;

        let rate = |direction| (device.sample_rate(direction, 0)).map_err(failed("read the rate"));
        let sample_rate_hz = rate(Rx)?;
        let needed_hz = config.width_hz + 2.0 * config.digital_offset_hz().abs();
        require(
            // A synthesised rate is often a hair under the one asked for.
            (0.999 * needed_hz..=4.0 * config.sample_rate_hz).contains(&sample_rate_hz),
            "sample_rate_hz",
            format!("the device runs at {sample_rate_hz} instead, which does not suit the channel"),
        )?;
        require(
            !config.transmit || (rate(Tx)? / sample_rate_hz - 1.0).abs() < 1e-6,
            "sample_rate_hz",
            "the device cannot both send and receive at this rate",
        )?;
        let driver = config.driver();
        let read_samples = (config.read_time().as_secs_f64() * sample_rate_hz) as usize;
        let rx = device.rx_stream_args(&[0], driver.rx_stream_args(read_samples).as_str());
        let tx = (config.transmit).then(|| device.tx_stream_args(&[0], driver.tx_stream_args()));
        Ok(Self {
            tx: tx.transpose().map_err(failed("transmit"))?,
            rx: rx.map_err(failed("receive"))?,
            device,
            sample_rate_hz,
            tx_gains,
            rx_gains,
            _handle: handle,
        })
    }

    /// None is set unless all can be.
    pub(super) fn set_gains(&self, config: &Config) -> Result<(), Error> {
        let all = || self.tx_gains.iter().chain([&self.rx_gains]);
        all().try_for_each(|gains| gains.check(config))?;
        all().try_for_each(|gains| gains.set(&self.device, config))
    }

    pub(super) fn describe(&self) -> Description {
        let (device, details) = (&self.device, self.device.hardware_info());
        let details = details.iter().flat_map(|args| args.iter());
        Description {
            hardware: device.hardware_key().unwrap_or_default(),
            details: details
                .map(|(key, value)| (key.into(), value.into()))
                .collect(),
            sample_rate_hz: self.sample_rate_hz,
            rx_stages: self.rx_gains.stages.clone(),
            tx_stages: self
                .tx_gains
                .iter()
                .flat_map(|gains| gains.stages.clone())
                .collect(),
            rx_antennas: device.antennas(Rx, 0).unwrap_or_default(),
            rx_antenna: device.antenna(Rx, 0).unwrap_or_default(),
            has_priority: false,
        }
    }
}

fn check_transmitter(device: &Device, config: &Config) -> Result<(), Error> {
    let channels = device
        .num_channels(Tx)
        .map_err(failed("list its channels"))?;
    require(
        channels > 0,
        "device",
        "it has no transmitter: set listen_only",
    )?;
    let is_hackrf = device
        .driver_key()
        .is_ok_and(|key| key.eq_ignore_ascii_case("hackrf"));
    require(
        !is_hackrf || config.driver() == Driver::HackRf,
        "device",
        REMOTE_HACKRF,
    )
}

fn set_clock_source(device: &Device, source: &String) -> Result<(), Error> {
    check_choice("clock_source", source, device.list_clock_sources())?;
    (device.set_clock_source(source.as_str())).map_err(failed("set the clock source"))?;
    let sensors = device.list_sensors().unwrap_or_default();
    // On its own crystal, a B200 turns the loop off that the sensor watches.
    if source == "internal" || !sensors.iter().any(|name| name == LOCK_SENSOR) {
        return Ok(());
    }
    let timeout = if source == "gpsdo" {
        GPSDO_LOCK_TIMEOUT
    } else {
        LOCK_TIMEOUT
    };
    let began = Instant::now();
    while device
        .read_sensor(LOCK_SENSOR)
        .map_err(failed("read the clock's lock"))?
        != "true"
    {
        let problem = format!(
            "the device has not locked to its {source} reference in {} s: check the reference and \
             its cable, or leave this out",
            timeout.as_secs()
        );
        require(began.elapsed() < timeout, "clock_source", problem)?;
        std::thread::sleep(LOCK_TIMEOUT / 60);
    }
    Ok(())
}

fn set_antennas(device: &Device, config: &Config) -> Result<(), Error> {
    let set = |direction, name: &str| {
        (device.set_antenna(direction, 0, name)).map_err(failed("set the antenna"))
    };
    // Only a LimeSDR Mini picks the ports that suit its frequency.
    if config.driver() == Driver::Lime {
        let is_high = config.frequency_hz > LIME_HIGH_BAND_HZ;
        let ports = if is_high {
            ["LNAH", "BAND2"]
        } else {
            ["LNAW", "BAND1"]
        };
        for (direction, port) in [Rx, Tx].into_iter().zip(ports) {
            let known = device.antennas(direction, 0).unwrap_or_default();
            let has = |name| known.iter().any(|other| other == name);
            if has(port) && !has("Auto") {
                set(direction, port)?;
            }
        }
    }
    config.rx_antenna.iter().try_for_each(|antenna| {
        check_choice("rx_antenna", antenna, device.antennas(Rx, 0))?;
        set(Rx, antenna)
    })
}

fn set_up(device: &Device, direction: Direction, config: &mut Config) -> Result<Gains, Error> {
    set_rate(device, direction, config)?;
    let speed = 1.0 + 1e-6 * config.clock_error_ppm;
    let centre_hz = (config.frequency_hz - config.digital_offset_hz()) / speed;
    let tuning = match config.driver() {
        Driver::Uhd => format!("OFFSET={}", -config.offset_hz),
        _ => String::new(),
    };
    let tuned = device.set_frequency(direction, 0, centre_hz, tuning.as_str());
    if let Err(error) = tuned {
        let ranges = device.frequency_range(direction, 0);
        check_ranges("frequency_hz", centre_hz, &ranges.unwrap_or_default())?;
        return Err(failed("tune")(error));
    }
    // Out of its range, a device takes the nearest frequency that it has.
    let tuned_hz = device.frequency(direction, 0).map_err(failed("tune"))?;
    require(
        (tuned_hz - centre_hz).abs() < 0.01 * config.width_hz,
        "frequency_hz",
        format!("the device tunes to {tuned_hz} when asked for {centre_hz}"),
    )?;
    let gains = Gains::new(device, direction, config)?;
    gains.check(config)?;
    gains.set(device, config)?;
    Ok(gains)
}

fn set_rate(device: &Device, direction: Direction, config: &Config) -> Result<(), Error> {
    // Many devices list only some of their rates, or take the nearest, so the list only explains.
    if let Err(error) = device.set_sample_rate(direction, 0, config.sample_rate_hz) {
        let ranges = device.get_sample_rate_range(direction, 0);
        check_ranges(
            "sample_rate_hz",
            config.sample_rate_hz,
            &ranges.unwrap_or_default(),
        )?;
        return Err(failed("set the sample rate")(error));
    }
    // Setting the rate resets the filter.
    if config.driver() == Driver::HackRf {
        let needed_hz = config.width_hz + 2.0 * config.offset_hz.abs();
        let mut filters_hz = HACKRF_FILTERS.into_iter().map(|mhz| mhz * 1e6);
        let filter_hz = filters_hz.find(|&hz| hz >= needed_hz).unwrap_or(needed_hz);
        (device.set_bandwidth(direction, 0, filter_hz)).map_err(failed("set the filter"))?;
    }
    Ok(())
}

/// A refusal names the nearest value that the device takes.
fn check_ranges(key: &'static str, value: f64, ranges: &[soapysdr::Range]) -> Result<(), Error> {
    let nearest = ranges
        .iter()
        .map(|range| value.min(range.maximum).max(range.minimum));
    let nearest =
        nearest.min_by(|one, other| (one - value).abs().total_cmp(&(other - value).abs()));
    let nearest = nearest.unwrap_or(value);
    let problem =
        format!("the device cannot do {value:.0}: the nearest that it can is {nearest:.0}");
    require(nearest == value, key, problem)
}

fn check_choice(
    key: &'static str,
    wanted: &String,
    known: Result<Vec<String>, soapysdr::Error>,
) -> Result<(), Error> {
    let known = known.map_err(failed("list the choices"))?;
    let problem = format!("is {wanted}, but the device has [{}]", known.join(", "));
    require(known.contains(wanted), key, problem)
}
