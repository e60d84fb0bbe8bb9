//! Delivery, latency and fairness against offered load, for turns, DCF and TDMA on host radios.
//!
//! Time is virtual, so the figures do not depend on the machine. It prints tables, or with `--csv`
//! one row for each case. Further arguments are settings, as in `phy.modem=gfsk`. With
//! `mac.access`, only that scheme is run.

mod schedules;

use hopbench_testbed::{Scenario, ScenarioError, Simulation, Summary};

const PAYLOAD_OCTETS: f64 = 512.0;
const LOADS_KBPS: [f64; 6] = [20.0, 80.0, 200.0, 500.0, 1200.0, 3000.0];
const SEEDS: u32 = 3;

/// The flows stop early, so that what is still queued then counts as delivered if it can be.
const SENDING_S: f64 = 120.0;
const DRAINING_S: f64 = 30.0;

/// TDMA's schedules are tried for this long, on a seed of their own.
const TRIAL_S: f64 = 30.0;

const SCHEMES: [&str; 3] = ["turns", "dcf", "tdma"];

#[derive(Clone, Copy)]
enum Layout {
    /// All hear each other, and each sends to the next.
    Room(usize),
    /// Rows and columns, in which only the nearest hear each other. Each sends to the node that is
    /// two places further on in its row, or from the last two back, so senders are hidden.
    Grid(usize, usize),
}

impl Layout {
    fn name(self) -> String {
        match self {
            Self::Room(nodes) => format!("room of {nodes}"),
            Self::Grid(1, columns) => format!("line of {columns}"),
            Self::Grid(rows, columns) => format!("grid of {}", rows * columns),
        }
    }

    /// Each node's position, and whom it sends to.
    fn nodes(self) -> Vec<([f64; 2], usize)> {
        let place = |i: usize, columns: usize, spacing_m: f64| {
            [i % columns, i / columns].map(|steps| spacing_m * steps as f64)
        };
        match self {
            Self::Room(nodes) => (0..nodes)
                .map(|i| (place(i, 5, 2.0), (i + 1) % nodes))
                .collect(),
            Self::Grid(rows, columns) => {
                let target = |i: usize| {
                    if i % columns + 2 < columns {
                        i + 2
                    } else {
                        i - 2
                    }
                };
                (0..rows * columns)
                    .map(|i| (place(i, columns, 38.0), target(i)))
                    .collect()
            }
        }
    }

    fn scenario(self, load_kbps: f64, sending_s: f64, draining_s: f64) -> String {
        let nodes = self.nodes();
        let interval_s = 8.0 * PAYLOAD_OCTETS * nodes.len() as f64 / (1e3 * load_kbps);
        let flow = |(source, (_, destination)): (usize, &(_, usize))| {
            format!(
                "[[traffic.flow]]\nkind = 'poisson'\nsource = {source}\ndestination = {destination}\n\
                 interval_s = {interval_s}\nstart_spread_s = 1\nlength_s = {sending_s}\n"
            )
        };
        let duration_s = sending_s + draining_s;
        let positions: Vec<_> = nodes.iter().map(|(position, _)| position).collect();
        format!(
            "medium = 'packet'\nduration = {duration_s}\nphy = {{ tx_power_dbm = 7, data_rate = 12, basic_rate = 12 }}\n\
             channel.exponent = 4\nrouting.protocol = 'static'\nmobility.positions_m = {positions:?}\n{}",
            nodes.iter().enumerate().map(flow).collect::<String>()
        )
    }
}

/// Means over the seeds, but the worst flow of any.
struct Figures {
    delivery: f64,
    latency_ms: f64,
    goodput_kbps: f64,
    /// The worst flow's share of delivered packets, over the mean share.
    worst_flow: f64,
}

impl Figures {
    fn of(runs: &[Summary]) -> Self {
        let mean =
            |figure: fn(&Summary) -> f64| runs.iter().map(figure).sum::<f64>() / runs.len() as f64;
        let shares = runs.iter().flat_map(|run| {
            (run.flows.iter()).map(|flow| flow.delivered as f64 / flow.sent as f64 / run.pdr)
        });
        Self {
            delivery: mean(|run| run.pdr),
            latency_ms: mean(|run| run.latency_ms.unwrap_or(f64::NAN)),
            goodput_kbps: mean(|run| run.flows.iter().filter_map(|flow| flow.goodput_kbps).sum()),
            worst_flow: shares.fold(1.0, f64::min),
        }
    }
}

fn run(text: &str, settings: &[(&str, &str)], seed: u32) -> Result<Summary, ScenarioError> {
    let seed = seed.to_string();
    let settings = [settings, &[("seed", &seed)]].concat();
    Ok(Simulation::new(&Scenario::parse(text, &settings)?).finish(|_| {}))
}

/// Lower for more delivery, in whole points.
fn rank(figures: &Figures) -> i32 {
    -(100.0 * figures.delivery).round() as i32
}

