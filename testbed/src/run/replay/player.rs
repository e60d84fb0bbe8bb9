//! Plays a run's tape to fresh nodes.

use std::iter::Peekable;

use hopbench_mac::{Frame, Level};
use hopbench_routing::Datagram;

use super::comparison::{Comparison, Observed, own_part};
use super::responder::{Responder, without_answers};
use super::{Difference, Outcome};
use crate::engine::routers_for;
use crate::scenario::Scenario;
use crate::stack::node::Output;
use crate::stack::tape::{Call, Entry, Reception};
use crate::stack::{NodeFactory, Stations};
use crate::store::Error;
use crate::store::recording::playback::{Playback, Search, describe};
use crate::store::run_dir::{Rows, RunDir};
use crate::types::{Event, Nanos, NodeId, What, nanos};

/// A modem that starts afresh at each burst measures a frame a little differently. Within this
/// much the MAC gets the original figure, so that such rounding tips no threshold.
const SAME_LEVEL_DB: f32 = 0.5;

#[derive(Default)]
struct Track {
    now: Nanos,
    playback: Option<Playback>,
    /// A moment, and the receiver's sample at it.
    clock: (Nanos, u64),
    frames: Comparison,
    events: Comparison,
    responder: Responder,
}

pub(super) struct Player<'a> {
    run: &'a RunDir,
    /// As changed by the tape so far.
    scenario: Scenario,
    factory: NodeFactory,
    stations: Stations,
    events: Peekable<Rows<Event>>,
    tracks: Vec<Track>,
    observer: &'a mut dyn FnMut(&Event),
    outcome: Outcome,
}

impl<'a> Player<'a> {
    pub(super) fn new(
        run: &'a RunDir,
        scenario: &Scenario,
        observer: &'a mut dyn FnMut(&Event),
    ) -> Result<Self, Error> {
        let open = |node| {
            let modem = scenario.radio.modem.as_ref();
            let playback = modem.map(|modem| Playback::open(run.path(), node, modem));
            Ok(Track {
                playback: playback.transpose()?.flatten(),
                ..Track::default()
            })
        };
        let tracks = (0..scenario.nodes as NodeId).map(open);
        let tracks: Vec<_> = tracks.collect::<Result<_, Error>>()?;
        if tracks.iter().all(|track| track.playback.is_none()) {
            return Err(Error::Refused(format!(
                "{} holds no recorded samples; make a run with --record",
                run.path().display()
            )));
        }
        let mut factory = NodeFactory::new(routers_for(scenario));
        Ok(Self {
            run,
            scenario: scenario.clone(),
            stations: factory.boot_all(scenario),
            factory,
            events: (Box::new(run.events()?) as Rows<Event>).peekable(),
            observer,
            outcome: Outcome {
                diverged_ns: vec![None; tracks.len()],
                ..Outcome::default()
            },
            tracks,
        })
    }

    pub(super) fn run(mut self, stops_at_difference: bool) -> Result<Outcome, Error> {
        // Whatever befell the run, its logs are whole up to its summary.
        let original_end = nanos(self.run.summary()?.time_s);
        let mut end = original_end.min(self.scenario.duration());
        let nodes = 0..self.tracks.len() as NodeId;
        self.take_outputs(0);
        let mut is_whole = true;
        for entry in self.run.tape()? {
            let entry = entry?;
            if entry.time_ns >= end {
                break;
            }
            if !nodes.contains(&entry.node) {
                return Err(Error::reading(
                    self.run.path(),
                    "its tape names an unknown node",
                ));
            }
            self.play(&entry)?;
            if stops_at_difference && self.outcome.difference.is_some() {
                (end, is_whole) = (entry.time_ns, false);
            }
        }
        self.read_events(end)?;
        for node in nodes {
            // On the wall clock, a run can end with timers overdue.
            if is_whole && !self.scenario.is_on_radios() {
                self.run_timers(node, end);
            }
            let track = &mut self.tracks[usize::from(node)];
            if let Some(playback) = &mut track.playback
                && is_whole
                && end == original_end
            {
                playback.decode_until(u64::MAX)?;
            }
            self.settle(node, end);
        }
        self.outcome.time_ns = end;
        Ok(self.outcome)
    }

