//! USRPs, LimeSDRs and bladeRFs: they listen all the time, stamp what they hear, and send at a time of their own clock.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::{Duration, Instant};

use soapysdr::ErrorCode;

use super::{Streams, failed, micros, write_some};
use crate::Sample;
use crate::radio::baseband::Burst;
use crate::radio::driver::Driver;
use crate::radio::worker::{Backend, Polled};
use crate::radio::{Config, Counters, Error};

/// A device that takes no samples for this long has failed.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);

/// Status reports taken in one poll. A late burst draws one for each of its packets.
const MAX_STATUS_REPORTS: usize = 64;

/// A bladeRF fills a buffer of this many samples up after a burst, and no other may start in it.
const BLADERF_BUFFER: usize = 4096;

struct Transmission {
    burst: Burst,
    at: Instant,
    /// Its start by the device's clock, from the first attempt at writing it.
    start_ns: Option<i64>,
    last_write: Instant,
}

pub(super) struct Timed {
    streams: Streams,
    driver: Driver,
    lead_in: Duration,
    /// The minimum time from a write to its burst.
    lead: Duration,
    buffer: Vec<Sample>,
    sending: Option<Transmission>,
    /// When our own bursts are on the air, by the device's clock.
    own_bursts: VecDeque<Range<i64>>,
    /// Whether the latest burst has yet to be reported late.
    is_on_time: bool,
    /// When the latest burst ends.
    sent_until_ns: i64,
    /// The end of the last read, and of the samples last passed on.
    read_until_ns: Option<i64>,
    passed_until_ns: Option<i64>,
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
            driver: config.driver(),
            lead_in: config.lead_in,
            lead: config.lead() + config.host_delay / 4,
            buffer: vec![Sample::ZERO; count.max(1)],
            sending: None,
            own_bursts: VecDeque::new(),
            is_on_time: false,
            sent_until_ns: i64::MIN,
            read_until_ns: None,
            passed_until_ns: None,
        })
    }

    fn span_ns(&self, samples: usize) -> i64 {
        (samples as f64 / self.streams.sample_rate_hz * 1e9).round() as i64
    }

    fn samples_in(&self, span_ns: i64) -> usize {
        (span_ns as f64 / 1e9 * self.streams.sample_rate_hz).round() as usize
    }

    /// The time at which the burst's lead-in is to start.
    fn schedule(&mut self, sending: &Transmission) -> Result<i64, Error> {
        let clock = self.streams.device.get_hardware_time(None);
        let wait = (sending.at - Instant::now()).max(self.lead) - self.lead_in;
        let wanted_ns = clock.map_err(failed("read the time"))? + wait.as_nanos() as i64;
        let mut start_ns = wanted_ns.max(self.sent_until_ns);
        if self.driver == Driver::Lime {
            // On a whole sample, so that the stamps of its pieces leave no seam.
            start_ns = self.span_ns(self.samples_in(start_ns) + 1);
        }
        let end_ns = start_ns + self.span_ns(sending.burst.len() + 1);
        self.own_bursts.push_back(start_ns..end_ns);
        self.sent_until_ns = match self.driver {
            Driver::BladeRf => end_ns + self.span_ns(BLADERF_BUFFER),
            _ => end_ns,
        };
        self.is_on_time = true;
        Ok(start_ns)
    }

    /// Writes only what the device has room for, so that reading goes on during a long burst.
    fn write(&mut self, mut sending: Transmission, counters: &mut Counters) -> Result<(), Error> {
        let start_ns = sending
            .start_ns
            .map_or_else(|| self.schedule(&sending), Ok)?;
        sending.start_ns = Some(start_ns);
        let timeout = match self.driver {
            // A write that times out has taken an unknown part, and so cannot be tried again.
            Driver::BladeRf => WRITE_TIMEOUT + self.lead,
            _ => Duration::ZERO,
        };
        let began = Instant::now();
        while !sending.burst.is_written() {
            // A Lime sends a piece without a time at once.
            let written = sending.burst.written();
            let is_stamped = written == 0 || self.driver == Driver::Lime;
            let at_ns = is_stamped.then(|| start_ns + self.span_ns(written));
            let tx = (self.streams.tx.as_mut()).expect("only a transmitter is given bursts");
            let count = match write_some(tx, &mut sending.burst, at_ns, timeout) {
                Err(error) if error.code == ErrorCode::TimeError => {
                    counters.late += 1;
                    return Ok(());
                }
                outcome => outcome.map_err(failed("transmit"))?,
            };
            if count > 0 {
                sending.last_write = Instant::now();
            } else if sending.last_write.elapsed() > WRITE_TIMEOUT + self.lead {
                return Err(Error::Device("the device takes no samples".into()));
            }
            // Writes that wait would keep the thread from reading for the whole burst.
            if count == 0 || (!sending.burst.is_written() && began.elapsed() > self.lead) {
                self.sending = Some(sending);
                return Ok(());
            }
        }
        counters.bursts += 1;
        Ok(())
    }

    /// The first part of a read that none of our own bursts touches.
    fn hear(&mut self, count: usize, counters: &mut Counters) -> Polled<'_> {
        let start_ns = self.streams.rx.time_ns();
        let end_ns = start_ns + self.span_ns(count);
        // Stamps are rounded, so they may be a sample off.
        let missing = |it: &Self, until_ns: i64, from_ns: i64| {
            Some(it.samples_in(from_ns - until_ns)).filter(|&count| count > 1)
        };
        let lost = (self.read_until_ns.replace(end_ns)).and_then(|ns| missing(self, ns, start_ns));
        counters.lost_samples += lost.unwrap_or(0) as u64;

        let (mut from_ns, mut to_ns) = (start_ns, end_ns);
        while self
            .own_bursts
            .pop_front_if(|burst| burst.end <= start_ns)
            .is_some()
        {}
        for burst in &self.own_bursts {
            match burst.start <= from_ns {
                true => from_ns = burst.end,
                false => to_ns = to_ns.min(burst.start),
            }
        }
        let [from, to] = [from_ns, to_ns].map(|ns| self.samples_in(ns - start_ns).min(count));
        if from >= to {
            return Polled::Gap;
        }
        let passed_until_ns = self.passed_until_ns.replace(to_ns);
        match passed_until_ns.and_then(|ns| missing(self, ns, from_ns)) {
            Some(_) => Polled::Resumed(&self.buffer[from..to]),
            None => Polled::Received(&self.buffer[from..to]),
        }
    }

    /// A write succeeds whatever becomes of its samples. Only the status tells.
    fn read_status_reports(&mut self, counters: &mut Counters) {
        // A bladeRF's tells nothing, and costs a query over USB.
        let Some(tx) = self
            .streams
            .tx
            .as_mut()
            .filter(|_| self.driver != Driver::BladeRf)
        else {
            return;
        };
        for _ in 0..MAX_STATUS_REPORTS {
            match (tx.read_status(&mut 0, &mut 0, &mut 0, 0)).map_err(|error| error.code) {
                Ok(_) => {}
                Err(ErrorCode::TimeError) => {
                    counters.late += u64::from(std::mem::take(&mut self.is_on_time));
                }
                // A Lime also reports one whenever it has had nothing to send for 100 ms.
                Err(ErrorCode::Underflow) if self.driver == Driver::Lime => {}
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
        let timeout = match self.driver {
            Driver::Uhd => micros(2 * timeout),
            // A bladeRF takes less than a millisecond for no timeout at all, and a Lime for zero.
            _ => micros(self.lead),
        };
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
        Ok(self.hear(count, counters))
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
