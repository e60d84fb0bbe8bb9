//! What passes between a program and the process that holds one of its radios. Both are the same
//! executable, so nothing here has a version.

use std::io::{self, BufRead, Write};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use nix::time::{ClockId, clock_gettime};
use serde::{Deserialize, Serialize};

use crate::Sample;
use crate::radio::meter::Levels;
use crate::radio::ring::Read;
use crate::radio::{Config, Counters, Description, Device, Direction, Error, News};

/// To the radio's process, as a line of JSON. `Search` or `Open` comes first.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Request {
    Search(String),
    Open {
        args: String,
        config: Box<Config>,
    },
    /// Its samples follow the line.
    Send {
        samples: usize,
        at_ns: u64,
    },
    /// The gain goes as its bits, since JSON lacks NaN.
    Gain(Direction, String, u64),
    Mute(bool),
}

/// From the radio's process, as a line of JSON.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum Status {
    Found(Vec<Device>),
    Opened(Box<(Description, Config)>),
    Failed {
        key: Option<String>,
        problem: String,
    },
    /// What was counted since the last.
    Counted(Counters),
    Configured(Box<Config>),
    News(News),
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        let (key, problem) = match error {
            Error::Setting { key, problem } => (Some(key.into()), problem),
            other => (None, other.to_string()),
        };
        Self::Failed { key, problem }
    }
}

pub(super) fn write_line(mut to: impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    to.write_all(&line)
}

/// `None` at the end.
pub(super) fn read_request(from: &mut impl BufRead) -> Option<Request> {
    let mut line = String::new();
    from.read_line(&mut line).ok()?;
    serde_json::from_str(&line).ok()
}

pub(super) fn read_samples(
    from: &mut impl io::Read,
    count: usize,
    samples: &mut Vec<Sample>,
) -> io::Result<()> {
    samples.resize(count, Sample::ZERO);
    from.read_exact(bytemuck::cast_slice_mut(samples))
}

/// What goes before the samples of a read.
type Header = [u64; 9];

/// `octets` is only a buffer. One write wakes the reader once.
pub(super) fn write_read(
    mut to: impl Write,
    read: &Read,
    samples: &[Sample],
    octets: &mut Vec<u8>,
) -> io::Result<()> {
    let Levels { sum, peak, clipped } = read.levels;
    let header: Header = [
        samples.len() as u64,
        to_shared_ns(read.end),
        read.after_gap.into(),
        read.taken as u64,
        sum.re.to_bits().into(),
        sum.im.to_bits().into(),
        peak.to_bits().into(),
        clipped as u64,
        read.gain_db.to_bits(),
    ];
    octets.clear();
    octets.extend_from_slice(bytemuck::cast_slice(&header));
    octets.extend_from_slice(bytemuck::cast_slice(samples));
    to.write_all(octets)
}

pub(super) fn read_read(from: &mut impl io::Read, samples: &mut Vec<Sample>) -> io::Result<Read> {
    let mut header = Header::default();
    from.read_exact(bytemuck::cast_slice_mut(&mut header))?;
    let [
        count,
        end_ns,
        after_gap,
        taken,
        re,
        im,
        peak,
        clipped,
        gain_db,
    ] = header;
    read_samples(from, count as usize, samples)?;
    let float = |bits| f32::from_bits(bits as u32);
    Ok(Read {
        end: from_shared_ns(end_ns),
        after_gap: after_gap != 0,
        taken: taken as usize,
        levels: Levels {
            sum: Sample::new(float(re), float(im)),
            peak: float(peak),
            clipped: clipped as usize,
        },
        gain_db: f64::from_bits(gain_db),
    })
}

/// One moment, as an `Instant` and on the clock that all processes share.
static EPOCH: LazyLock<(Instant, u64)> = LazyLock::new(|| {
    let reading = |_| {
        let before = Instant::now();
        let shared = clock_gettime(ClockId::CLOCK_MONOTONIC).expect("every Unix has this clock");
        (
            before.elapsed(),
            before,
            Duration::from(shared).as_nanos() as u64,
        )
    };
    // The quickest was not interrupted.
    let (_, instant, shared_ns) = (0..5).map(reading).min().expect("there are five");
    (instant, shared_ns)
});

pub(super) fn to_shared_ns(time: Instant) -> u64 {
    let (epoch, epoch_ns) = *EPOCH;
    let nanos = |span: Duration| span.as_nanos() as u64;
    (epoch_ns + nanos(time - epoch)).saturating_sub(nanos(epoch - time))
}

pub(super) fn from_shared_ns(time_ns: u64) -> Instant {
    let (epoch, epoch_ns) = *EPOCH;
    match time_ns.checked_sub(epoch_ns) {
        Some(after_ns) => epoch + Duration::from_nanos(after_ns),
        None => (epoch.checked_sub(Duration::from_nanos(epoch_ns - time_ns))).unwrap_or(epoch),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_read_crosses_unchanged_and_a_cut_one_is_an_error() {
        let read = Read {
            end: Instant::now() - Duration::from_millis(1),
            after_gap: true,
            taken: 12,
            levels: Levels {
                sum: Sample::new(0.5, -0.25),
                peak: 0.75,
                clipped: 2,
            },
            gain_db: 36.5,
        };
        let (mut sent, mut samples) = (Vec::new(), Vec::new());
        write_read(&mut sent, &read, &[Sample::I; 3], &mut Vec::new()).unwrap();
        assert_eq!(read_read(&mut &sent[..], &mut samples).unwrap(), read);
        assert_eq!(samples, [Sample::I; 3]);
        assert!(read_read(&mut &sent[..sent.len() - 1], &mut samples).is_err());
    }
}
