//! Trying one change at a time, to tell causes apart that look alike.

use std::time::Duration;

use hopbench_phy::radio::{Config, Direction};

use super::bench::{self, Bench, OpenRadio, Tones};
use crate::medium::RadioError;
use crate::scenario::modem::Modem;

/// Long enough for a reading of the noise, from any radio's reads.
pub(super) const GLANCE: Duration = Duration::from_millis(100);

/// Ports that lead to no socket.
const INNER_PORTS: [&str; 6] = ["CAL", "LOCAL", "NONE", "LB1", "LB2", "Auto"];

/// A port must hear this much better for the cable to be on it.
const PORT_MARGIN_DB: f64 = 10.0;

const TRIAL_GAIN_DB: f64 = 30.0;

/// The level of the strongest tone at a radio, over its noise.
pub(super) fn best_snr_db(tones: &Tones, to: usize) -> Option<f64> {
    let incoming = tones.iter().filter(|(ends, _)| ends.1 == to);
    incoming.map(|(_, tone)| tone.snr_db).reduce(f64::max)
}

/// A port on which the radio hears the senders far better than in `tones`. It is left on that one.
pub(super) fn better_port(
    bench: &mut Bench,
    node: usize,
    senders: &[usize],
    tones: &Tones,
) -> Result<Option<String>, RadioError> {
    let device = bench.radios[node].radio.description().clone();
    let is_other =
        |port: &&String| **port != device.rx_antenna && !INNER_PORTS.contains(&port.as_str());
    let (mut best, mut has_moved) = (None, false);
    let mut to_beat_db = best_snr_db(tones, node).map(|db| db + PORT_MARGIN_DB);
    for port in device.rx_antennas.iter().filter(is_other) {
        bench.set_port(node, port)?;
        has_moved = true;
        let snr_db = hear_again(bench, node, senders);
        if snr_db > to_beat_db {
            (best, to_beat_db) = (Some(port.clone()), snr_db);
        }
    }
    let wanted = best.as_ref().unwrap_or(&device.rx_antenna);
    if has_moved && *wanted != bench.radios[node].radio.description().rx_antenna {
        bench.set_port(node, wanted)?;
    }
    Ok(best)
}

/// The level over the noise of the strongest tone that a radio hears with far more receive gain.
pub(super) fn snr_with_more_gain_db(
    bench: &Bench,
    node: usize,
    senders: &[usize],
) -> Result<Option<f64>, RadioError> {
    let gains_db = bench.radios[node].radio.config().rx_gains_db;
    bench.shift_gain(node, Direction::Rx, TRIAL_GAIN_DB)?;
    let snr_db = hear_again(bench, node, senders);
    bench.set_gains(node, Direction::Rx, &gains_db)?;
    Ok(snr_db)
}

fn hear_again(bench: &Bench, node: usize, senders: &[usize]) -> Option<f64> {
    let others: Vec<_> = senders
        .iter()
        .copied()
        .filter(|&from| from != node)
        .collect();
    best_snr_db(&bench.tones(&others, &bench.listen(GLANCE)), node)
}

/// The samples that a radio loses while it is the only one open.
pub(super) fn lost_alone(
    node: usize,
    config: &Config,
    modem: &Modem,
    span: Duration,
) -> Result<u64, RadioError> {
    let open = [OpenRadio::open(node, config, modem)?];
    bench::listen(&open, span);
    let counters = open[0].radio.counters();
    Ok(counters.lost_samples.max(counters.overflows))
}
