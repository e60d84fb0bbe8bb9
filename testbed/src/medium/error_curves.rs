//! Frame loss against SNR, as measured on our own modems by the `error_curves` example.

use hopbench_mac::Rate;

use crate::modem::Modem;

/// Each row is a mode, a PSDU length, the SNR of its first loss, and the losses. A length of 0
/// holds how often the preamble is missed.
const TABLE: &str = include_str!("error_curves.csv");

const STEP_DB: f32 = 0.5;

#[derive(Debug)]
struct Curve {
    octets: usize,
    first_db: f32,
    /// From 1 down to 0.
    losses: Vec<f32>,
}

impl Curve {
    fn all(mode: &str) -> impl Iterator<Item = Self> {
        TABLE.lines().filter_map(move |line| {
            let row = line.strip_prefix(mode)?.strip_prefix(',')?;
            let mut numbers = row
                .split(',')
                .map(|field| field.parse::<f32>().expect("the table is built in"));
            Some(Self {
                octets: numbers.next()? as usize,
                first_db: numbers.next()?,
                losses: numbers.collect(),
            })
        })
    }

    fn loss(&self, snr_db: f32) -> f32 {
        let position = ((snr_db - self.first_db) / STEP_DB).max(0.0);
        match self.losses.get(position as usize..) {
            Some([before, after, ..]) => before + (after - before) * position.fract(),
            _ => 0.0,
        }
    }
}

/// The curves of one waveform at one rate, in order of length.
#[derive(Debug)]
pub(crate) struct ErrorCurves(Vec<Curve>);

impl ErrorCurves {
    pub(crate) fn of(modem: &Modem, rate: Rate) -> Self {
        Self(
            Curve::all(&modem.mode(rate))
                .filter(|curve| curve.octets > 0)
                .collect(),
        )
    }

    /// Where half of all preambles are found.
    pub(super) fn detection_snr_db(modem: &Modem) -> f32 {
        let missed = Curve::all(&modem.mode(Rate::Basic)).find(|curve| curve.octets == 0);
        let missed = missed.expect("every mode has a row for its preamble");
        solve(0.5, |snr_db| missed.loss(snr_db))
    }

    /// Between measured lengths, loss is interpolated in the logarithm of the length.
    pub(super) fn loss(&self, snr_db: f32, octets: usize) -> f32 {
        let longer = self
            .0
            .partition_point(|curve| curve.octets < octets)
            .clamp(1, self.0.len() - 1);
        let (short, long) = (&self.0[longer - 1], &self.0[longer]);
        let (least, most) = (short.loss(snr_db), long.loss(snr_db));
        if least == most {
            return least;
        }
        let share =
            (octets as f32 / short.octets as f32).log(long.octets as f32 / short.octets as f32);
        least + (most - least) * share.clamp(0.0, 1.0)
    }

    pub(crate) fn snr_db_for(&self, loss: f32, octets: usize) -> f32 {
        solve(loss, |snr_db| self.loss(snr_db, octets))
    }
}

/// The SNR at which a falling curve has the `wanted` value.
fn solve(wanted: f32, curve: impl Fn(f32) -> f32) -> f32 {
    let (mut low, mut high) = (-30.0, 50.0);
    for _ in 0..16 {
        let middle = (low + high) / 2.0;
        *(if curve(middle) > wanted {
            &mut low
        } else {
            &mut high
        }) = middle;
    }
    high
}
