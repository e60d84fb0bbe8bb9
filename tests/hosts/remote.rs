//! Runs on two hosts, through OpenSSH and on stand-in radios.

use std::fs;
use std::time::Duration;

use hopbench_testbed::control::{Order, Phase, Session, Update};
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Command, Scenario, What};

use crate::HOPBENCH;
use crate::lab::{signal, succeed};
use crate::sshd::Lab;
use crate::stand_ins::wait_until;

const PINGS: &str = "
routing.protocol = 'static'
routing.routes = [[0, 1, 2]]
traffic.flow = [{ kind = 'ping', source = 0, destination = 2, interval_s = 1, payload_octets = 56 }]
";

#[test]
fn a_run_completes_on_one_clock_and_its_results_are_gathered() {
    let Some(lab) = Lab::new() else { return };
    let mut run = lab.run(&format!("duration = 12{PINGS}"), &["--record"]);
    run.await_events("host_joined", 1);
    assert_eq!(lab.near.run("ss -Hl -tuwx"), "");
    assert!(
        lab.far
            .run("ss -Hl -tuwxp")
            .lines()
            .all(|line| line.contains("sshd"))
    );
    run.await_exit(0);
    let summary = run.summary();
    assert!(
        summary["time_s"] == 12.0 && summary["mean_hops"] == 2.0,
        "{summary}"
    );
    assert!(summary["flows"][0]["round_trip_ms"].is_f64() && summary["radios"][2]["node"] == 2);

    // Both hosts have this machine's time of day.
    let joined = &run.events("host_joined")[0];
    let [offset, error] =
        ["clock_offset_ns", "clock_error_ns"].map(|key| joined[key].as_i64().unwrap());
    assert!(offset.abs() <= error + 1_000_000, "{joined}");
    // Their steady clocks began at different moments. Still, a frame that node 0 sent was heard
    // by node 1 at the same time of the run.
    let tape = fs::read_to_string(run.directory().join("tape.jsonl")).unwrap();
    let calls: Vec<serde_json::Value> = tape.lines().map(|line| line.parse().unwrap()).collect();
    let is = |entry: &serde_json::Value, node: u8, call: &str| {
        entry["node"] == node && entry["call"] == call
    };
    let gaps = calls
        .iter()
        .filter(|sent| is(sent, 0, "transmit"))
        .filter_map(|sent| {
            let heard = calls
                .iter()
                .find(|heard| is(heard, 1, "heard") && heard["psdu"] == sent["psdu"])?;
            Some(
                heard["end_ns"]
                    .as_i64()?
                    .abs_diff(sent["time_ns"].as_i64()?),
            )
        });
    assert!(gaps.min().unwrap() < 15_000_000);

    for name in ["events.jsonl", "node-2.pcapng", "node-2.sigmf-data"] {
        let gathered = fs::read(run.directory().join("hosts/far").join(name)).unwrap();
        assert!(
            gathered == fs::read(lab.far_log().join(name)).unwrap(),
            "{name}"
        );
    }
    for part in ["", "hosts/far", "hosts/local"] {
        assert!(
            RunDir::open(run.directory().join(part))
                .unwrap()
                .is_finished()
        );
    }
    succeed(
        lab.near
            .command(HOPBENCH)
            .args(["replay", "--check"])
            .arg(run.directory()),
    );
    wait_until("the far node leaves", || lab.far_node().is_none());
}

#[test]
fn ping_iperf3_and_ssh_cross_two_hops_and_ctrl_c_stops_both_hosts() {
    let Some(lab) = Lab::new() else { return };
    let mut run = lab.run("duration = 600\ntun = [{ node = 0 }, { node = 2 }]", &[]);
    run.await_events("tun_opened", 2);
    assert_eq!(lab.near.ping("10.0.0.3").0, 63);
    assert!(
        lab.near
            .iperf3(&lab.far, "10.0.0.3", "-n 40K -l 4K -w 16K")
            .0
            > 4_000
    );
    let session = succeed(
        lab.near
            .command(lab.ssh())
            .args(["10.0.0.3", "echo $SSH_CONNECTION"]),
    );
    assert!(session.contains("10.0.0.1 "), "{session}");

    assert_eq!(run.interrupt()["mean_hops"], 2.0);
    assert!(
        RunDir::open(run.directory().join("hosts/far"))
            .unwrap()
            .is_finished()
    );
    wait_until("the far node leaves", || lab.far_node().is_none());
}

#[test]
fn a_host_that_loses_its_controller_runs_to_the_end_and_keeps_its_log() {
    let Some(lab) = Lab::new() else { return };
    let flow = "traffic.flow = [{ source = 1, destination = 2, interval_s = 0.5 }]";
    let mut run = lab.run(&format!("duration = 6\n{flow}"), &[]);
    run.await_events("sent", 1);
    drop(run);
    wait_until("the far node leaves", || lab.far_node().is_none());
    let log = RunDir::open(lab.far_log()).unwrap();
    let summary = log.summary().unwrap();
    assert!(
        log.is_finished() && summary.time_s == 6.0 && summary.sent == 12,
        "{summary:?}"
    );
}

