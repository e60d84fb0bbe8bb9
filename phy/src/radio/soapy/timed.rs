//! USRPs: they listen all the time, stamp what they hear, and send at a time of their own clock.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use soapysdr::ErrorCode;

use super::{Streams, failed, micros, write_some};
use crate::Sample;
use crate::radio::baseband::Burst;
use crate::radio::worker::{Backend, Polled};
use crate::radio::{Config, Counters, Error};

/// A device that takes no samples for this long has failed.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);

/// Status reports taken in one poll. A late burst draws one for each of its packets.
const MAX_STATUS_REPORTS: usize = 64;

struct Transmission {
    burst: Burst,
    at: Instant,
    /// Its start by the device's clock, from the first attempt at writing it.
    start_ns: Option<i64>,
    last_write: Instant,
}

pub(super) struct Timed {
    streams: Streams,
    /// The minimum time from a write to its burst.
    lead: Duration,
    buffer: Vec<Sample>,
    sending: Option<Transmission>,
    /// When our own bursts are on the air, by the device's clock.
    own_bursts: VecDeque<Range<i64>>,
    /// Whether the latest burst has yet to be reported late.
    is_on_time: bool,
}

impl Timed {
    pub(super) fn new(mut streams: Streams, config: &Config) -> Result<Self, Error> {
        if !(streams.device.has_hardware_time(None)).map_err(failed("read the time"))? {
            return Err(Error::Device(
                "the device has no clock to time bursts".into(),
            ));
        }
        streams.rx.activate(None).map_err(failed("receive"))?;
        if let Some(tx) = &mut streams.tx {
            tx.activate(None).map_err(failed("transmit"))?;
        }
        // A read waits until its buffer is full.
        let count = (config.read_time().as_secs_f64() * streams.sample_rate_hz) as usize;
        Ok(Self {
            streams,
            lead: config.lead() + config.host_delay / 4,
            buffer: vec![Sample::ZERO; count.max(1)],
            sending: None,
            own_bursts: VecDeque::new(),
            is_on_time: false,
        })
    }

    fn span_ns(&self, samples: usize) -> i64 {
        (samples as f64 / self.streams.sample_rate_hz * 1e9) as i64
    }

    /// Writes only what the device has room for, so that reading goes on during a long burst.
    fn write(&mut self, mut sending: Transmission, counters: &mut Counters) -> Result<(), Error> {
        if sending.start_ns.is_none() {
            let clock = self.streams.device.get_hardware_time(None);
            let wait = (sending.at - Instant::now()).max(self.lead);
            let wanted_ns = clock.map_err(failed("read the time"))? + wait.as_nanos() as i64;
            let start_ns = wanted_ns.max(self.own_bursts.back().map_or(i64::MIN, |last| last.end));
            let length_ns = self.span_ns(sending.burst.len() + 1);
            self.own_bursts.push_back(start_ns..start_ns + length_ns);
            (sending.start_ns, self.is_on_time) = (Some(start_ns), true);
        }
        let tx = (self.streams.tx.as_mut()).expect("only a transmitter is given bursts");
        while !sending.burst.is_written() {
            let at_ns = sending.start_ns.filter(|_| sending.burst.written() == 0);
            match write_some(tx, &mut sending.burst, at_ns, Duration::ZERO)? {
                0 if sending.last_write.elapsed() > WRITE_TIMEOUT + self.lead => {
                    return Err(Error::Device("the device takes no samples".into()));
                }
                0 => {
                    self.sending = Some(sending);
                    return Ok(());
                }
                _ => sending.last_write = Instant::now(),
            }
        }
        counters.bursts += 1;
        Ok(())
    }

    /// A write succeeds whatever becomes of its samples. Only the status tells.
    fn read_status_reports(&mut self, counters: &mut Counters) {
        let Some(tx) = &mut self.streams.tx else {
            return;
        };
        for _ in 0..MAX_STATUS_REPORTS {
            match (tx.read_status(&mut 0, &mut 0, &mut 0, 0)).map_err(|error| error.code) {
                Ok(_) => {}
                Err(ErrorCode::TimeError) => {
                    counters.late += u64::from(std::mem::take(&mut self.is_on_time));
                }
                Err(ErrorCode::Underflow | ErrorCode::Corruption) => counters.underflows += 1,
                Err(_) => return,
            }
        }
    }
}

impl Backend for Timed {
    fn sample_rate_hz(&self) -> f64 {
        self.streams.sample_rate_hz
    }

    fn is_sending(&self) -> bool {
        self.sending.is_some()
    }

    fn begin(&mut self, burst: Burst, at: Instant) {
        self.sending = Some(Transmission {
            burst,
            at,
            start_ns: None,
            last_write: Instant::now(),
        });
    }

    fn set_gains(&mut self, config: &Config) -> Result<(), Error> {
        self.streams.set_gains(config)
    }

    fn poll(&mut self, timeout: Duration, counters: &mut Counters) -> Result<Polled<'_>, Error> {
        if let Some(sending) = self.sending.take() {
            self.write(sending, counters)?;
        }
        self.read_status_reports(counters);
        // A full buffer ends the wait sooner.
        let timeout = micros(2 * timeout);
        let count = match self.streams.rx.read(&mut [&mut self.buffer], timeout) {
            Ok(0) => return Ok(Polled::Idle),
            Ok(count) => count,
            Err(error) if error.code == ErrorCode::Timeout => return Ok(Polled::Idle),
            Err(error) if matches!(error.code, ErrorCode::Overflow | ErrorCode::Corruption) => {
                counters.overflows += 1;
                return Ok(Polled::Gap);
            }
            Err(error) => return Err(failed("receive")(error)),
        };
        let start_ns = self.streams.rx.time_ns();
        let end_ns = start_ns + self.span_ns(count);
        while self
            .own_bursts
            .pop_front_if(|burst| burst.end <= start_ns)
            .is_some()
        {}
        Ok(match self.own_bursts.front() {
            Some(burst) if burst.start < end_ns => Polled::Gap,
            _ => Polled::Received(&self.buffer[..count]),
        })
    }
}

impl Drop for Timed {
    /// A burst that is never ended leaves the transmitter keyed.
    fn drop(&mut self) {
        if let (Some(_), Some(tx)) = (&self.sending, &mut self.streams.tx) {
            let _ = tx.write(&[&[Sample::ZERO]], None, true, micros(WRITE_TIMEOUT / 10));
        }
    }
}
