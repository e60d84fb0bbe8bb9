//! Delivery, latency and fairness against offered load, for turns and for DCF on host radios.
//!
//! Time is virtual, so the figures do not depend on the machine. It prints tables, or with `--csv`
//! one row for each case. Further arguments are settings, as in `phy.modem=gfsk`.

use hopbench_testbed::{Scenario, ScenarioError, Simulation, Summary};

const PAYLOAD_OCTETS: f64 = 512.0;
const LOADS_KBPS: [f64; 6] = [20.0, 80.0, 200.0, 500.0, 1200.0, 3000.0];
const SEEDS: u32 = 3;

/// The flows stop early, so that what is still queued then counts as delivered if it can be.
const SENDING_S: f64 = 120.0;
const DURATION_S: f64 = 150.0;

/// Each access scheme, with the settings that suit it. RTS helps DCF only where nodes are hidden,
/// so it is run both ways, and the one that delivers more is shown.
const SCHEMES: [(&str, &[&str]); 2] = [("turns", &["false"]), ("dcf", &["false", "true"])];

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

    fn scenario(self, load_kbps: f64) -> String {
        let nodes = self.nodes();
        let interval_s = 8.0 * PAYLOAD_OCTETS * nodes.len() as f64 / (1e3 * load_kbps);
        let flow = |(source, (_, destination)): (usize, &(_, usize))| {
            format!(
                "[[traffic.flow]]\nkind = 'poisson'\nsource = {source}\ndestination = {destination}\n\
                 interval_s = {interval_s}\nstart_spread_s = 1\nlength_s = {SENDING_S}\n"
            )
        };
        let positions: Vec<_> = nodes.iter().map(|(position, _)| position).collect();
        format!(
            "medium = 'packet'\nduration = {DURATION_S}\nphy = {{ tx_power_dbm = 7, basic_rate = 12 }}\n\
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

fn measure(text: &str, settings: &[(&str, &str)], rts: &[&str]) -> Result<Figures, ScenarioError> {
    let mut variants = Vec::new();
    for rts in rts {
        let run = |seed: u32| {
            let seed = seed.to_string();
            let settings = [settings, &[("mac.rts", rts), ("seed", &seed)]].concat();
            Ok(Simulation::new(&Scenario::parse(text, &settings)?).finish(|_| {}))
        };
        variants.push(Figures::of(
            &(1..=SEEDS).map(run).collect::<Result<Vec<_>, _>>()?,
        ));
    }
    // Of two that deliver as much, the first is the faster.
    variants.sort_by_key(|it| std::cmp::Reverse((100.0 * it.delivery).round() as u32));
    Ok(variants.remove(0))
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
        for (layout, (access, rts)) in layouts
            .iter()
            .flat_map(|&it| SCHEMES.map(|scheme| (it, scheme)))
        {
            let settings = [
                &[("mac.timing", timing), ("mac.access", access)],
                &changes[..],
            ]
            .concat();
            let row = LOADS_KBPS.map(|kbps| measure(&layout.scenario(kbps), &settings, rts));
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
