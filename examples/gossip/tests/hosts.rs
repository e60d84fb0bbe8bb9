//! A registered protocol runs on several hosts: here two network namespaces, with stand-in radios.
#![cfg(target_os = "linux")]
#![allow(dead_code, reason = "it uses a part of hopbench's own test bench")]

#[path = "../../../tests/accounts/mod.rs"]
mod accounts;
#[path = "../../../tests/hosts/lab.rs"]
mod lab;
#[path = "../../../tests/hosts/sshd.rs"]
mod sshd;
#[path = "../../../tests/stand_ins/mod.rs"]
mod stand_ins;

const HOPBENCH: &str = env!("CARGO_BIN_EXE_gossip");

#[test]
fn the_far_host_relays_by_the_registered_protocol() {
    let Some(lab) = sshd::Lab::new() else { return };
    let rest = "duration = 600\nrouting.protocol = 'flooding'\n\
                traffic.flow = [{ source = 0, destination = 2, interval_s = 0.5 }]";
    let mut run = lab.run(rest, &[]);
    run.await_events("delivered", 3);
    let summary = run.interrupt();
    assert!(
        summary["mean_hops"] == 2.0 && summary["routing_tx"] == 0,
        "{summary}"
    );
}
