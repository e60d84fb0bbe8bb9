//! Finding gains that neither clip nor starve, with as little power as joins all the radios.

use hopbench_phy::radio::Direction::{Rx, Tx};

use super::bench::{Bench, Quiet, Tones};
use super::network::spanning;
use super::trials::{GLANCE, best_snr_db, better_port};
use crate::medium::RadioError;

/// A link is given this much more than the level at which it would count as weak.
const MARGIN_DB: f64 = 16.0;

/// No power rises by more before its effect has been measured.
const TX_STEP_DB: f64 = 10.0;
const RX_STEP_DB: f64 = 6.0;

/// Once the noise has risen by this much from the least gain, two thirds of it are the antenna's.
/// More gain would then add under 2 dB to a link, and take room from strong signals.
const KNEE_DB: f32 = 4.8;

/// Where power runs out, a receiver gets this many steps beyond that.
const EXTRA_RX_STEPS: u8 = 2;

const MAX_NOISE_DBFS: f32 = -38.0;

/// Signals arrive at least this far under the level that they are sent with, which leaves room
/// for their peaks, the DC spike and the noise.
const HEADROOM_DB: f64 = 4.0;

const TOLERANCE_DB: f64 = 2.0;

const MAX_ROUNDS: usize = 40;

pub(super) enum Outcome {
    /// The tones at the gains found, and the SNR of the weakest link that the network needs.
    Balanced(Tones, Option<f64>),
    /// Bursts miss their time, so a tone that is not heard says nothing about its power.
    Late,
}

/// Leaves the gains and ports that it finds in the radios.
pub(super) fn balance(bench: &mut Bench) -> Result<Outcome, RadioError> {
    let least_db = start_low(bench)?;
    find_knees(bench)?;
    let senders = bench.senders(&bench.listen(GLANCE));
    let mut search = Search {
        least_db,
        rx_steps: vec![EXTRA_RX_STEPS; bench.radios.len()],
        senders,
    };
    let is_free = |&node: &usize| bench.scenario.radio.devices[node].rx_antenna.is_none();
    let mut untried: Vec<_> = bench.nodes().filter(is_free).collect();
    let (mut tones, mut lateness) = (Tones::new(), 0);
    let rounds = if search.senders.is_empty() {
        0
    } else {
        MAX_ROUNDS
    };
    for _ in 0..rounds {
        let late = |bench: &Bench| {
            bench
                .nodes()
                .map(|node| bench.counters(node).late)
                .sum::<u64>()
        };
        let (quiet, before) = (bench.listen(GLANCE), late(bench));
        tones = bench.tones(&search.senders, &quiet);
        // Once may be a stall of the computer.
        lateness = if late(bench) > before {
            lateness + 1
        } else {
            0
        };
        match lateness {
            0 => {}
            1 => continue,
            _ => return Ok(Outcome::Late),
        }
        if bench.nodes().any(|node| bench.counters(node).withheld > 0) {
            break;
        }
        let hears = |node: &mut usize| best_snr_db(&tones, *node).is_some();
        let hearing: Vec<_> = untried.extract_if(.., hears).collect();
        if try_ports(bench, hearing, &search.senders, &tones)?
            || search.adjust(bench, &tones, &quiet)?
        {
            continue;
        }
        if !try_ports(bench, std::mem::take(&mut untried), &search.senders, &tones)? {
            break;
        }
        start_low(bench)?;
    }
    let needed = search.needed(bench, &tones);
    for &from in &search.senders {
        // Nobody has heard it even at full power, which is no setting to leave behind.
        if !tones.keys().any(|ends| ends.0 == from) {
            bench.shift_gain(from, Tx, f64::MIN)?;
        }
    }
    let snrs_db = needed
        .iter()
        .filter_map(|ends| Some(tones.get(ends)?.snr_db));
    let weakest_db = snrs_db.reduce(f64::min);
    Ok(Outcome::Balanced(tones, weakest_db))
}

