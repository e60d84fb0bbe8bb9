//! Linux's own ping and iperf3, across two hops of a virtual medium.

use tempfile::TempDir;

use crate::HOPBENCH;
use crate::lab::{Namespace, Run, is_possible, succeed};

const LINE: &str = r#"
duration = 600
channel.model = "links"
channel.link = [{ from = 0, to = 1, loss_db = 70 }, { from = 1, to = 2, loss_db = 70 }]
"#;

/// The run is in node 0's namespace, and node 2 has one of its own.
struct Line {
    run: Run,
    near: Namespace,
    far: Namespace,
    _folder: TempDir,
}

impl Line {
    fn start(settings: &str, flags: &[&str]) -> Self {
        let (near, far, folder) = (Namespace::new(), Namespace::new(), TempDir::new().unwrap());
        let tun = format!(
            "tun = [{{ node = 0 }}, {{ node = 2, namespace = '{}' }}]",
            far.0
        );
        let scenario = format!("{LINE}{tun}\n{settings}");
        let mut run = Run::start(near.command(HOPBENCH), folder.path(), &scenario, flags);
        run.await_events("tun_opened", 2);
        Self {
            run,
            near,
            far,
            _folder: folder,
        }
    }
}

#[test]
fn ping_and_iperf3_cross_two_hops_by_the_wall_clock() {
    if !is_possible(&["ping", "iperf3"]) {
        return;
    }
    let mut line = Line::start(
        "medium = 'packet'\nmac.timing = 'usrp'",
        &["--set", "phy.data_rate=12"],
    );
    let (ttl, round_trip_ms) = line.near.ping("-i 0.5 10.0.0.3");
    // Each of the four hops takes a USRP at least 7 ms.
    assert!(
        ttl == 63 && round_trip_ms > 28.0,
        "{ttl}, {round_trip_ms} ms"
    );
    let (octets, kbps) = line
        .near
        .iperf3(&line.far, "10.0.0.3", "-n 100K -l 4K -w 32K");
    // The modem sends 1.2 Mb/s, and each packet twice.
    assert!(
        octets > 20_000 && kbps < 600.0,
        "{octets} octets at {kbps} kb/s"
    );

    let summary = line.run.interrupt();
    assert_eq!(summary["mean_hops"], 2.0);
    let flow = &summary["flows"][0];
    assert!(flow["kind"] == "tun" && flow["delivered"].as_u64() > Some(octets / 1500));
    assert!(!line.far.run("ip link").contains("hop2"));
}

#[test]
fn every_protocol_carries_whole_and_fragmented_packets() {
    if !is_possible(&["ping"]) {
        return;
    }
    for protocol in ["static", "dsr", "dsr-full", "aodv", "champ"] {
        let mut line = Line::start(
            &format!("medium = 'packet'\nrouting.protocol = '{protocol}'"),
            &[],
        );
        line.near.ping("-i 0.1 -s 1472 -M do 10.0.0.3");
        line.far.ping("-i 0.2 -s 4000 10.0.0.1");
        // Node 1 has no interface.
        let lost = line
            .near
            .words("ping -n -c 1 -W 0.1 10.0.0.2")
            .output()
            .unwrap();
        assert!(!lost.status.success());
        line.run.await_events("unroutable", 1);
        let summary = line.run.interrupt();
        assert!(
            summary["unroutable"] == 1 && summary["delivered"].as_u64() >= Some(24),
            "{summary}"
        );
    }
}

#[test]
fn real_traffic_crosses_samples_and_is_replayed() {
    if !is_possible(&["ping", "iperf3"]) {
        return;
    }
    let mut line = Line::start("medium = 'iq'\nphy.data_rate = 24", &["--record"]);
    assert_eq!(line.near.ping("-i 0.1 10.0.0.3").0, 63);
    assert!(
        line.near
            .iperf3(&line.far, "10.0.0.3", "-n 60K -l 4K -w 16K")
            .0
            > 10_000
    );
    line.run.interrupt();
    succeed(
        line.near
            .command(HOPBENCH)
            .args(["replay", "--check"])
            .arg(line.run.directory()),
    );
}

#[test]
fn a_missing_namespace_or_privilege_is_explained() {
    if !is_possible(&["setpriv"]) {
        return;
    }
    let (here, folder) = (Namespace::new(), TempDir::new().unwrap());
    let scenario = format!("{LINE}tun = [{{ node = 0, namespace = '{}-not' }}]", here.0);
    let mut run = Run::start(here.command(HOPBENCH), folder.path(), &scenario, &[]);
    run.await_exit(1);
    assert!(
        run.stderr().contains("ip netns add") && !run.directory().exists(),
        "{}",
        run.stderr()
    );

    let without_privilege = || {
        let mut command = here.words("setpriv --bounding-set -net_admin --inh-caps -net_admin");
        command.arg(HOPBENCH);
        let scenario = format!("{LINE}tun = [{{ node = 0 }}]");
        Run::start(
            command,
            folder.path(),
            &scenario,
            &["--set", "duration=0.1"],
        )
    };
    let mut run = without_privilege();
    run.await_exit(1);
    assert!(run.stderr().contains("it needs root"), "{}", run.stderr());
    here.run("ip tuntap add hop0 mode tun user 0");
    without_privilege().await_exit(0);
}
