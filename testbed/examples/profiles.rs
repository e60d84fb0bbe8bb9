//! Goodput and round-trip time under each timing profile, for DCF with bursts and for turns.
//!
//! Time is virtual, so the figures do not depend on the machine. Arguments are further settings,
//! as in `medium=iq` or `phy.data_rate=54`.

use hopbench_testbed::{FlowSummary, Scenario, ScenarioError, Simulation};

/// Three nodes in a line, whose ends do not hear each other.
const LINE: &str = r#"
medium = "packet"
duration = 120
phy.data_rate = 12
routing.protocol = "static"
mobility.nodes = 3
channel.model = "links"
channel.link = [{ from = 0, to = 1, loss_db = 70 }, { from = 1, to = 2, loss_db = 70 }]
"#;

/// Each profile's name and its keys. One radio stands for all three.
const PROFILES: [(&str, &str); 5] = [
    ("chip", ""),
    ("USRP", "mac.timing = 'usrp'"),
    ("HackRF", "mac.timing = 'hackrf'"),
    (
        "HackRF, 20 MS/s",
        "radio.node = [{ device = 'driver=hackrf', sample_rate_hz = 20e6 }]",
    ),
    (
        "HackRF, primed",
        "radio.node = [{ device = 'driver=hackrf', primed = true }]",
    ),
];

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
    println!("Goodput in kb/s and round trips in ms: DCF → turns.\n");
    let titles = LOADS.map(|(title, ..)| title).join(" | ");
    println!("| Modem | Profile | {titles} |\n|{}", "---|".repeat(7));
    for modem in ["ofdm", "gfsk"] {
        for (profile, keys) in PROFILES {
            // At GFSK's rate such packets do not fit a primed HackRF's one block.
            if modem == "gfsk" && keys.contains("primed") {
                continue;
            }
            let mut pairs = Vec::new();
            for (_, hops, flow) in LOADS {
                let flows = format!("[{{ source = 0, destination = {hops}, {flow} }}]");
                let measure = |access| {
                    let settings = [
                        ("phy.modem", modem),
                        ("mac.access", access),
                        ("mac.aggregation", "true"),
                        ("traffic.flow", &flows),
                    ];
                    let text = format!("{LINE}{keys}");
                    let scenario = Scenario::parse(&text, &[&settings, &changes[..]].concat())?;
                    Ok(figure(&Simulation::new(&scenario).finish(|_| {}).flows[0]))
                };
                pairs.push((measure("dcf")?, measure("turns")?));
            }
            let cells: String = (pairs.iter())
                .map(|(dcf, turns)| format!(" {dcf:.0} → {turns:.0} |"))
                .collect();
            println!("| {modem} | {profile} |{cells}");
        }
    }
    Ok(())
}

fn figure(flow: &FlowSummary) -> f64 {
    flow.round_trip_ms.or(flow.goodput_kbps).unwrap_or(f64::NAN)
}
