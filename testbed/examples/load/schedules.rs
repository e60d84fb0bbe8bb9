//! The TDMA schedules that are tried on a layout, of which the best is then measured.

use super::Layout;

/// The part of a slot that carries frames, in seconds.
const SENDING_S: [f64; 4] = [0.008, 0.03, 0.1, 0.3];

/// What a slot needs beside that: the guard, and for a HackRF the time in which it is deaf.
fn silence_s(timing: &str) -> f64 {
    if timing == "hackrf" { 0.098 } else { 0.002 }
}

/// Ways to share slots among nodes that are three or more hops apart. Each gives every node's slot.
fn colourings(layout: Layout) -> Vec<Vec<usize>> {
    let colour = |rule: &dyn Fn(usize) -> usize| (0..layout.nodes().len()).map(rule).collect();
    match layout {
        Layout::Room(_) => vec![colour(&|i| i)],
        Layout::Grid(1, _) => vec![colour(&|i| i % 3)],
        Layout::Grid(_, columns) => [(2, 5), (3, 8)]
            .map(|(shift, count)| colour(&|i| (i % columns + shift * (i / columns)) % count))
            .into(),
    }
}

/// The flows that each node sends or relays.
fn flows(layout: Layout) -> Vec<usize> {
    let nodes = layout.nodes();
    let mut flows = vec![1; nodes.len()];
    if let Layout::Grid(..) = layout {
        for (source, (_, destination)) in nodes.into_iter().enumerate() {
            flows[source.midpoint(destination)] += 1;
        }
    }
    flows
}

/// Each colouring in both orders, with one slot for a node or one for each of its flows.
fn cycles(layout: Layout) -> Vec<Vec<Vec<usize>>> {
    let (flows, mut cycles) = (flows(layout), Vec::new());
    for colours in colourings(layout) {
        let owners = |colour| Vec::from_iter((0..colours.len()).filter(|&i| colours[i] == colour));
        let even: Vec<_> = (0..).map(owners).take_while(|it| !it.is_empty()).collect();
        let weighted = even.iter().flat_map(|owners| {
            let most = owners.iter().map(|&node| flows[node]).max();
            vec![owners.clone(); most.unwrap_or(1)]
        });
        for cycle in [weighted.collect(), even] {
            cycles.push(cycle.iter().rev().cloned().collect());
            cycles.push(cycle);
        }
    }
    cycles.sort();
    cycles.dedup();
    cycles
}

/// Values for `mac.tdma`.
pub(super) fn all(layout: Layout, timing: &str) -> Vec<String> {
    let table = |cycle: Vec<_>| {
        SENDING_S.map(|sending_s| {
            let slot_s = sending_s + silence_s(timing);
            format!("{{ slots = {cycle:?}, slot_s = {slot_s} }}")
        })
    };
    cycles(layout).into_iter().flat_map(table).collect()
}
