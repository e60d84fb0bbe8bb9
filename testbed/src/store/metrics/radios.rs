//! What went wrong in each radio.

use std::collections::BTreeMap;

use crate::types::{Event, Fault, NodeId, RadioFaults, RadioSummary, ReceiverCounts, What};

#[derive(Debug, Default)]
pub(super) struct Radios(pub(super) BTreeMap<NodeId, RadioSummary>);

impl Radios {
    pub(super) fn record(&mut self, event: &Event) {
        let radio = self.0.entry(event.node).or_insert_with(|| RadioSummary {
            node: event.node,
            device: String::new(),
            faults: RadioFaults::default(),
            receiver: ReceiverCounts::default(),
        });
        let faults = &mut radio.faults;
        let (total, count) = match &event.what {
            What::RadioOpened { device } => return radio.device.clone_from(device),
            &What::RadioCounted { totals } => return radio.receiver = totals,
            What::RadioLost { .. } => (&mut faults.outages, 1),
            &What::RadioFault { fault, count } => match fault {
                Fault::Overflow => (&mut faults.overflows, count),
                Fault::Underflow => (&mut faults.underflows, count),
                Fault::Late => (&mut faults.late, count),
                Fault::Withheld => (&mut faults.withheld, count),
                Fault::LostSample => (&mut faults.lost_samples, count),
            },
            _ => return,
        };
        *total = total.saturating_add(count);
    }
}
