//! Random connections and random host failures.

use std::collections::{BTreeMap, BTreeSet};

use hopbench_testbed::{Command, Event, Scenario, What};

use crate::{built_in, run};

const SECOND: u64 = 1_000_000_000;

fn small(overrides: &[(&str, &str)]) -> Vec<Event> {
    let base = [("duration", "20"), ("mobility.nodes", "6")];
    run(&built_in("ns2", &[&base[..], overrides].concat())).1
}

#[test]
fn a_flow_with_a_length_lasts_that_long_from_its_own_start_unless_it_is_stopped() {
    let flows = "[{ count = 8, start_spread_s = 15, length_s = 3, interval_s = 0.5 },
                  { start_s = 1, stop_s = 2, length_s = 3, interval_s = 0.5 }]";
    let mut times = BTreeMap::<_, Vec<_>>::new();
    for event in small(&[("traffic.flow", flows)]) {
        if let What::Sent { flow, .. } = event.what {
            times.entry(flow).or_default().push(event.time_ns);
        }
    }
    let counts: Vec<_> = times.values().map(Vec::len).collect();
    assert_eq!(counts, [6, 6, 6, 6, 6, 6, 6, 6, 2]);
    assert!(times.values().any(|times| times[0] > 6 * SECOND));
}

#[test]
fn each_failure_keeps_a_node_down_for_its_time_whatever_the_protocol() {
    let script = |failures, seed, protocol| -> Vec<_> {
        let events = small(&[
            ("failure", failures),
            ("seed", seed),
            ("routing.protocol", protocol),
        ]);
        let command = |event: Event| match event.what {
            What::Command { command, .. } => Some((event.time_ns, command)),
            _ => None,
        };
        events.into_iter().filter_map(command).collect()
    };
    let brief = "[{ count = 12, start_s = 2, start_spread_s = 15, down_s = 1.5 }]";
    let found = script(brief, "1", "dsr");
    assert_eq!(found.len(), 24);
    let (mut down, mut struck) = (BTreeMap::new(), BTreeSet::new());
    for (time, command) in &found {
        match *command {
            Command::Crash { node } => {
                assert!((2 * SECOND..17 * SECOND).contains(time));
                assert_eq!(down.insert(node, *time), None);
                struck.insert(node);
            }
            Command::Restart { node } => {
                assert_eq!(down.remove(&node), Some(time - 3 * SECOND / 2))
            }
            _ => panic!("{command:?}"),
        }
    }
    assert!(struck.len() > 3);
    assert_eq!(found, script(brief, "1", "aodv"));
    assert_ne!(found, script(brief, "2", "dsr"));
    assert_eq!(script("[{ count = 9 }]", "1", "dsr").len(), 6);

    let error = Scenario::open("ns2", &[("failure", "[{}, { down_s = -1 }]")]).unwrap_err();
    assert_eq!(error.key.as_deref(), Some("failure.1.down_s"));
}
