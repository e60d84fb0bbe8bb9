//! Devices that either send or listen, and know no time: the HackRF and the generic profile.

use std::time::{Duration, Instant};

use soapysdr::{Direction, ErrorCode};

use super::loss::LossDetector;
use super::{Streams, failed, micros, write_some};
use crate::Sample;
use crate::radio::baseband::Burst;
use crate::radio::config::HACKRF_BLOCK;
use crate::radio::worker::{Backend, Polled};
use crate::radio::{Config, Counters, Error, Profile};

/// The wait for the driver to take the priming sample. Its ring is empty, so it never needs it.
const PRIMING_TIMEOUT: Duration = Duration::from_millis(100);

struct Transmission {
    /// For a HackRF, padded to whole blocks: it keeps a partial one back.
    burst: Burst,
    /// The samples before the padding.
    unpadded_len: usize,
    /// When all that is written has left the antenna. `None` until the transmitter is on.
    air_end: Option<Instant>,
}

pub(super) struct HalfDuplex {
    streams: Streams,
    config: Config,
    is_hackrf: bool,
    /// A HackRF is always read one whole block at a time. What is left of a block would be
    /// served after the next burst, and upset the count of the driver's ring.
    buffer: Vec<Sample>,
    sending: Option<Transmission>,
    /// Whether a HackRF has yet to be heard from since it sent.
    is_switching: bool,
    /// Whether the read before found nothing, so that the next cannot be an old one.
    has_waited: bool,
    /// `None` from a burst until the samples are fresh again.
    losses: Option<LossDetector>,
}

impl HalfDuplex {
    pub(super) fn new(mut streams: Streams, config: &Config) -> Result<Self, Error> {
        streams.rx.activate(None).map_err(failed("receive"))?;
        let is_hackrf = config.profile() == Profile::HackRf;
        let count = match is_hackrf {
            true => HACKRF_BLOCK,
            false => (config.read_time().as_secs_f64() * streams.sample_rate_hz) as usize,
        };
        let mut config = config.clone();
        config.sample_rate_hz = streams.sample_rate_hz;
        let mut backend = Self {
            streams,
            config,
            is_hackrf,
            buffer: vec![Sample::ZERO; count],
            sending: None,
            is_switching: false,
            has_waited: false,
            losses: None,
        };
        match backend
            .streams
            .tx
            .as_mut()
            .filter(|_| backend.config.primed)
        {
            // One sample opens a block in the driver. Each later write of a whole block completes
            // it before the transmitter starts, and opens the next with its own last sample.
            Some(tx) => {
                tx.activate(None).map_err(failed("transmit"))?;
                (tx.write(&[&[Sample::ZERO]], None, false, micros(PRIMING_TIMEOUT)))
                    .map_err(failed("transmit"))?;
                backend.is_switching = true;
            }
            None => backend.restore_amplifier(Direction::Rx)?,
        }
        Ok(backend)
    }

    /// A HackRF turns its amplifier off at every stop, and takes the setting only while it runs.
    fn restore_amplifier(&self, direction: Direction) -> Result<(), Error> {
        let gains_db = match direction {
            Direction::Rx => &self.config.rx_gains_db,
            Direction::Tx => &self.config.tx_gains_db,
        };
        match gains_db.get("AMP") {
            Some(&gain_db) if self.is_hackrf && gain_db > 0.0 => (self.streams.device)
                .set_gain_element(direction, 0, "AMP", gain_db)
                .map_err(failed("set the amplifier")),
            _ => Ok(()),
        }
    }

