//! Finding, claiming and setting up SoapySDR devices.

mod half_duplex;
mod timed;

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use soapysdr::Direction::{self, Rx, Tx};
use soapysdr::{Args, ErrorCode, RxStream, TxStream};

use super::baseband::Burst;
use super::config::{argument, check_range, no_stage, require};
use super::worker::Backend;
use super::{Config, Device, Error, Profile, lock};
use crate::Sample;

/// A HackRF's baseband filters, in MHz. Its driver rounds a request down.
const HACKRF_FILTERS: [f64; 14] = [
    1.75, 2.5, 3.5, 5.0, 5.5, 6.0, 7.0, 8.0, 9.0, 10.0, 12.0, 14.0, 15.0, 20.0,
];

/// By default a B200 buffers 16 packets each way, which a busy host soon overruns.
const B200_BUFFERS: &str = "num_recv_frames=256,num_send_frames=256";

/// A run that is being replaced gets this long to let go of its devices.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(1);

/// The devices in use. SoapySDR would hand one out twice.
static CLAIMED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// The HackRF module's searches, opens and closes share tables that it does not lock.
static OPEN_LOCK: Mutex<()> = Mutex::new(());

pub(super) fn search(args: &str) -> Result<Vec<Device>, Error> {
    let _guard = lock(&OPEN_LOCK);
    let describe = |found: Args| {
        let keys = ["driver", "type", "addr", "remote", "serial"].into_iter();
        let pairs = keys.filter_map(|key| Some(format!("{key}={}", found.get(key)?)));
        Device {
            args: pairs.collect::<Vec<_>>().join(","),
            label: found.get("label").unwrap_or_default().into(),
        }
    };
    let found = soapysdr::enumerate(args).map_err(failed("search"))?;
    Ok(found.into_iter().map(describe).collect())
}

/// One device, known by its serial number so that it is found again in another socket.
pub(super) struct Claim {
    identity: String,
    args: String,
}

impl Claim {
    pub(super) fn new(args: &str) -> Result<Self, Error> {
        let began = Instant::now();
        let identity = loop {
            let found = search(args)?;
            let count = found.len();
            let mut identities = found.into_iter().map(|device| device.args);
            match identities.find(|identity| lock(&CLAIMED).insert(identity.clone())) {
                Some(identity) => break identity,
                None if count == 0 => {
                    return Err(Error::Device(format!(
                        "no device matches {args}: check its cable, its permissions, that no other \
                         program has it, and that its SoapySDR module is installed"
                    )));
                }
                None if began.elapsed() > RELEASE_TIMEOUT => {
                    let problem = format!("every device that matches {args} is in use");
                    return Err(Error::Device(format!("{problem} ({count} found)")));
                }
                None => std::thread::sleep(RELEASE_TIMEOUT / 10),
            }
        };
        // What comes later wins, so the user's own choice stands.
        let args = match argument(&identity, "type") {
            Some("b200") => format!("{B200_BUFFERS},{args},{identity}"),
            _ => format!("{args},{identity}"),
        };
        Ok(Self { identity, args })
    }

    pub(super) fn identity(&self) -> &str {
        &self.identity
    }

    pub(super) fn connect(&self, config: &Config) -> Result<Box<dyn Backend>, Error> {
        let streams = Streams::new(&self.args, config)?;
        Ok(match config.profile() {
            Profile::Usrp => Box::new(timed::Timed::new(streams, config)?),
            _ => Box::new(half_duplex::HalfDuplex::new(streams, config)?),
        })
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        lock(&CLAIMED).remove(&self.identity);
    }
}

/// Closes its device when dropped, unless a stream is left.
struct Handle(Option<soapysdr::Device>);

impl Drop for Handle {
    fn drop(&mut self) {
        let _guard = lock(&OPEN_LOCK);
        self.0 = None;
    }
}

/// A device that is set up, and not yet streaming. Fields drop in order: the transmitter first.
struct Streams {
    tx: Option<TxStream<Sample>>,
    rx: RxStream<Sample>,
    device: soapysdr::Device,
    sample_rate_hz: f64,
    _handle: Handle,
}

