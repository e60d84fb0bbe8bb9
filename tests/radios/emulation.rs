//! Links that fade: in the stand-ins' air, and by emulation on radios that all hear each other.

use std::fs;

use serde_json::json;

use crate::stand_ins::Bench;
use crate::{HOPBENCH, Run, command, flow, stderr};

const TABLE: &str = "time_s,from,to,loss_db\n0,0,1,45\n0,0,2,45\n0,1,2,45\n";

fn start(bench: &Bench, links: &str, tables: &str, settings: &[&str]) -> Run {
    fs::write(bench.path().join("links.csv"), links).unwrap();
    let mut command = command(bench, "run", tables, settings);
    command.env("STAND_IN_LINKS", "links.csv").arg("--record");
    Run::spawn(bench, command)
}

#[test]
fn stand_ins_hear_only_the_listed_links_at_their_loss_of_the_moment() {
    let Some(bench) = Bench::new("uhd,uhd,uhd,uhd") else {
        return;
    };
    // As a spreadsheet saves it. The first link has reached 55 dB before any packet is sent.
    let links = "\u{feff}from,to,time_s,loss_db\r\n2,0,0,20\r\n0,2,0.1,55\r\n0,3,0,45\r\n";
    let flows = flow(2, "start_s = 1") + &flow(3, "start_s = 1");
    let mut run = start(&bench, links, &flows, &[]);
    for node in [2, 3] {
        run.await_count(&json!({"event": "delivered", "node": node}), 3);
    }
    run.stop("INT");
    let levels = run.levels();
    let ([(0, far_db)], [(0, near_db)]) = (&levels[2][..], &levels[3][..]) else {
        panic!("{levels:?}");
    };
    assert!(
        levels[1].is_empty() && (near_db - far_db - 10.0).abs() < 1.0,
        "{levels:?}"
    );
}

#[test]
fn a_fault_in_the_stand_ins_links_is_named_with_its_line() {
    let Some(bench) = Bench::new("uhd,uhd") else {
        return;
    };
    for (links, fault) in [
        ("time_s,from,to\n", ":1: there is no column loss_db"),
        (
            "time_s,from,to,loss_db\n\n0,0,1,nan\n",
            ":3: \"nan\" is not a number",
        ),
        ("time_s,from,to,loss_db\n0,1,1,40\n", ":2: a link needs"),
    ] {
        fs::write(bench.path().join("links.csv"), links).unwrap();
        let output = bench
            .command("true")
            .env("STAND_IN_LINKS", "links.csv")
            .output()
            .unwrap();
        assert!(
            output.status.code() == Some(2) && stderr(&output).contains(fault),
            "{output:?}"
        );
    }
}

#[test]
fn added_loss_lowers_the_level_drops_frames_and_is_declared() {
    for access in ["mac.access=turns", "mac.access=dcf"] {
        let Some(bench) = Bench::new("uhd,uhd,uhd") else {
            return;
        };
        let links = "[[channel.link]]\nfrom = 0\nto = 1\nadded_loss_db = 10\n\
            [[event]]\ntime_s = 0\naction = 'attenuate'\nfrom = 0\nto = 2\nloss_db = 60\n";
        let settings = [
            "radio.emulation=added",
            "routing.routes=[[0, 1, 2]]",
            "mac.aggregation=false",
            access,
        ];
        let mut run = start(
            &bench,
            TABLE,
            &(flow(2, "interval_s = 1") + links),
            &settings,
        );
        run.await_count(&json!({"event": "delivered"}), 3);
        assert_eq!(run.stop("INT")["emulated_loss"], true);
        assert!(run.stderr().contains("link loss is emulated"));
        let levels = run.levels();
        let [(0, weakened_db), (2, plain_db)] = levels[1][..] else {
            panic!("{levels:?}");
        };
        assert!((plain_db - weakened_db - 10.0).abs() < 1.0, "{levels:?}");
        // Under DCF it hears node 1 only by ACKs, which name no sender.
        assert!(
            matches!(levels[0][..], [(1, db)] if (db - weakened_db).abs() < 1.0),
            "{levels:?}"
        );
        assert_eq!(levels[2].len(), 1, "{levels:?}");

        let mut replay = std::process::Command::new(HOPBENCH);
        let replay = replay
            .arg("replay")
            .arg(run.directory())
            .arg("--check")
            .output()
            .unwrap();
        assert!(replay.status.success(), "{replay:?}");
    }
}

#[test]
fn an_emulated_channel_makes_radios_on_one_table_need_a_relay() {
    let Some(bench) = Bench::new("uhd,uhd,uhd") else {
        return;
    };
    let settings = [
        "radio.emulation=channel",
        "routing.protocol=dsr-full",
        "channel.exponent=4",
        "mobility.positions_m=[[0, 0], [60, 0], [120, 0]]",
        "phy.tx_power_dbm=5",
    ];
    let mut run = start(&bench, TABLE, &flow(2, ""), &settings);
    run.await_count(&json!({"event": "delivered"}), 3);
    assert_eq!(run.stop("INT")["mean_hops"], 2.0);
}

#[test]
fn loss_is_emulated_only_when_asked_for() {
    let Some(bench) = Bench::new("uhd,uhd") else {
        return;
    };
    for tables in [
        "[[channel.link]]\nfrom = 0\nto = 1\nadded_loss_db = 10",
        "[[event]]\ntime_s = 0\naction = 'attenuate'\nfrom = 0\nto = 1\nloss_db = 60",
    ] {
        let output = command(&bench, "run", tables, &[]).output().unwrap();
        assert!(stderr(&output).contains("radio.emulation"), "{output:?}");
    }
}