    fn play(&mut self, entry: &Entry) -> Result<(), Error> {
        let (node, index) = (entry.node, usize::from(entry.node));
        self.read_events(entry.time_ns)?;
        if !entry.late || self.has_diverged(node) {
            self.run_timers(node, entry.time_ns);
        }
        self.settle(node, entry.time_ns);
        let has_diverged = self.has_diverged(node);
        let track = &mut self.tracks[index];
        track.now = track.now.max(entry.time_ns);
        let (now, stations) = (track.now, &mut self.stations);
        match &entry.call {
            Call::Carrier { busy } => stations.sense(node, now, *busy),
            Call::Garbled { end_ns } => stations.hear_garbled(node, clamp_end(*end_ns, now)),
            Call::Heard(reception) => self.hear(node, now, reception)?,
            Call::MacTimer | Call::RouterTimer if has_diverged => {}
            Call::MacTimer => stations.wake_mac(index, now),
            Call::RouterTimer => stations.wake_router(index, now),
            Call::Send { packet } => {
                let datagram = Datagram::parse(&packet.clone().into());
                stations.send(node, now, datagram.map_err(|e| damaged(self.run, now, e))?);
            }
            Call::Crash {
                boot,
                usable_snr_db,
            } => {
                let radio = &mut self.scenario.radio;
                let usable_snr_db = usable_snr_db.unwrap_or(radio.usable_snr_db);
                radio.usable_snr_db = usable_snr_db;
                self.factory.boots = boot.saturating_sub(1);
                let blank = self.factory.boot(node, &self.scenario);
                stations.crash(now, blank, *boot, usable_snr_db);
            }
            Call::Tune { to } => {
                self.scenario.radio.tune(*to);
                stations.tune(node, now, *to, &self.scenario.radio);
            }
            Call::Restart => stations.restart(node, now),
            Call::Transmit { psdu, rate } => {
                let frame = Frame::parse(psdu).map_err(|e| damaged(self.run, now, e))?;
                track.responder.original_sent(&frame);
                let (psdu, rate_mbps) =
                    (psdu.clone(), self.scenario.radio.rates_mbps[(*rate).into()]);
                (track.frames.recorded).push_back((now, Observed::Frame { psdu, rate_mbps }));
            }
        }
        self.take_outputs(now);
        Ok(())
    }

    fn has_diverged(&self, node: NodeId) -> bool {
        self.outcome.diverged_ns[usize::from(node)].is_some()
    }

    fn hear(&mut self, node: NodeId, now: Nanos, original: &Reception) -> Result<(), Error> {
        let frame = Frame::parse(&original.psdu).map_err(|e| damaged(self.run, now, e))?;
        let (end, track) = (
            clamp_end(original.end_ns, now),
            &mut self.tracks[usize::from(node)],
        );
        let mut level = Level {
            rssi_db: original.rssi_db,
            noise_db: original.noise_db,
        };
        track.responder.original_heard(node, &frame, level);
        let mut search = Search::NotRecorded;
        if let Some((playback, measured)) = track.playback.as_mut().zip(original.modem) {
            track.clock = (end, measured.end);
            search = playback.find(&measured, &original.psdu)?;
        }
        match (search, original.modem) {
            (Search::Found(found), Some(measured)) => {
                self.outcome.frames_decoded += 1;
                let change_db = found.rssi_dbfs - measured.rssi_dbfs;
                if change_db.abs() > SAME_LEVEL_DB {
                    level.rssi_db += change_db;
                    let words = [measured.rssi_dbfs, found.rssi_dbfs]
                        .map(|dbfs| describe(&format!("heard at {dbfs:.1} dBFS"), &found.psdu));
                    self.differ(now, node, words);
                }
            }
            (Search::Missing, Some(measured)) => {
                self.outcome.frames_missed += 1;
                let (start, end) = (measured.start, measured.end);
                let nothing = format!("the modem finds no such frame at samples {start} to {end}");
                self.differ(now, node, [describe("heard", &original.psdu), nothing]);
                return Ok(());
            }
            _ => self.outcome.frames_unrecorded += 1,
        }
        let frame = match self.has_diverged(node) {
            true => without_answers(node, frame),
            false => Some(frame),
        };
        if let Some(frame) = frame {
            self.stations.hear(node, now, end, &frame, level);
        }
        Ok(())
    }

