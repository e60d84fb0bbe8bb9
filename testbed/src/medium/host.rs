//! A host radio and its computer, between each MAC and a simulated medium.
//!
//! As on the radio medium, the run's time is the time on the air, and the MACs work ahead of it by
//! the send delay. So a burst airs when its MAC says, give or take the computer's lateness. A frame
//! reaches a MAC after the read that holds its end, the computer's delay and the send delay. By
//! then it is known whether the node's own burst made it deaf to that frame.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use hopbench_mac::{Frame, Level, Place};
use hopbench_phy as phy;
use rand::RngExt;
use rand_distr::{Distribution, LogNormal};

use super::carrier::CarrierFilter;
use super::duty::DutyLimit;
use super::{Hearers, Medium, Simulated, Transmission};
use crate::medium::SampleSink;
use crate::scenario::Scenario;
use crate::scenario::modem::Modem;
use crate::scenario::timing::HostDelays;
use crate::stack::Stations;
use crate::types::streams::{Rng, Stream};
use crate::types::{Nanos, NodeId, Signal};
use crate::world::World;

/// The computer's delay is log-normal, as a share of its allowance: this median, and this deviation
/// of its logarithm. It overruns the allowance one time in twenty, and doubles it one time in 200.
const DELAY_MEDIAN: f64 = 0.3;
const DELAY_SIGMA: f64 = 0.73;

/// Now and then the computer does nothing at all for a while: at most this long apart, and for
/// this many allowances.
const MAX_STALL_GAP: Nanos = 10_000_000_000;
const STALL_ALLOWANCES: Range<f64> = 2.0..8.0;

/// The share of the computer's delay that is spent waking a thread. It shifts a burst that the
/// device does not time, and the date that is put on a read.
const WAKING_SHARE: f64 = 0.4;

/// A half-duplex radio takes this share of the allowance to switch, each way.
const SWITCHING_SHARE: f64 = 0.4;

enum Heard {
    Frame(Frame, Option<u8>, Level),
    Decoded(phy::Frame, Level),
    Garbled,
    Carrier(bool),
}

enum Step {
    Transmit(Transmission),
    /// A read ends, and its carrier is judged.
    Sense(NodeId),
    /// What was on the air for `span` reaches the MAC, which is told that it ended at `end`.
    Deliver {
        node: NodeId,
        heard: Heard,
        span: Range<Nanos>,
        end: Nanos,
    },
}

struct Host {
    delays: HostDelays,
    rng: Rng,
    /// The computer's present or next stall.
    stall: Range<Nanos>,
    /// A moment at which a read began.
    origin: Nanos,
    /// The end of the latest read that held anything, when it reaches the MAC, and how late it is
    /// dated.
    read: (Nanos, Nanos, Nanos),
    /// Its latest spells of deafness, oldest first.
    deaf: VecDeque<Range<Nanos>>,
    duty: Option<DutyLimit>,
    /// How late its present burst is, or `None` if the duty cycle withholds it.
    lateness: Option<Nanos>,
    carrier: CarrierFilter,
    /// The carrier as last judged, and as the MAC knows it.
    judged_busy: bool,
    known_busy: bool,
}

impl Host {
    fn computer_delay(&mut self) -> f64 {
        let share =
            LogNormal::new(DELAY_MEDIAN.ln(), DELAY_SIGMA).expect("the constants are valid");
        self.delays.allowance as f64 * share.sample(&mut self.rng)
    }

    /// How long work that comes at `time` waits for a stall to end.
    fn stall_at(&mut self, time: Nanos) -> Nanos {
        while self.stall.end <= time {
            let start = self.stall.end + self.rng.random_range(1..=MAX_STALL_GAP);
            let length = self.delays.allowance as f64 * self.rng.random_range(STALL_ALLOWANCES);
            self.stall = start..start + length as Nanos;
        }
        if self.stall.contains(&time) {
            self.stall.end - time
        } else {
            0
        }
    }

    /// The read that holds `time`.
    fn read_at(&self, time: Nanos) -> Range<Nanos> {
        let length = self.delays.read;
        let left = (length + self.origin % length - time % length) % length;
        (time + left).saturating_sub(length)..time + left
    }

    /// When the read that ends at `end` reaches the MAC, and how late it is dated.
    fn arrival(&mut self, end: Nanos) -> (Nanos, Nanos) {
        if self.read.0 != end {
            let delay = self.computer_delay();
            let arrival =
                (end + self.delays.send + self.stall_at(end) + delay as Nanos).max(self.read.1);
            // Reads are dated by counting samples, which only the promptest read corrects.
            let error = WAKING_SHARE * delay.min(self.computer_delay());
            self.read = (end, arrival, error as Nanos);
        }
        (self.read.1, self.read.2)
    }