/// Returns each radio's least transmit gain.
fn start_low(bench: &Bench) -> Result<Vec<f64>, RadioError> {
    let lower = |node: usize| {
        let radio = &bench.radios[node].radio;
        let mut gains_db =
            (radio.description()).shift_gains(Tx, &radio.config().tx_gains_db, f64::MIN);
        gains_db.entry("AMP".into()).and_modify(|db| *db = 0.0);
        bench
            .set_gains(node, Tx, &gains_db)
            .map(|()| bench.gain_db(node, Tx))
    };
    bench.nodes().map(lower).collect()
}

/// Raises each receive gain from its least until the converter hears the antenna's noise.
fn find_knees(bench: &Bench) -> Result<(), RadioError> {
    let noise_dbfs = |quiet: &Quiet| quiet.background.noise_dbfs().filter(|_| quiet.clipped == 0);
    let scenario_gains: Vec<_> = bench
        .radios
        .iter()
        .map(|it| it.radio.config().rx_gains_db)
        .collect();
    let quiet = bench.listen(GLANCE);
    let mut rising: Vec<_> = bench
        .nodes()
        .filter(|&node| quiet[node].background.noise_dbfs().is_some())
        .collect();
    for &node in &rising {
        bench.shift_gain(node, Rx, f64::MIN)?;
    }
    let mut floors_dbfs = vec![f32::INFINITY; bench.radios.len()];
    while !rising.is_empty() {
        let quiet = bench.listen(GLANCE);
        for node in std::mem::take(&mut rising) {
            // With little gain, an eight-bit converter may give nothing but zeros.
            let is_silent = quiet[node].background.noise_dbfs().is_none();
            let is_low = noise_dbfs(&quiet[node]).is_some_and(|dbfs| {
                floors_dbfs[node] = floors_dbfs[node].min(dbfs);
                dbfs < (floors_dbfs[node] + KNEE_DB).min(MAX_NOISE_DBFS)
            });
            if (is_low || is_silent) && bench.shift_gain(node, Rx, RX_STEP_DB)? > 0.0 {
                rising.push(node);
            } else if is_silent {
                bench.set_gains(node, Rx, &scenario_gains[node])?;
            } else if quiet[node].clipped > 0 {
                bench.shift_gain(node, Rx, -RX_STEP_DB)?;
            }
        }
    }
    Ok(())
}

/// Returns whether any of the `nodes` has changed its port.
fn try_ports(
    bench: &mut Bench,
    nodes: Vec<usize>,
    senders: &[usize],
    tones: &Tones,
) -> Result<bool, RadioError> {
    let mut has_changed = false;
    for node in nodes
        .into_iter()
        .filter(|&node| senders.iter().any(|&from| from != node))
    {
        has_changed |= better_port(bench, node, senders, tones)?.is_some();
    }
    Ok(has_changed)
}

struct Search {
    senders: Vec<usize>,
    least_db: Vec<f64>,
    /// The steps that each receive gain may still rise by. None are left once it was too high.
    rx_steps: Vec<u8>,
}

impl Search {
    /// Both ways of the links that join the radios with the least loss, as far as any were heard.
    fn needed(&self, bench: &Bench, tones: &Tones) -> Vec<(usize, usize)> {
        let at_least_power = |ends: &(usize, usize)| {
            tones[ends].snr_db - (bench.gain_db(ends.0, Tx) - self.least_db[ends.0])
        };
        let mut heard: Vec<_> = tones
            .keys()
            .map(|ends| (*ends, at_least_power(ends)))
            .collect();
        // A radio that only listens joins no others, so its links come last.
        let is_leaf = |ends: (usize, usize)| !self.senders.contains(&ends.1);
        heard.sort_by(|one, other| {
            (is_leaf(one.0).cmp(&is_leaf(other.0))).then(other.1.total_cmp(&one.1))
        });
        let tree = spanning(
            bench.radios.len(),
            heard.into_iter().map(|it| it.0).collect(),
        );
        let ways = tree
            .into_iter()
            .flat_map(|(from, to)| [(from, to), (to, from)]);
        ways.filter(|ends| self.senders.contains(&ends.0)).collect()
    }