impl Streams {
    fn new(args: &str, config: &Config) -> Result<Self, Error> {
        let handle = {
            let _guard = lock(&OPEN_LOCK);
            Handle(Some(soapysdr::Device::new(args).map_err(failed("open"))?))
        };
        let device = handle.0.clone().expect("it was just opened");
        if let Some(source) = &config.clock_source {
            let known = device.list_clock_sources();
            check_choice("clock_source", source, known)?;
            (device.set_clock_source(source.as_str())).map_err(failed("set the clock source"))?;
        }
        if let Some(antenna) = &config.rx_antenna {
            check_choice("rx_antenna", antenna, device.antennas(Rx, 0))?;
            (device.set_antenna(Rx, 0, antenna.as_str())).map_err(failed("set the antenna"))?;
        }
        // A HackRF has one tuner, and takes the settings of each direction as it turns to it.
        // It starts by listening, so those go last.
        if config.transmit {
            set_up(&device, Tx, config)?;
        }
        set_up(&device, Rx, config)?;

        let rate = |direction| (device.sample_rate(direction, 0)).map_err(failed("read the rate"));
        let sample_rate_hz = rate(Rx)?;
        let needed_hz = config.width_hz + 2.0 * config.digital_offset_hz().abs();
        require(
            (needed_hz..=4.0 * config.sample_rate_hz).contains(&sample_rate_hz),
            "sample_rate_hz",
            format!("the device runs at {sample_rate_hz} instead, which does not suit the channel"),
        )?;
        require(
            !config.transmit || (rate(Tx)? / sample_rate_hz - 1.0).abs() < 1e-6,
            "sample_rate_hz",
            "the device cannot both send and receive at this rate",
        )?;
        // Otherwise the rest of a late burst would go on the air without its start.
        let tx_args = match config.profile() {
            Profile::Usrp => "underflow_policy=next_burst",
            _ => "",
        };
        let rx = device.rx_stream(&[0]).map_err(failed("receive"))?;
        let tx = (config.transmit).then(|| device.tx_stream_args(&[0], tx_args));
        Ok(Self {
            tx: tx.transpose().map_err(failed("transmit"))?,
            rx,
            device,
            sample_rate_hz,
            _handle: handle,
        })
    }

    fn set_gains(&self, config: &Config) -> Result<(), Error> {
        if config.transmit {
            set_gains(&self.device, Tx, config)?;
        }
        set_gains(&self.device, Rx, config)
    }
}

fn set_up(device: &soapysdr::Device, direction: Direction, config: &Config) -> Result<(), Error> {
    (device.set_sample_rate(direction, 0, config.sample_rate_hz))
        .map_err(failed("set the sample rate"))?;
    // Setting the rate resets the filter.
    if config.profile() == Profile::HackRf {
        let needed_hz = config.width_hz + 2.0 * config.offset_hz.abs();
        let mut filters_hz = HACKRF_FILTERS.into_iter().map(|mhz| mhz * 1e6);
        let filter_hz = filters_hz.find(|&hz| hz >= needed_hz).unwrap_or(needed_hz);
        (device.set_bandwidth(direction, 0, filter_hz)).map_err(failed("set the filter"))?;
    }

    let speed = 1.0 + 1e-6 * config.clock_error_ppm;
    let centre_hz = (config.frequency_hz - config.digital_offset_hz()) / speed;
    let tuning = match config.profile() {
        Profile::Usrp => format!("OFFSET={}", -config.offset_hz),
        _ => String::new(),
    };
    (device.set_frequency(direction, 0, centre_hz, tuning.as_str())).map_err(failed("tune"))?;
    // Out of its range, a device takes the nearest frequency that it has.
    let tuned_hz = device.frequency(direction, 0).map_err(failed("tune"))?;
    require(
        (tuned_hz - centre_hz).abs() < 0.01 * config.width_hz,
        "frequency_hz",
        format!("the device tunes to {tuned_hz} when asked for {centre_hz}"),
    )?;
    set_gains(device, direction, config)
}

/// By name, because a HackRF's overall gain turns its amplifier on unasked.
fn set_gains(
    device: &soapysdr::Device,
    direction: Direction,
    config: &Config,
) -> Result<(), Error> {
    let (key, gains_db) = match direction {
        Rx => ("rx_gains_db", &config.rx_gains_db),
        Tx => ("tx_gains_db", &config.tx_gains_db),
    };
    let stages = (device.list_gains(direction, 0)).map_err(failed("list the gains"))?;
    for (name, &gain_db) in gains_db {
        require(
            stages.contains(name),
            key,
            no_stage(name, &stages.join(", ")),
        )?;
        let range = device.gain_element_range(direction, 0, name.as_str());
        let range = range.map_err(failed("list the gains"))?;
        check_range(key, gain_db, range.minimum, range.maximum)?;
        (device.set_gain_element(direction, 0, name.as_str(), gain_db))
            .map_err(failed("set a gain"))?;
    }
    Ok(())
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

/// Writes the next piece of a burst, and returns how much of it the stream took. Only the last
/// piece ends the burst, which the bindings' own loop gets wrong.
fn write_some(
    tx: &mut TxStream<Sample>,
    burst: &mut Burst,
    at_ns: Option<i64>,
    timeout: Duration,
) -> Result<usize, Error> {
    let (piece, is_last) = burst.peek(tx.mtu().map_err(failed("transmit"))?.max(1));
    let count = match tx.write(&[piece], at_ns, is_last, micros(timeout)) {
        Err(error) if error.code == ErrorCode::Timeout => 0,
        outcome => outcome.map_err(failed("transmit"))?,
    };
    burst.advance(count);
    Ok(count)
}

fn micros(span: Duration) -> i64 {
    span.as_micros() as i64
}

fn failed(action: &'static str) -> impl Fn(soapysdr::Error) -> Error {
    move |error| match error.message.as_str() {
        "" => Error::Device(format!("cannot {action}: {:?}", error.code)),
        message => Error::Device(format!("cannot {action}: {message}")),
    }
}