#[test]
fn a_run_outlives_a_host_and_says_that_it_was_lost() {
    let Some(lab) = Lab::new() else { return };
    let mut run = lab.run(&format!("duration = 6{PINGS}"), &[]);
    run.await_events("sent", 1);
    signal(&lab.far_node().unwrap(), "KILL");
    run.await_exit(1);
    let summary = run.summary();
    assert!(
        summary["time_s"] == 6.0 && summary["sent"].as_u64() >= Some(6),
        "{summary}"
    );
    assert!(
        summary["hosts_lost"]["far"]
            .as_str()
            .unwrap()
            .contains("lab-001")
    );
}

#[test]
fn a_host_that_cannot_start_is_named_with_its_reason_and_nothing_is_sent() {
    let Some(lab) = Lab::new() else { return };
    for (setting, reason) in [
        ("host.0.port=23", "Connection refused"),
        ("host.0.ssh=nobody@far", "host.0: far: "),
        ("host.0.program=./no-such-program", "install hopbench there"),
        (
            "host.0.directory=/dev/null/runs",
            "far: directory: cannot write",
        ),
        (
            "radio.node.2.device=driver=uhd,serial=9",
            "far: radio.node.2",
        ),
    ] {
        let mut run = lab.run(PINGS, &["--set", setting]);
        run.await_exit(1);
        assert!(run.stderr().contains(reason), "{}", run.stderr());
        assert!(!run.directory().exists() && !lab.far_log().exists());
    }
}

/// The console's way. The test starts itself again on the near host, where `session` then runs.
#[test]
fn a_session_steers_pauses_and_inspects_nodes_on_another_host() {
    const INSIDE: &str = "HOPBENCH_TEST_SCENARIO";
    if let Ok(scenario) = std::env::var(INSIDE) {
        return session(&Scenario::parse(&scenario, &[]).unwrap());
    }
    let Some(lab) = Lab::new() else { return };
    let mut again = lab.command(std::env::current_exe().unwrap());
    again.args(["--exact", std::thread::current().name().unwrap()]);
    assert!(succeed(again.env(INSIDE, lab.scenario("duration = 600"))).contains("1 passed"));
    assert!(
        RunDir::open(lab.bench.path().join("runs/scenario-001/hosts/far"))
            .unwrap()
            .is_finished()
    );
}

fn session(scenario: &Scenario) {
    let session = Session::start(scenario, || {}).unwrap();
    let mut events = Vec::new();
    let mut until = |what: &str, holds: &dyn Fn(&Update) -> bool| {
        let mut found = None;
        wait_until(what, || {
            for update in session.updates() {
                assert_eq!(update.refusals, []);
                events.extend(update.events.clone());
                found = holds(&update).then_some(update).or(found.take());
            }
            found.is_some()
        });
        found.unwrap()
    };
    session.order(Order::Inspect(2));
    session.order(Order::Play(1.0));
    session.order(Order::Command(Command::Flow {
        source: 2,
        destination: 0,
        interval_s: 1.0,
        payload_octets: 20,
    }));
    until("node 2 has a route, a neighbour and samples", &|update| {
        let is_shown = |(_, detail): &(_, hopbench_testbed::NodeDetail)| {
            !detail.routes.is_empty() && !detail.signal.as_ref().unwrap().heard.samples.is_empty()
        };
        update.summary.delivered > 0
            && !update.snapshot.nodes[2].links.is_empty()
            && update.detail.as_ref().is_some_and(is_shown)
    });

    session.order(Order::Pause);
    until("it pauses", &|update| update.phase == Phase::Paused);
    // The far host's own log shows that its time stands still too.
    let far = RunDir::open("far `runs`/scenario-001").unwrap();
    wait_until("the far host holds", || {
        let before = far.summary().unwrap().time_s;
        std::thread::sleep(Duration::from_secs(1));
        before == far.summary().unwrap().time_s
    });
    session.order(Order::Play(1.0));
    let delivered = until("it goes on", &|u| u.phase == Phase::Running)
        .summary
        .delivered;
    until("more arrives", &|update| {
        update.summary.delivered > delivered
    });
    session.order(Order::Command(Command::Crash { node: 1 }));
    until("node 1 is down", &|update| !update.snapshot.nodes[1].up);
    session.order(Order::Stop);
    let last = until("it ends", &|update| update.phase == Phase::Ended);
    assert!(
        last.kept
            .is_some_and(|kept| kept.closed && kept.fault.is_none())
    );
    assert!(events.is_sorted_by_key(|event| event.time_ns));
    let commands = events
        .iter()
        .filter(|event| matches!(event.what, What::Command { .. }));
    assert_eq!(commands.count(), 2);
}
