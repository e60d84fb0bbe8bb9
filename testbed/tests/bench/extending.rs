//! The registries, and routers that are in none.

use hopbench_routing::{Host, Protocol, Router};
use hopbench_testbed::replay::{Replay, assert_same};
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Scenario, Simulation};
use serde_json::Value;

use crate::text;

const PAIR: &str = "
duration = 3
mobility.positions_m = [[0, 0], [2, 0]]
traffic.flow = [{ source = 0, destination = 1, interval_s = 0.25 }]
";

fn aodv(host: &Host) -> Box<dyn Router> {
    Protocol::preset("aodv").unwrap().router(host).unwrap()
}

/// The values that the schema lists for a key.
fn names(table: &str, key: &str) -> Vec<String> {
    let schema: Value = Scenario::schema().parse().unwrap();
    let key = &schema["properties"][table]["properties"][key];
    let choices = key["oneOf"].as_array().into_iter().flatten();
    let names = choices.map(|choice| &choice["const"]);
    let names = names.chain(key["enum"].as_array().into_iter().flatten());
    names.map(|name| name.as_str().unwrap().into()).collect()
}

#[test]
fn every_modem_works_with_every_access_scheme_and_replays() {
    let (modems, schemes) = (names("phy", "modem"), names("mac", "access"));
    assert!(
        modems.len() >= 3 && schemes.len() >= 2,
        "{modems:?} {schemes:?}"
    );
    for modem in &modems {
        for access in &schemes {
            let medium = if modem == "wavelan" { "packet" } else { "iq" };
            let changes = [
                ("phy.modem", &**modem),
                ("mac.access", access),
                ("medium", medium),
            ];
            let directory = tempfile::tempdir().unwrap();
            let mut simulation = Simulation::new(&text(PAIR, &changes));
            simulation.keep(&directory).unwrap();
            if medium == "iq" {
                simulation.record(Some(Default::default())).unwrap();
            }
            let summary = simulation.finish(|_| {});
            simulation.close().unwrap();
            assert!(summary.delivered >= 8, "{changes:?}: {summary:?}");
            if medium == "iq" {
                assert_same(&directory);
            }
        }
    }
}

#[test]
fn a_run_with_its_own_routers_is_marked_and_is_not_replayed_with_others() {
    let directory = tempfile::tempdir().unwrap();
    let mut simulation = Simulation::with_routers(&text(PAIR, &[]), aodv);
    simulation.keep(&directory).unwrap();
    assert!(simulation.finish(|_| {}).delivered >= 8);
    simulation.close().unwrap();

    let stored = RunDir::open(&directory).unwrap().scenario(&[]).unwrap();
    assert!(stored.warnings().concat().contains("own routers"));
    let error = Replay::open(&directory, &[]).unwrap_err().to_string();
    assert!(error.contains("own routers"), "{error}");
    Replay::open(&directory, &[("routing.protocol", "aodv")]).unwrap();
}

#[test]
fn other_hosts_refuse_routers_that_they_cannot_make() {
    let scenario = "
        medium = 'radio'
        mobility.nodes = 2
        phy.frequency_hz = 915e6
        radio.node = [{ device = 'driver=uhd,serial=1' }, { device = 'driver=uhd,serial=2' }]
        host = [{ ssh = 'localhost', nodes = [0, 1] }]";
    let mut simulation = Simulation::with_routers(&text(scenario, &[]), aodv);
    let error = simulation.open_radios().unwrap_err().to_string();
    assert!(error.contains("register_protocol"), "{error}");
}

#[test]
fn a_switch_that_can_do_nothing_gets_a_warning_only_if_the_user_set_it() {
    let warnings = |changes: &[(&str, &str)]| text(PAIR, changes).warnings().concat();
    let no_map = ("routing.link_map", "false");
    assert_eq!(warnings(&[no_map]), "");
    for (key, value) in [
        ("preempt", "true"),
        ("damping", "true"),
        ("congestion_retries", "1"),
        ("backpressure", "true"),
    ] {
        let switch = (&*format!("routing.{key}"), value);
        assert_eq!(warnings(&[switch]), "");
        let expected = format!("routing.{key} does nothing without link_map = true");
        assert_eq!(warnings(&[no_map, switch]), expected);
    }
}