    /// Takes a burst that is due at `now`, and notes how late it is and how long it deafens.
    fn begin_burst(&mut self, now: Nanos, length: Nanos) {
        let HostDelays {
            lead, allowance, ..
        } = self.delays;
        let idling = if lead == 0 { 0 } else { lead + 2 * allowance };
        if (self.duty.as_mut()).is_some_and(|duty| !duty.admit(now, idling + length)) {
            return self.lateness = None;
        }
        let delay = self.computer_delay() + self.stall_at(now) as f64;
        let allowance = allowance as f64;
        let free = self.deaf.back().map_or(0, |deaf| deaf.end + lead);
        let (start, deaf) = if lead == 0 {
            // Half of the allowance is for the way to the device, which then keeps the time.
            let start = free.max(now + (delay - allowance / 2.0).max(0.0) as Nanos);
            (start, start..start + length)
        } else {
            let late = (delay - allowance).max(0.0) + WAKING_SHARE * self.computer_delay();
            let switching = (SWITCHING_SHARE * allowance) as Nanos;
            let start = (now + late as Nanos).max(free) + switching;
            // It turns back only when all that is queued has surely left.
            self.origin = start + length + allowance as Nanos + switching;
            (start, start.saturating_sub(lead + switching)..self.origin)
        };
        let oldest = now.saturating_sub(16 * (self.delays.send + self.delays.read + length));
        while self.deaf.pop_front_if(|deaf| deaf.end < oldest).is_some() {}
        self.deaf.push_back(deaf);
        self.lateness = Some(start - now);
    }

    fn is_deaf(&self, span: &Range<Nanos>) -> bool {
        (self.deaf.iter()).any(|deaf| deaf.start < span.end && span.start < deaf.end)
    }
}

/// All the hosts, and what is on its way through them.
struct Hosts {
    hosts: Vec<Host>,
    modem: Option<Modem>,
    /// By time, and then in the order of their making.
    steps: BTreeMap<(Nanos, u64), Step>,
    count: u64,
}

impl Hosts {
    fn add(&mut self, time: Nanos, step: Step) {
        self.count += 1;
        self.steps.insert((time, self.count), step);
    }

    /// Takes what was on the air for `span`, and that the modem knows of by `now`.
    fn receive(&mut self, node: NodeId, now: Nanos, span: Range<Nanos>, heard: Heard) {
        let host = &mut self.hosts[usize::from(node)];
        let read_end = host.read_at(now).end;
        let (arrival, error) = host.arrival(read_end);
        // A read is kept or lost whole.
        let first = match host.delays.lead {
            0 => host.read_at(span.start).start,
            _ => span.start,
        };
        let step = Step::Deliver {
            node,
            heard,
            span: first..read_end,
            end: (span.end + error).min(arrival),
        };
        self.add(arrival, step);
    }

    fn judge_carrier(&mut self, node: NodeId, now: Nanos) {
        let host = &mut self.hosts[usize::from(node)];
        let busy = host.carrier.is_busy(now);
        if busy == host.judged_busy {
            return;
        }
        // A signal's length is counted afresh after our own burst.
        let settling = if busy { host.carrier.min_busy } else { 0 };
        let mut blind = host.deaf.iter().map(|deaf| deaf.start..deaf.end + settling);
        match blind.find(|blind| blind.contains(&now)) {
            Some(blind) => {
                let later = host.read_at(blind.end + 1).end;
                self.add(later, Step::Sense(node));
            }
            None => {
                host.judged_busy = busy;
                self.receive(node, now, now..now, Heard::Carrier(busy));
            }
        }
    }
}

impl Hearers for Hosts {
    fn sense(&mut self, node: NodeId, now: Nanos, busy: bool) {
        let host = &mut self.hosts[usize::from(node)];
        if let Some(time) = host.carrier.update(now, busy) {
            let read_end = host.read_at(time).end;
            self.add(read_end, Step::Sense(node));
        }
    }

    fn hear_garbled(&mut self, node: NodeId, now: Nanos, end: Nanos) {
        if end > 0 {
            self.receive(node, now.max(end), end..end, Heard::Garbled);
        }
    }

    fn hear(&mut self, node: NodeId, now: Nanos, sent: &Transmission, level: Level) {
        let span = now.saturating_sub(sent.airtime)..now;
        let heard = Heard::Frame(sent.frame.clone(), sent.rate.step(), level);
        self.receive(node, now, span, heard);
    }

    fn hear_decoded(
        &mut self,
        node: NodeId,
        now: Nanos,
        end: Nanos,
        frame: &phy::Frame,
        level: Level,
    ) {
        let samples = frame.end.saturating_sub(frame.start) as f64;
        let airtime = self
            .modem
            .as_ref()
            .map_or(0, |modem| modem.duration(samples));
        let heard = Heard::Decoded(frame.clone(), level);
        self.receive(node, now, end.saturating_sub(airtime)..end, heard);
    }
}

/// A simulated medium, as nodes on host radios meet it.
pub(super) struct Hosted<M> {
    medium: M,
    hosts: Hosts,
}