    /// Returns whether any gain has changed.
    fn adjust(
        &mut self,
        bench: &Bench,
        tones: &Tones,
        quiet: &[Quiet],
    ) -> Result<bool, RadioError> {
        let max_dbfs = 20.0 * f64::from(bench.modem.amplitude()).log10() - HEADROOM_DB;
        let excess_db = |holds: &dyn Fn(&(usize, usize)) -> bool| {
            let heard = tones
                .iter()
                .filter(|(ends, _)| holds(ends))
                .map(|(_, tone)| tone);
            let excess = heard.map(|it| {
                (it.dbfs - max_dbfs).max(if it.is_clipped { RX_STEP_DB } else { f64::MIN })
            });
            excess.fold(f64::MIN, f64::max)
        };
        let (mut has_changed, mut overloaded) = (false, Vec::new());
        for node in bench.nodes() {
            let excess_db = excess_db(&|ends| ends.1 == node);
            if excess_db > 0.0 {
                self.rx_steps[node] = 0;
                match bench.shift_gain(node, Rx, -excess_db - TOLERANCE_DB)? < 0.0 {
                    true => has_changed = true,
                    false => overloaded.push(node),
                }
            }
        }
        if has_changed {
            return Ok(true);
        }

        let target_db = f64::from(bench.scenario.radio.mac.link.weak_snr_db) + MARGIN_DB;
        let needed = self.needed(bench, tones);
        let is_working = |&node: &usize| quiet[node].background.noise_dbfs().is_some();
        let mut pairs: Vec<_> = needed.iter().map(|&(a, b)| (a.min(b), a.max(b))).collect();
        pairs.dedup();
        let is_split = pairs.len() + 1 < bench.nodes().filter(is_working).count();
        for &from in &self.senders {
            let shortfall_db = |ends: &(usize, usize)| match tones.get(ends) {
                Some(tone) => (target_db - tone.snr_db).min(max_dbfs - tone.dbfs),
                None => TX_STEP_DB,
            };
            // The search for a far radio never costs a near one its receive gain.
            let may_search = is_split && excess_db(&|ends| ends.0 == from) < -TX_STEP_DB;
            let own = || needed.iter().filter(|ends| ends.0 == from);
            let wanted_db = own()
                .map(shortfall_db)
                .fold(if may_search { TX_STEP_DB } else { 0.0 }, f64::max);
            let overloads = overloaded.iter().any(|&to| tones.contains_key(&(from, to)));
            if wanted_db <= TOLERANCE_DB || overloads {
                continue;
            }
            if bench.shift_gain(from, Tx, wanted_db.min(TX_STEP_DB))? > 0.0 {
                has_changed = true;
                continue;
            }
            for &(_, to) in own().filter(|ends| shortfall_db(ends) > TOLERANCE_DB) {
                let has_room = excess_db(&|ends| ends.1 == to) < -RX_STEP_DB
                    && quiet[to].background.noise_dbfs() < Some(MAX_NOISE_DBFS);
                if has_room && self.rx_steps[to] > 0 {
                    self.rx_steps[to] -= 1;
                    has_changed |= bench.shift_gain(to, Rx, RX_STEP_DB)? > 0.0;
                }
            }
        }
        // Power that was raised in the search for a far radio is not needed for the near ones.
        for &from in self.senders.iter().filter(|_| !has_changed) {
            let own = needed.iter().filter(|ends| ends.0 == from);
            let spare_db = own.map(|ends| tones.get(ends).map_or(0.0, |it| it.snr_db - target_db));
            if let Some(spare_db) = spare_db.reduce(f64::min).filter(|&db| db > RX_STEP_DB) {
                bench.shift_gain(from, Tx, -spare_db)?;
            }
        }
        Ok(has_changed)
    }
}
