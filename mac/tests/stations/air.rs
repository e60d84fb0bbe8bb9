//! Stations joined in memory, with time jumping from one wake-up to the next.

use std::sync::Arc;

use bytes::Bytes;
use hopbench_mac::{
    Airtime, Config, Event, Frame, Level, Mac, Msdu, Nanos, NodeId, Priority, Rate, Timing,
};

pub(crate) const US: Nanos = 1_000;
pub(crate) const STRONG: Level = Level {
    rssi_db: -40.0,
    noise_db: -70.0,
};

/// 802.11 DSSS at 1 and 2 Mb/s.
struct Dsss;

impl Airtime for Dsss {
    fn airtime(&self, psdu_octets: usize, rate: Rate) -> Nanos {
        (192 + psdu_octets as Nanos * if rate == Rate::Basic { 8 } else { 4 }) * US
    }

    fn max_psdu_octets(&self) -> usize {
        2346
    }
}

pub(crate) fn config(rts: bool) -> Config {
    let mut config = Config::new(Timing::wavelan(), Arc::new(Dsss));
    config.rts_threshold_octets = rts.then_some(0);
    config
}

pub(crate) fn msdu(to: Option<NodeId>, tag: u64) -> Msdu {
    Msdu {
        to,
        priority: Priority::Data,
        packet: Bytes::from(vec![tag as u8; 100]),
        tag,
    }
}

#[derive(Clone)]
pub(crate) struct Sent {
    pub(crate) by: usize,
    pub(crate) start: Nanos,
    pub(crate) end: Nanos,
    pub(crate) frame: Frame,
}

pub(crate) struct Air {
    pub(crate) macs: Vec<Mac>,
    pub(crate) sent: Vec<Sent>,
    pub(crate) news: Vec<(usize, Event)>,
}

impl Air {
    pub(crate) fn new(config: &Config, stations: NodeId) -> Self {
        let macs = (0..stations)
            .map(|id| Mac::new(id, config.clone(), id.into()))
            .collect();
        Self {
            macs,
            sent: Vec::new(),
            news: Vec::new(),
        }
    }

    /// Runs until all is quiet. `hears` decides whether a station gets a frame at all.
    pub(crate) fn run(&mut self, mut hears: impl FnMut(usize, &Sent) -> bool) {
        let mut on_air: Vec<(usize, Sent)> = Vec::new();
        loop {
            let timers = self.macs.iter().filter_map(Mac::poll_timeout);
            let Some(now) = timers.chain(on_air.iter().map(|(_, sent)| sent.end)).min() else {
                return;
            };
            for (station, sent) in on_air.extract_if(.., |(_, sent)| sent.end == now) {
                self.macs[station].handle_carrier(now, false);
                self.macs[station].handle_frame(now, &sent.frame, STRONG);
            }
            for by in 0..self.macs.len() {
                self.macs[by].handle_timeout(now);
                while let Some(event) = self.macs[by].poll_event() {
                    let Event::Transmit { frame, airtime, .. } = event else {
                        self.news.push((by, event));
                        continue;
                    };
                    let sent = Sent {
                        by,
                        start: now,
                        end: now + airtime,
                        frame,
                    };
                    for station in (0..self.macs.len()).filter(|&s| s != by && hears(s, &sent)) {
                        self.macs[station].handle_carrier(now, true);
                        on_air.push((station, sent.clone()));
                    }
                    self.sent.push(sent);
                }
            }
        }
    }

    /// The first octet of each packet that a station passed up.
    pub(crate) fn received(&self, station: usize) -> Vec<u8> {
        let first_octet = |(at, event): &(usize, Event)| match event {
            Event::Received { packet, .. } if *at == station => Some(packet[0]),
            _ => None,
        };
        self.news.iter().filter_map(first_octet).collect()
    }
}
