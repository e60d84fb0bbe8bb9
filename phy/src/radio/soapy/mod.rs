//! SoapySDR devices.

mod find;
mod gains;
mod half_duplex;
mod loss;
mod setup;
mod timed;

use std::sync::Mutex;
use std::time::Duration;

use soapysdr::{ErrorCode, TxStream};

pub(super) use self::find::{Claim, enumerate};

use self::setup::Streams;
use super::baseband::Burst;
use super::worker::Backend;
use super::{Config, Description, Error};
use crate::Sample;

/// The HackRF module's searches, opens and closes share tables that it does not lock.
static OPEN_LOCK: Mutex<()> = Mutex::new(());

/// Opens the device and starts to listen. `config` gets the gains that it leaves out.
pub(super) fn connect(
    claim: &Claim,
    config: &mut Config,
) -> Result<(Box<dyn Backend>, Description), Error> {
    let streams = Streams::new(claim.args(), config)?;
    let description = streams.describe();
    let backend: Box<dyn Backend> = match config.profile().is_timed() {
        true => Box::new(timed::Timed::new(streams, config)?),
        false => Box::new(half_duplex::HalfDuplex::new(streams, config)?),
    };
    Ok((backend, description))
}

/// Writes the next piece of a burst, and returns how much of it the stream took. Only the last
/// piece ends the burst, which the bindings' own loop gets wrong.
fn write_some(
    tx: &mut TxStream<Sample>,
    burst: &mut Burst,
    at_ns: Option<i64>,
    timeout: Duration,
) -> Result<usize, soapysdr::Error> {
    let (piece, is_last) = burst.peek(tx.mtu()?.max(1));
    let count = match tx.write(&[piece], at_ns, is_last, micros(timeout)) {
        Err(error) if error.code == ErrorCode::Timeout => 0,
        outcome => outcome?,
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
