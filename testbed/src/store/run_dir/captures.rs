//! One pcapng for each node, with the frames that it sent and those that it decoded.

use std::path::Path;
use std::time::Duration;

use hopbench_mac::Rate;

use super::{Error, capture_name};
use crate::scenario::Scenario;
use crate::scenario::modem::FrameRate;
use crate::scenario::radio::Radio;
use crate::stack::tape::{Call, Entry};
use crate::store::capture::{Direction, LinkType, Packet, Writer};
use crate::store::log::Log;
use crate::types::{Nanos, NodeId};

const IN_MEMORY: &str = "writing to memory cannot fail";

pub(super) struct Captures {
    nodes: Vec<(Writer<Vec<u8>>, Log)>,
    radio: Radio,
    /// Time zero, from the start of 1970.
    epoch: Nanos,
}

impl Captures {
    pub(super) fn create(path: &Path, scenario: &Scenario, epoch: Nanos) -> Result<Self, Error> {
        let create = |node: NodeId| {
            let name = format!("node {node}");
            let mut writer =
                Writer::named(Vec::new(), LinkType::Radiotap, Some(&name)).expect(IN_MEMORY);
            let header = std::mem::take(writer.sink());
            Ok((writer, Log::create(path.join(capture_name(node)), &header)?))
        };
        let nodes = (0..scenario.nodes as NodeId).map(create);
        Ok(Self {
            nodes: nodes.collect::<Result<_, _>>()?,
            radio: scenario.radio.clone(),
            epoch,
        })
    }

    pub(super) fn take(&mut self, entry: &Entry) {
        let time = |time| Duration::from_nanos(self.epoch + time);
        let packet = match &entry.call {
            Call::Transmit { psdu, rate } => {
                let mbps = self.radio.rates_mbps[(*rate).into()];
                let mut packet = Packet::new(time(entry.time_ns), psdu, mbps);
                packet.direction = Some(Direction::Sent);
                packet
            }
            Call::Heard(heard) => {
                let psdu = &heard.psdu;
                let (airtime, mbps) = match (heard.modem, &self.radio.modem) {
                    (Some(frame), Some(modem)) => (
                        modem.duration((frame.end - frame.start) as f64),
                        frame.rate_mbps,
                    ),
                    _ => {
                        let rate = FrameRate::new(rate(is_unicast_data(psdu)), heard.step);
                        let airtime = self.radio.airtime(psdu.len(), rate);
                        (airtime, self.radio.rates_mbps[rate])
                    }
                };
                let mut packet =
                    Packet::new(time(heard.end_ns.saturating_sub(airtime)), psdu, mbps);
                packet.direction = Some(Direction::Received);
                packet.rssi_db = Some(heard.rssi_db);
                packet.noise_db = Some(heard.noise_db);
                packet
            }
            // Every node notes the same change.
            Call::Tune { to } if entry.node == 0 => return self.radio.tune(*to),
            _ => return,
        };
        let (writer, log) = &mut self.nodes[usize::from(entry.node)];
        writer.write(&packet).expect(IN_MEMORY);
        log.pending.append(writer.sink());
    }

    pub(super) fn logs(&mut self) -> impl Iterator<Item = &mut Log> {
        self.nodes.iter_mut().map(|(_, log)| log)
    }
}

fn rate(is_data_rate: bool) -> Rate {
    if is_data_rate {
        Rate::Data
    } else {
        Rate::Basic
    }
}

/// By 802.11's type field, and the group bit of the receiver's address.
fn is_unicast_data(psdu: &[u8]) -> bool {
    matches!(psdu, [control, _, _, _, address, ..] if control & 0x0c == 0x08 && address & 1 == 0)
}
