//! Goodput and round-trip time under each timing profile, with and without aggregation.
//!
//! Time is virtual, so the figures do not depend on the machine. Arguments are further settings,
//! as in `medium=iq` or `phy.data_rate=54`.

use hopbench_testbed::{FlowSummary, Scenario, ScenarioError, Simulation};

/// Three nodes in a line, whose ends do not hear each other.
const LINE: &str = r#"
medium = "packet"
duration = 120
routing.protocol = "static"
channel.model = "links"
channel.link = [{ from = 0, to = 1, loss_db = 70 }, { from = 1, to = 2, loss_db = 70 }]
"#;

/// What is measured: its title, the hops, and the flow's keys.
const LOADS: [(&str, u8, &str); 5] = [
    ("UDP, 1 hop", 1, SATURATING),
    ("UDP, 2 hops", 2, SATURATING),
    (
        "TCP, 2 hops",
        2,
        "kind = 'tcp', payload_octets = 1400, window_segments = 40",
    ),
    ("Ping, 1 hop", 1, PING),
    ("Ping, 2 hops", 2, PING),
];
const SATURATING: &str = "payload_octets = 1400, interval_s = 0.002";
const PING: &str = "kind = 'ping', payload_octets = 56, interval_s = 4";

fn main() -> Result<(), ScenarioError> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let changes: Vec<_> = (arguments.iter())
        .map(|argument| argument.split_once('=').unwrap_or((argument, "")))
        .collect();
    println!("Goodput in kb/s and round trips in ms: stop-and-wait → aggregation.\n");
    let titles = LOADS.map(|(title, ..)| title).join(" | ");
    println!(
        "| Modem | Profile | {titles} | Gain, 1 hop |\n|{}",
        "---|".repeat(8)
    );
    for modem in ["ofdm", "gfsk"] {
        for profile in ["chip", "usrp", "hackrf"] {
            let mut pairs = Vec::new();
            for (_, hops, keys) in LOADS {
                let flows = format!("[{{ source = 0, destination = {hops}, {keys} }}]");
                let measure = |aggregation| {
                    let settings = [
                        ("phy.modem", modem),
                        ("mac.timing", profile),
                        ("mac.aggregation", aggregation),
                        ("traffic.flow", &flows),
                    ];
                    let scenario = Scenario::parse(LINE, &[&settings, &changes[..]].concat())?;
                    Ok(figure(&Simulation::new(&scenario).finish(|_| {}).flows[0]))
                };
                pairs.push((measure("false")?, measure("true")?));
            }
            let cells: String = (pairs.iter())
                .map(|(single, bursts)| format!(" {single:.0} → {bursts:.0} |"))
                .collect();
            println!(
                "| {modem} | {profile} |{cells} {:.1}× |",
                pairs[0].1 / pairs[0].0
            );
        }
    }
    Ok(())
}

fn figure(flow: &FlowSummary) -> f64 {
    flow.round_trip_ms.or(flow.goodput_kbps).unwrap_or(f64::NAN)
}