    fn send(
        &mut self,
        mut sending: Transmission,
        timeout: Duration,
        counters: &mut Counters,
    ) -> Result<Polled<'_>, Error> {
        let Streams { tx, rx, .. } = &mut self.streams;
        let tx = tx.as_mut().expect("only a transmitter is given bursts");
        let began = Instant::now();
        if !sending.burst.is_written() {
            // Making the samples is no part of turning.
            let mtu = tx.mtu().map_err(failed("transmit"))?;
            sending.burst.peek(mtu);
            let began = Instant::now();
            // A HackRF must turn directly, or it keeps the other direction's settings. Later
            // writes turn it again by themselves.
            if !self.is_hackrf && rx.active() {
                rx.deactivate(None).map_err(failed("stop receiving"))?;
            }
            if !tx.active() {
                tx.activate(None).map_err(failed("transmit"))?;
            }
            let unsent = sending.unpadded_len.saturating_sub(sending.burst.written());
            let count = write_some(tx, &mut sending.burst, None, timeout);
            let count = count.map_err(failed("transmit"))?;
            if sending.air_end.is_none() {
                counters.turning += began.elapsed();
                self.restore_amplifier(Direction::Tx)?;
            }
            if count > 0 {
                let (now, lead) = (Instant::now(), self.config.queue_time());
                // The device's own status cannot tell this from the idling before a burst.
                let underflowed = sending
                    .air_end
                    .is_some_and(|air_end| now + lead / 2 > air_end);
                counters.underflows += u64::from(underflowed);
                let start = sending.air_end.unwrap_or(now).max(now + lead);
                sending.air_end = Some(start + self.config.duration(count.min(unsent)));
            }
            self.sending = Some(sending);
            return Ok(if count > 0 { Polled::Gap } else { Polled::Idle });
        }

        // Turning any sooner would cancel what is still queued.
        let end = (sending.air_end).map(|air_end| air_end + self.config.host_delay / 2);
        if let Some(left) = end.and_then(|end| end.checked_duration_since(Instant::now())) {
            std::thread::sleep(left.min(timeout));
            self.sending = Some(sending);
            return Ok(Polled::Gap);
        }
        // The next read turns a HackRF.
        self.is_switching = self.is_hackrf;
        if !self.is_hackrf {
            tx.deactivate(None).map_err(failed("stop sending"))?;
            rx.activate(None).map_err(failed("receive"))?;
        }
        counters.turning += began.elapsed();
        counters.bursts += 1;
        Ok(Polled::Gap)
    }
}

impl Backend for HalfDuplex {
    fn sample_rate_hz(&self) -> f64 {
        self.streams.sample_rate_hz
    }

    fn is_sending(&self) -> bool {
        self.sending.is_some()
    }

    fn begin(&mut self, mut burst: Burst, _: Instant) {
        (self.losses, self.has_waited) = (None, false);
        let unpadded_len = burst.len();
        if self.is_hackrf {
            burst.pad_to(HACKRF_BLOCK);
        }
        self.sending = Some(Transmission {
            burst,
            unpadded_len,
            air_end: None,
        });
    }

    fn set_gains(&mut self, config: &Config) -> Result<(), Error> {
        self.streams.set_gains(config)?;
        self.config.rx_gains_db.clone_from(&config.rx_gains_db);
        self.config.tx_gains_db.clone_from(&config.tx_gains_db);
        Ok(())
    }

    fn poll(&mut self, timeout: Duration, counters: &mut Counters) -> Result<Polled<'_>, Error> {
        if let Some(sending) = self.sending.take() {
            return self.send(sending, timeout, counters);
        }
        let began = Instant::now();
        let outcome = (self.streams.rx).read(&mut [&mut self.buffer], micros(timeout));
        let now = Instant::now();
        if self.is_switching {
            counters.turning += (now - began).saturating_sub(2 * timeout);
            self.restore_amplifier(Direction::Rx)?;
            self.is_switching = outcome.is_err();
        }
        match outcome {
            Ok(0) => Ok(Polled::Idle),
            Ok(count) => {
                // Some drivers wait for their samples whatever the timeout.
                let is_fresh = self.has_waited || now - began > self.config.duration(count) / 2;
                if is_fresh && self.losses.is_none() {
                    self.losses = Some(LossDetector::new(self.streams.sample_rate_hz, now));
                    return Ok(Polled::Received(&self.buffer[..count]));
                }
                let lost = self.losses.as_mut().map_or(0, |it| it.count(count, now));
                counters.lost_samples += lost;
                // Samples are dated by their count, which a loss has put behind.
                Ok(match lost {
                    0 => Polled::Received(&self.buffer[..count]),
                    _ => Polled::Resumed(&self.buffer[..count]),
                })
            }
            Err(error) => match error.code {
                ErrorCode::Timeout => {
                    self.has_waited = true;
                    Ok(Polled::Idle)
                }
                ErrorCode::Overflow | ErrorCode::Corruption => {
                    counters.overflows += 1;
                    Ok(Polled::Gap)
                }
                _ => Err(failed("receive")(error)),
            },
        }
    }
}
