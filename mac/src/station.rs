//! What a station has under every access scheme: its queue, its link monitor, its rates and its
//! events.

use std::collections::VecDeque;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::link::LinkMonitor;
use crate::queue::Queue;
use crate::rate::Rates;
use crate::{Config, Event, Level, Msdu, Nanos, NodeId};

pub(crate) struct Station {
    pub(crate) id: NodeId,
    pub(crate) events: VecDeque<Event>,
    /// One count of the Duration field.
    pub(crate) duration_unit: Nanos,
    pub(crate) queue: Queue,
    pub(crate) monitor: LinkMonitor,
    pub(crate) rates: Rates,
    pub(crate) rng: Xoshiro256PlusPlus,
    pub(crate) config: Config,
}

impl Station {
    pub(crate) fn new(id: NodeId, config: Config, seed: u64) -> Self {
        Self {
            id,
            events: VecDeque::new(),
            duration_unit: config.duration_unit(),
            queue: Queue::new(config.queue_packets),
            monitor: LinkMonitor::new(config.link),
            rates: Rates::new(config.ladder.clone()),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            config,
        }
    }

    /// Takes a frame's level as a sample of its link.
    #[inline]
    pub(crate) fn heard(&mut self, now: Nanos, neighbor: NodeId, level: Level) {
        self.rates.heard(now, neighbor, level.snr_db());
        if let Some(link) = self.monitor.heard(now, neighbor, level) {
            self.events.push_back(Event::Link(link));
        }
    }

    pub(crate) fn report_break(&mut self, now: Nanos, neighbor: NodeId) {
        (self.events).extend(self.monitor.failed(now, neighbor).map(Event::Link));
    }

    /// Gives a packet back to the owner, and calls its link broken.
    pub(crate) fn report_failure(&mut self, now: Nanos, to: NodeId, msdu: Msdu) {
        self.report_break(now, to);
        self.events.push_back(Event::Failed(msdu));
    }

    /// The air time in a burst of a packet that has been lost this often.
    pub(crate) fn frame_time(&self, msdu: &Msdu, failures: u32) -> Nanos {
        (self.config).frame_time(msdu, self.rates.speed(msdu, failures))
    }

    /// The Duration field that reserves this much time.
    pub(crate) fn duration_field(&self, reserved: Nanos) -> u16 {
        reserved.div_ceil(self.duration_unit).min(0x7fff) as u16
    }
}