impl<M> Hosted<M> {
    pub(super) fn new(scenario: &Scenario, medium: M) -> Self {
        let all = &scenario.radio.hosts;
        // Nodes beyond the listed radios get the slowest of them.
        let slowest = all.iter().max_by_key(|delays| (delays.lead, delays.read));
        let host = |node: usize| {
            let delays = *all.get(node).or(slowest)?;
            let mut rng = Stream::Host.rng(scenario.settings.seed, node as u64);
            Some(Host {
                delays,
                origin: rng.random_range(0..delays.read),
                rng,
                stall: 0..0,
                read: (Nanos::MAX, 0, 0),
                deaf: VecDeque::new(),
                duty: DutyLimit::new(scenario),
                lateness: None,
                carrier: CarrierFilter::new(scenario),
                judged_busy: false,
                known_busy: false,
            })
        };
        let hosts = Hosts {
            hosts: (0..scenario.nodes).filter_map(host).collect(),
            modem: scenario.radio.modem.clone(),
            steps: BTreeMap::new(),
            count: 0,
        };
        Self { medium, hosts }
    }
}

impl<M: Simulated> Medium for Hosted<M> {
    fn transmit(&mut self, now: Nanos, transmission: Transmission, _: &mut World) {
        let host = &mut self.hosts.hosts[usize::from(transmission.from)];
        match &transmission.place {
            Place::Alone => host.begin_burst(now, transmission.airtime),
            Place::First(followers) => {
                let length = followers.last().map(|last| last.offset + last.airtime);
                host.begin_burst(now, length.unwrap_or(transmission.airtime));
            }
            Place::Later => {}
        }
        if let Some(lateness) = host.lateness {
            self.hosts.add(now + lateness, Step::Transmit(transmission));
        }
    }

    fn next_time(&self) -> Option<Nanos> {
        let own = self
            .hosts
            .steps
            .first_key_value()
            .map(|((time, _), _)| *time);
        own.into_iter().chain(self.medium.next_time()).min()
    }

    fn step(&mut self, now: Nanos, stations: &mut Stations, world: &mut World) {
        if self.medium.next_time().is_some_and(|time| time <= now) {
            return self.medium.step_for(now, &mut self.hosts, world);
        }
        match self.hosts.steps.pop_first().map(|(_, step)| step) {
            Some(Step::Transmit(transmission)) => self.medium.transmit(now, transmission, world),
            Some(Step::Sense(node)) => self.hosts.judge_carrier(node, now),
            Some(Step::Deliver {
                node,
                heard,
                span,
                end,
            }) => {
                let host = &mut self.hosts.hosts[usize::from(node)];
                match heard {
                    Heard::Carrier(busy) => host.known_busy = busy,
                    _ if host.is_deaf(&span) => return,
                    Heard::Frame(frame, step, level) => {
                        stations.hear_at(node, now, end, (&frame, step), level)
                    }
                    Heard::Decoded(frame, level) => {
                        stations.hear_decoded(node, now, end, &frame, level)
                    }
                    Heard::Garbled => stations.hear_garbled(node, end),
                }
                stations.sense(node, now, host.known_busy);
            }
            None => {}
        }
    }

    fn set_data_rate(&mut self, modem: &Modem) {
        self.medium.set_data_rate(modem);
    }

    fn keep_samples(&mut self) {
        self.medium.keep_samples();
    }

    fn record(&mut self, now: Nanos, node: NodeId, tap: Option<Box<dyn SampleSink>>) {
        self.medium.record(now, node, tap);
    }

    fn signal(&self, node: NodeId) -> Option<Signal> {
        self.medium.signal(node)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Nanos = 1_000_000;

    /// When node 0's MAC is told of each change, given the times at which signals begin and end.
    fn reports_ms(signals_ms: &[[f64; 2]]) -> Vec<(Nanos, bool)> {
        let scenario = Scenario::open("demo", &[("mac.timing", "hackrf")]).unwrap();
        let mut hosts = Hosted::new(&scenario, ()).hosts;
        let edges = signals_ms
            .iter()
            .flat_map(|it| it.iter().zip([true, false]));
        let edges = edges.map(|(ms, busy)| ((ms * 1e6) as Nanos, busy));
        let mut reports = Vec::new();
        for (time, busy) in edges.chain([(10_000 * MS, false)]) {
            while let Some(step) = hosts.steps.first_entry().filter(|it| it.key().0 < time) {
                match step.remove_entry() {
                    ((now, _), Step::Sense(node)) => hosts.judge_carrier(node, now),
                    (
                        (now, _),
                        Step::Deliver {
                            heard: Heard::Carrier(busy),
                            ..
                        },
                    ) => reports.push((now / MS, busy)),
                    _ => unreachable!(),
                }
            }
            hosts.sense(0, time, busy);
        }
        reports
    }

    #[test]
    fn a_hackrf_reports_a_carrier_late_and_a_short_one_never() {
        assert_eq!(reports_ms(&[[1000.0, 1040.0], [1100.0, 1140.0]]), []);
        // Half a slot and the send delay are 119.7 ms. The gap is that between a burst's frames.
        let reports = reports_ms(&[[1000.0, 1030.0], [1030.16, 1300.0]]);
        assert!(
            matches!(reports[..], [(1119..1150, true), (1372..1400, false)]),
            "{reports:?}"
        );
    }
}
