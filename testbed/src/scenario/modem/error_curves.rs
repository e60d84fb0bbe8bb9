//! Frame loss against SNR, as measured on our own modems by the `error_curves` example.

use hopbench_mac::Rate;

use crate::scenario::modem::Modem;

/// Each row is a mode, a PSDU length, the SNR of its first loss, and the losses. A length of 0
/// holds how often the preamble is missed.
const TABLE: &str = include_str!("error_curves.csv");

const STEP_DB: f32 = 0.5;

/// What stands for none of the measured frames, or all but none, where a logarithm is taken.
const UNSEEN_SHARE: f32 = 0.0005;

/// Losses are kept as the mean count of errors in a frame, `-ln(1 - loss)`. That grows in step with
/// the length and falls nearly exponentially with the SNR in dB, so it interpolates without bias.
#[derive(Debug)]
struct Curve {
    octets: usize,
    first_db: f32,
    /// The count's logarithm, from certain loss down to none.
    log_errors: Vec<f32>,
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
                log_errors: numbers
                    .map(|loss| (-(-loss.clamp(UNSEEN_SHARE, 1.0 - UNSEEN_SHARE)).ln_1p()).ln())
                    .collect(),
            })
        })
    }

    /// Below the first point the count is unknown, but large.
    fn errors(&self, snr_db: f32) -> Option<f32> {
        let position = (snr_db - self.first_db) / STEP_DB;
        (position >= 0.0).then(|| match self.log_errors.get(position as usize..) {
            Some([before, after, ..]) => (before + (after - before) * position.fract()).exp(),
            _ => 0.0,
        })
    }
}

fn loss(errors: Option<f32>) -> f32 {
    match errors {
        None => 1.0,
        Some(0.0) => 0.0,
        Some(errors) => -(-errors).exp_m1(),
    }
}

/// The curves of one waveform at one rate, in order of length.
#[derive(Debug)]
pub(crate) struct ErrorCurves(Vec<Curve>);

impl ErrorCurves {
    /// It takes a row for the preamble, and two lengths to interpolate between.
    pub(super) fn exist(mode: &str) -> bool {
        let rows = TABLE.lines().filter_map(|line| line.strip_prefix(mode));
        rows.filter(|row| row.starts_with(',')).count() >= 3
    }

    pub(crate) fn of(modem: &Modem, rate: Rate) -> Self {
        Self(
            Curve::all(&modem.mode(rate))
                .filter(|curve| curve.octets > 0)
                .collect(),
        )
    }

    /// Where half of all preambles are found.
    pub(crate) fn detection_snr_db(modem: &Modem) -> f32 {
        let missed = Curve::all(&modem.mode(Rate::Basic)).find(|curve| curve.octets == 0);
        let missed = missed.expect("every mode has a row for its preamble");
        solve(0.5, |snr_db| loss(missed.errors(snr_db)))
    }

    pub(crate) fn loss(&self, snr_db: f32, octets: usize) -> f32 {
        let longer = self
            .0
            .partition_point(|curve| curve.octets < octets)
            .clamp(1, self.0.len() - 1);
        let (short, long) = (&self.0[longer - 1], &self.0[longer]);
        let extra = octets.saturating_sub(short.octets) as f32;
        loss(short.errors(snr_db).map(|min| {
            let per_octet = match long.errors(snr_db) {
                Some(max) => (max - min).max(0.0) / (long.octets - short.octets) as f32,
                None => min / short.octets as f32,
            };
            min + per_octet * extra
        }))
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

#[cfg(test)]
mod tests {
    use super::*;

    /// The curve for 500 octets is left out, and has to come back from its neighbours.
    #[test]
    fn a_length_between_two_curves_loses_what_the_modem_loses() {
        for mode in ["ofdm-6", "ofdm-12", "ofdm-54", "gfsk-0.5"] {
            let (left_out, rest) = Curve::all(mode)
                .filter(|curve| curve.octets > 0)
                .partition(|curve| curve.octets == 500);
            let measured: &Vec<Curve> = &left_out;
            let snr_db = solve(0.2, |snr_db| loss(measured[0].errors(snr_db)));
            let guessed_db = ErrorCurves(rest).snr_db_for(0.2, 500);
            assert!(
                (guessed_db - snr_db).abs() < 0.15,
                "{mode}: {guessed_db} for {snr_db}"
            );
        }
    }
}
