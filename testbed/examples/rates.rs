//! The goodput of rate adaptation against that of the best fixed rate, over a sweep of distance.
//!
//! Time is virtual, so the figures do not depend on the machine. Arguments are further settings, as
//! in `medium=iq` or `channel.coherence_s=0.01`. One that names a column picks its rows.

use hopbench_testbed::{Scenario, ScenarioError, Simulation};

const DISTANCES_M: [u32; 8] = [15, 25, 35, 45, 60, 75, 95, 120];
const RATES: [&str; 8] = ["6", "9", "12", "18", "24", "36", "48", "54"];
const SEEDS: u32 = 3;

/// More than the fastest rate can carry.
const LINK: &str = "
medium = 'packet'
duration = 60
routing = { protocol = 'static', routes = [[0, 1]] }
traffic.flow = [{ source = 0, destination = 1, payload_octets = 1400, interval_s = 0.002 }]
";

/// Timing profiles, each with an access scheme.
const MACS: [(&str, &str); 4] = [
    ("chip", "dcf"),
    ("usrp", "dcf"),
    ("usrp", "turns"),
    ("hackrf", "turns"),
];

fn goodput_kbps(settings: &[(&str, &str)], rate: &str) -> Result<f64, ScenarioError> {
    let run = |seed: u32| {
        let seed = seed.to_string();
        let settings = [settings, &[("phy.data_rate", rate), ("seed", &seed)]].concat();
        let summary = Simulation::new(&Scenario::parse(LINK, &settings)?).finish(|_| {});
        Ok(summary.flows[0].goodput_kbps.unwrap_or(0.0) / f64::from(SEEDS))
    };
    (1..=SEEDS).map(run).sum()
}

/// Adaptation's share of the best fixed rate's goodput, and that rate.
fn cell(settings: &[(&str, &str)]) -> Result<String, ScenarioError> {
    let (mut best, mut worse) = ((0.0, "none"), 0);
    for rate in RATES.into_iter().rev() {
        let kbps = goodput_kbps(settings, rate)?;
        if kbps >= best.0 {
            (best, worse) = ((kbps, rate), 0);
        } else {
            worse += 1;
        }
        // Past the peak, slower rates only get worse.
        if worse == 2 {
            break;
        }
    }
    let share = goodput_kbps(settings, "auto")? / best.0;
    Ok(format!(" {:.0}% of {} |", 100.0 * share, best.1))
}

fn main() -> Result<(), ScenarioError> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let changes: Vec<_> = (arguments.iter())
        .map(|argument| argument.split_once('=').unwrap_or((argument, "")))
        .collect();
    let distances: String = DISTANCES_M.iter().map(|m| format!(" {m} m |")).collect();
    println!("| Fading | Timing | Access |{distances}");
    println!("|{}", "---|".repeat(DISTANCES_M.len() + 3));
    for fading in ["none", "rician", "rayleigh"] {
        for (timing, access) in MACS {
            let row = [
                ("channel.fading", fading),
                ("mac.timing", timing),
                ("mac.access", access),
            ];
            let differs = |own: &(&str, &str)| changes.iter().any(|it| it.0 == own.0 && it != own);
            if row.iter().any(differs) {
                continue;
            }
            let cells = DISTANCES_M.map(|distance_m| {
                let positions = format!("[[0, 0], [{distance_m}, 0]]");
                cell(&[&row, &[("mobility.positions_m", &*positions)][..], &changes].concat())
            });
            let cells = cells.into_iter().collect::<Result<String, _>>()?;
            println!("| {fading} | {timing} | {access} |{cells}");
        }
    }
    Ok(())
}
