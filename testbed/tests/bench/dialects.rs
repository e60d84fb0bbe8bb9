//! Which dialect a scenario gets, and what the RFC's is for.

use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Scenario, Simulation};

use crate::{built_in, run, text};

const PAIR: &str = "duration = 1\nmedium = 'packet'\nmobility.nodes = 2";

fn setting(scenario: &Scenario, key: &str) -> String {
    let settings: toml::Table = scenario.to_toml().parse().unwrap();
    settings["routing"][key].to_string().replace('"', "")
}

#[test]
fn only_ns2s_scenarios_and_version_1_default_to_its_dialect() {
    for protocol in ["dsr", "dsr-update", "aodv", "aodv-sd", "champ", "dsr-full"] {
        let chosen = [("routing.protocol", protocol)];
        let old = if protocol == "dsr-full" { "rfc" } else { "ns2" };
        for (scenario, dialect) in [
            (text(PAIR, &chosen), "rfc"),
            (text(PAIR, &[chosen[0], ("routing.dialect", "ns2")]), "ns2"),
            (text(PAIR, &[chosen[0], ("version", "1")]), old),
            (built_in("ns2", &chosen), old),
            (built_in("chain", &chosen), old),
        ] {
            assert_eq!(setting(&scenario, "dialect"), dialect, "{protocol}");
            assert_eq!(text(&scenario.to_toml(), &[]).to_toml(), scenario.to_toml());
        }
    }
    let error = Scenario::parse(PAIR, &[("routing.default_dialect", "ns3")]).unwrap_err();
    assert_eq!(error.key.as_deref(), Some("routing.default_dialect"));
}

#[test]
fn other_defaults_follow_the_dialect_in_force_except_in_version_1() {
    let (rfc, ns2) = (("routing.dialect", "rfc"), ("routing.dialect", "ns2"));
    for (changes, blacklist_s) in [
        (&[][..], "9.0"),
        (&[ns2], "0.0"),
        (&[("routing.default_dialect", "ns2"), rfc], "9.0"),
        (&[("version", "1"), rfc], "0.0"),
        (&[("routing.blacklist_s", "0")], "0.0"),
    ] {
        let scenario = text(PAIR, &[&[("routing.protocol", "aodv")], changes].concat());
        assert_eq!(
            setting(&scenario, "blacklist_s"),
            blacklist_s,
            "{changes:?}"
        );
    }
}

#[test]
fn a_stored_run_keeps_its_default_dialect_under_another_protocol() {
    let scratch = tempfile::tempdir().unwrap();
    let directory = scratch.path().join("run");
    let mut simulation = Simulation::new(&text(PAIR, &[("routing.default_dialect", "ns2")]));
    simulation.keep(&directory).unwrap();
    simulation.finish(|_| {});
    simulation.close().unwrap();
    let stored = RunDir::open(&directory).unwrap();
    let switched = stored.scenario(&[("routing.protocol", "aodv")]).unwrap();
    assert_eq!(setting(&switched, "dialect"), "ns2");
}

#[test]
fn a_link_that_carries_only_broadcasts_is_left_alone() {
    let scenario = r#"
        duration = 20
        medium = "packet"
        mobility.positions_m = [[0, 0], [59, 12], [118, 0], [177, 12]]
        traffic.flow = [{ source = 3, destination = 0, payload_octets = 700, stop_s = 18 }]
    "#;
    for protocol in ["aodv", "champ"] {
        let (summary, _) = run(&text(scenario, &[("routing.protocol", protocol)]));
        assert!(summary.pdr > 0.95, "{protocol}: {summary:?}");
        assert_eq!(summary.mean_hops, Some(3.0), "{protocol}");
    }
}

#[test]
fn champ_keeps_a_transfer_going_between_hidden_terminals() {
    let scenario = r#"
        duration = 30
        medium = "packet"
        channel.model = "links"
        channel.link = [{ from = 0, to = 1, loss_db = 75 }, { from = 1, to = 2, loss_db = 75 }]
        traffic.flow = [{ kind = "tcp", source = 2, destination = 0, payload_octets = 1400, window_segments = 12 }]
    "#;
    let [fixed, champ] = ["static", "champ"].map(|protocol| {
        let (summary, _) = run(&text(scenario, &[("routing.protocol", protocol)]));
        summary.tcp_goodput_kbps.unwrap()
    });
    assert!(champ > fixed / 2.0, "{champ} against {fixed}");
}

#[test]
fn only_the_ns2_scenario_has_arp_and_flow_state() {
    let dsr = ("routing.protocol", "dsr");
    for (scenario, is_on) in [
        (built_in("ns2", &[dsr]), true),
        (built_in("chain", &[dsr]), false),
        (text(PAIR, &[dsr, ("routing.dialect", "ns2")]), false),
        (text(PAIR, &[dsr, ("version", "1")]), false),
    ] {
        let settings: toml::Table = scenario.to_toml().parse().unwrap();
        assert_eq!(settings["mac"]["arp"], is_on.into());
        assert_eq!(settings["routing"]["flow_state"], is_on.into());
    }
}