    /// Serves what is due at a node before `time`. A node that still does as the original did has
    /// nothing due that is not on the tape.
    fn run_timers(&mut self, node: NodeId, time: Nanos) {
        let index = usize::from(node);
        loop {
            // What it has just sent decides whether it needs the responder's answer.
            let past = self.tracks[index].now + 1;
            self.settle(node, past.min(time));
            let has_diverged = self.has_diverged(node);
            let (track, stations) = (&mut self.tracks[index], &mut self.stations);
            let answer = track.responder.answers.front().map(|(end, ..)| *end);
            let deadlines = [
                answer,
                stations.mac_timers.get(index),
                stations.router_timers.get(index),
            ];
            let due = (0..)
                .zip(deadlines)
                .filter_map(|(kind, due)| Some((due?, kind)))
                .min();
            let Some((due, kind)) = due.filter(|(due, _)| *due < time) else {
                return;
            };
            let now = track.now.max(due);
            match kind {
                0 => match track.responder.answers.pop_front() {
                    Some((_, frame, level)) if has_diverged => {
                        stations.hear(node, now, now, &frame, level)
                    }
                    _ => continue,
                },
                1 => stations.wake_mac(index, now),
                _ => stations.wake_router(index, now),
            }
            track.now = now;
            self.take_outputs(now);
        }
    }

    fn take_outputs(&mut self, now: Nanos) {
        let is_source_routed = self.scenario.protocol.routes_at_source();
        for (node, output) in std::mem::take(&mut self.stations.outputs) {
            let track = &mut self.tracks[usize::from(node)];
            if let Output::Transmit(sent) = &output {
                track.responder.replay_sent(now, sent, &self.scenario.radio);
                let (psdu, rate_mbps) =
                    (sent.frame.emit(), self.scenario.radio.rates_mbps[sent.rate]);
                (track.frames.replayed).push_back((now, Observed::Frame { psdu, rate_mbps }));
            }
            let what = output.into_event(|_| false);
            if let Some(what) = what.and_then(|what| own_part(what, is_source_routed)) {
                (track.events.replayed).push_back((now, Observed::event(what.clone())));
                (self.observer)(&Event {
                    time_ns: now,
                    node,
                    what,
                });
            }
        }
    }

    /// Takes in the original's events before `time`.
    fn read_events(&mut self, time: Nanos) -> Result<(), Error> {
        let is_source_routed = self.scenario.protocol.routes_at_source();
        let is_due = |event: &Result<Event, _>| event.as_ref().map_or(true, |e| e.time_ns < time);
        while let Some(event) = self.events.next_if(is_due).transpose()? {
            let Some(track) = self.tracks.get_mut(usize::from(event.node)) else {
                return Err(Error::reading(
                    self.run.path(),
                    "its events name an unknown node",
                ));
            };
            if let What::Unanswered { next_hop, .. } = event.what {
                track.responder.original_gave_up(next_hop);
            }
            let own = own_part(event.what, is_source_routed);
            (track.events.recorded).extend(own.map(|what| (event.time_ns, Observed::event(what))));
        }
        Ok(())
    }

    /// Compares all that a node did before `time`.
    fn settle(&mut self, node: NodeId, time: Nanos) {
        let track = &mut self.tracks[usize::from(node)];
        let ((events, event), (frames, frame)) =
            (track.events.settle(time), track.frames.settle(time));
        let mismatches =
            (track.playback.as_mut()).map(|playback| std::mem::take(&mut playback.mismatches));
        let (then, then_index) = track.clock;
        self.outcome.events_matched += events;
        self.outcome.frames_matched += frames;
        if let Some((time, _)) = frame {
            self.outcome.diverged_ns[usize::from(node)].get_or_insert(time);
        }
        for (time, words) in event.into_iter().chain(frame) {
            self.differ(time, node, words);
        }
        let Some(modem) = mismatches.as_ref().and(self.scenario.radio.modem.clone()) else {
            return;
        };
        for mismatch in mismatches.into_iter().flatten() {
            let time = (then.saturating_add(modem.duration(mismatch.index as f64)))
                .saturating_sub(modem.duration(then_index as f64));
            self.differ(time, node, [mismatch.recorded, mismatch.replayed]);
        }
    }

    fn differ(&mut self, time_ns: Nanos, node: NodeId, [recorded, replayed]: [String; 2]) {
        let first = &mut self.outcome.difference;
        if first.as_ref().is_none_or(|first| time_ns < first.time_ns) {
            *first = Some(Difference {
                time_ns,
                node,
                recorded,
                replayed,
            });
        }
    }
}

/// Keeps a damaged tape from overflowing a MAC's clock.
fn clamp_end(end: Nanos, now: Nanos) -> Nanos {
    end.min(now + 3_600_000_000_000)
}

fn damaged(run: &RunDir, time_ns: Nanos, error: impl std::fmt::Display) -> Error {
    Error::reading(
        run.path(),
        format_args!("its tape is damaged at {time_ns} ns: {error}"),
    )
}
