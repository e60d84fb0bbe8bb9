//! Rate adaptation, and the power and rate of single nodes.

use hopbench_testbed::{Event, FrameType, Scenario, What};

use crate::{run, text};

/// One saturated link. With a loss of 103 dB it would be at the noise floor.
const LINK: &str = "
medium = 'packet'
duration = 10
routing = { protocol = 'static', routes = [[0, 1], [1, 0]] }
channel = { model = 'links', link = [{ from = 0, to = 1, loss_db = 91 }] }
traffic.flow = [{ source = 0, destination = 1, payload_octets = 1400, interval_s = 0.002 }]
";

const RATES: [&str; 8] = ["6", "9", "12", "18", "24", "36", "48", "54"];

fn share_of_best(settings: &[(&str, &str)]) -> f64 {
    let delivered = |rate| {
        let settings = [settings, &[("phy.data_rate", rate)]].concat();
        run(&text(LINK, &settings)).0.delivered as f64
    };
    delivered("auto") / RATES.map(delivered).into_iter().fold(0.0, f64::max)
}

/// The median rate of a node's unicast data, named by its Mb/s at 20 MHz.
fn usual_rate(events: &[Event], node: u16) -> u32 {
    let rate = |event: &Event| match event.what {
        What::Transmitted {
            frame: FrameType::Data,
            to: Some(_),
            rate_mbps,
            ..
        } if event.node == node => Some((10.0 * rate_mbps?).round() as u32),
        _ => None,
    };
    let mut rates: Vec<_> = events.iter().filter_map(rate).collect();
    rates.sort_unstable();
    rates[rates.len() / 2]
}

#[test]
fn adaptation_comes_near_the_best_fixed_rate_still_and_fading() {
    for (timing, access) in [("chip", "dcf"), ("usrp", "dcf"), ("usrp", "turns")] {
        for (fading, loss_db) in [("none", "99"), ("none", "87"), ("rayleigh", "88")] {
            let share = share_of_best(&[
                ("mac.timing", timing),
                ("mac.access", access),
                ("channel.fading", fading),
                ("channel.link.0.loss_db", loss_db),
                ("duration", if timing == "chip" { "5" } else { "30" }),
            ]);
            // Under fading, one short run varies by several points.
            let min_share = if fading == "none" { 0.9 } else { 0.85 };
            assert!(
                share >= min_share,
                "{timing} {access} {fading} {loss_db}: {share}"
            );
        }
    }
}

#[test]
fn delivery_corrects_a_level_that_misleads_either_way() {
    for timing in ["chip", "usrp"] {
        for powers in [
            "[{ id = 1, tx_power_dbm = 12 }]",
            "[{ id = 1, tx_power_dbm = -9 }]",
        ] {
            let share = share_of_best(&[("mac.timing", timing), ("node", powers)]);
            assert!(share >= 0.85, "{timing} {powers}: {share}");
        }
    }
}

#[test]
fn losses_that_no_rate_would_cure_do_not_slow_a_link() {
    let lossy = [
        ("channel.link.0.loss_db", "75"),
        ("channel.link.0.frame_loss", "0.15"),
    ];
    assert_eq!(usual_rate(&run(&text(LINK, &lossy)).1, 0), 54);
}

#[test]
fn real_modems_settle_on_the_rate_of_the_packet_medium() {
    let rate_on = |medium| {
        let settings = [("medium", medium), ("duration", "0.5")];
        usual_rate(&run(&text(LINK, &settings)).1, 0)
    };
    assert_eq!([rate_on("packet"), rate_on("iq")], [36, 36]);
}

#[test]
fn a_named_rate_stays_and_version_1_has_its_own() {
    let rate_with = |setting| usual_rate(&run(&text(LINK, &[setting, ("duration", "1")])).1, 0);
    assert_eq!(rate_with(("phy.data_rate", "9")), 9);
    assert_eq!(rate_with(("version", "1")), 12);
}

#[test]
fn a_node_can_have_its_own_rate_and_power() {
    let rates_with = |settings: &[(&str, &str)]| {
        let ping = "[{ kind = 'ping', source = 0, destination = 1, interval_s = 0.1 }]";
        let (summary, events) = run(&text(LINK, &[settings, &[("traffic.flow", ping)]].concat()));
        (summary.pdr > 0.95).then(|| [0, 1].map(|node| usual_rate(&events, node)))
    };
    let own = ("node", "[{ id = 1, data_rate = 6 }]");
    assert_eq!(rates_with(&[own, ("phy.data_rate", "18")]), Some([18, 6]));
    assert_eq!(rates_with(&[own]), Some([36, 6]));
    let own = ("node", "[{ id = 1, data_rate = 'auto' }]");
    assert_eq!(rates_with(&[own, ("phy.data_rate", "9")]), Some([9, 36]));
    assert_eq!(
        rates_with(&[("node", "[{ id = 0, data_rate = 54 }]")]),
        None
    );
    let loud = ("node", "[{ id = 0, data_rate = 54, tx_power_dbm = 10 }]");
    assert_eq!(rates_with(&[loud]).map(|rates| rates[0]), Some(54));
}

#[test]
fn a_wrong_node_table_is_refused_by_its_key() {
    for (nodes, key) in [
        ("[{ id = 2 }]", "node.0.id"),
        ("[{ id = 1 }, { id = 1 }]", "node.1.id"),
        ("[{ id = 1, data_rate = 11 }]", "node.0.data_rate"),
        ("[{ id = 1, data_rate = 'fast' }]", "node.0.data_rate"),
        ("[{ id = 1, tx_power_dbm = 500 }]", "node.0.tx_power_dbm"),
    ] {
        let error = Scenario::parse(LINK, &[("node", nodes)]).unwrap_err();
        assert_eq!(error.key.as_deref(), Some(key), "{error}");
    }
}

#[test]
fn dsr_full_takes_two_fast_hops_for_a_slow_one_unless_turning_round_costs_more() {
    let triangle = "
        medium = 'packet'
        duration = 20
        channel.model = 'links'
        channel.link = [{ from = 0, to = 2, loss_db = 99 },
            { from = 0, to = 1, loss_db = 75 }, { from = 1, to = 2, loss_db = 75 }]
        traffic.flow = [{ source = 0, destination = 2, start_s = 1, interval_s = 0.1 },
            { source = 1, destination = 2, interval_s = 2 },
            { source = 2, destination = 1, interval_s = 2 }]";
    let hops = |setting| run(&text(triangle, &[setting])).0.mean_hops.unwrap();
    let found = [
        ("mac.timing", "chip"),
        ("mac.timing", "hackrf"),
        ("phy.data_rate", "6"),
    ];
    let found = found.map(hops);
    assert!(
        found[0] > 1.8 && found[1] < 1.2 && found[2] < 1.2,
        "{found:?}"
    );
}