/// Each scheme gets the settings that suit it. RTS helps DCF only where nodes are hidden, so it is
/// run both ways. TDMA gets the schedule that does best at this very load.
fn measure(
    (layout, load_kbps): (Layout, f64),
    [timing, access]: [&str; 2],
    changes: &[(&str, &str)],
) -> Result<Figures, ScenarioError> {
    let settings = [&[("mac.timing", timing), ("mac.access", access)], changes].concat();
    let variants = match access {
        "dcf" => vec![("mac.rts", "false".into()), ("mac.rts", "true".into())],
        "tdma" => {
            let text = layout.scenario(load_kbps, TRIAL_S, TRIAL_S / 4.0);
            let trial = |schedule: String| {
                let summary = run(
                    &text,
                    &[&settings[..], &[("mac.tdma", &schedule)]].concat(),
                    0,
                );
                // A slot may be too short for these settings.
                Some((schedule, Figures::of(&[summary.ok()?])))
            };
            // Any other mistake in the settings shows here.
            Scenario::parse(&text, &settings)?;
            let trials = schedules::all(layout, timing).into_iter().filter_map(trial);
            let best = trials.min_by_key(|(_, it)| (rank(it), it.latency_ms as u64));
            vec![("mac.tdma", best.map_or("{}".into(), |it| it.0))]
        }
        _ => vec![("mac.rts", "false".into())],
    };
    let text = layout.scenario(load_kbps, SENDING_S, DRAINING_S);
    let figures = |(key, value): (&str, String)| {
        let settings = [&settings[..], &[(key, &value)]].concat();
        let runs = (1..=SEEDS).map(|seed| run(&text, &settings, seed));
        Ok(Figures::of(&runs.collect::<Result<Vec<_>, _>>()?))
    };
    let variants = variants.into_iter().map(figures);
    let variants: Vec<_> = variants.collect::<Result<_, ScenarioError>>()?;
    // Of two that deliver as much, the first is the faster.
    let best = variants.into_iter().min_by_key(rank);
    Ok(best.expect("each scheme has a variant"))
}

fn main() -> Result<(), ScenarioError> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let is_csv = arguments.iter().any(|argument| argument == "--csv");
    let changes: Vec<_> = (arguments.iter().filter(|argument| *argument != "--csv"))
        .map(|argument| argument.split_once('=').unwrap_or((argument, "")))
        .collect();
    let layouts = [2, 5, 10, 20].map(Layout::Room);
    let layouts = [&layouts[..], &[Layout::Grid(1, 6), Layout::Grid(4, 5)]].concat();
    if is_csv {
        println!("timing,layout,access,offered_kbps,delivery,latency_ms,goodput_kbps,worst_flow");
    }
    for timing in ["usrp", "hackrf"] {
        if !is_csv {
            let loads: String = LOADS_KBPS.iter().map(|kbps| format!(" {kbps} |")).collect();
            println!("\n| {timing} | Access |{loads} Goodput | Worst flow |");
            println!("|{}", "---|".repeat(LOADS_KBPS.len() + 4));
        }
        for (layout, access) in layouts
            .iter()
            .flat_map(|&it| SCHEMES.map(|scheme| (it, scheme)))
        {
            if changes
                .iter()
                .any(|&(key, value)| key == "mac.access" && value != access)
            {
                continue;
            }
            let row = LOADS_KBPS.map(|kbps| measure((layout, kbps), [timing, access], &changes));
            let row = row.into_iter().collect::<Result<Vec<_>, _>>()?;
            match is_csv {
                true => print_csv(&format!("{timing},{},{access}", layout.name()), &row),
                false => print_row(&format!("{} | {access}", layout.name()), &row),
            }
        }
    }
    Ok(())
}

fn print_csv(case: &str, row: &[Figures]) {
    for (offered_kbps, it) in LOADS_KBPS.iter().zip(row) {
        println!(
            "{case},{offered_kbps},{:.4},{:.1},{:.1},{:.3}",
            it.delivery, it.latency_ms, it.goodput_kbps, it.worst_flow
        );
    }
}

/// Delivery and latency at each load, the goodput at the last two, and the worst flow at any.
fn print_row(case: &str, row: &[Figures]) {
    let cell = |it: &Figures| {
        format!(
            " {:.0}%, {:.2} s |",
            100.0 * it.delivery,
            it.latency_ms / 1e3
        )
    };
    let cells: String = row.iter().map(cell).collect();
    let goodputs = row[row.len() - 2..]
        .iter()
        .map(|it| format!("{:.0}", it.goodput_kbps));
    let worst = row.iter().map(|it| it.worst_flow).fold(1.0, f64::min);
    println!(
        "| {case} |{cells} {} | {worst:.2} |",
        goodputs.collect::<Vec<_>>().join(", ")
    );
}
