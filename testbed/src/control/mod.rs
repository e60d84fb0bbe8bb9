//! A run on a thread of its own, paced to the wall clock: orders go down, and updates come up.

mod directory;

use std::collections::VecDeque;
use std::io;
use std::path::PathBuf;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, TryRecvError, bounded, select};

pub use crate::store::{Phase, Update};

use self::directory::Directory;
use crate::medium::RadioError;
use crate::run::Simulation;
use crate::scenario::{Scenario, ScenarioError};
use crate::store::recording;
use crate::types::{Command, Event, Nanos, NodeId, nanos, seconds};

/// An update falls on every multiple of this, so that plots are the same at any speed.
const SAMPLE: Nanos = 100_000_000;

/// Simulated time between looks at the wall clock. On a hundred IQ nodes it takes milliseconds.
const SLICE: Nanos = 500_000;

/// The same on radios, where a slice lasts as long on the wall clock.
const SLICE_ON_RADIOS: Nanos = 10_000_000;

/// Wall time between updates while the run moves.
const FRAME: Duration = Duration::from_millis(33);

/// A run that has fallen further behind the wall clock than this does not hurry to make it up.
const MAX_LAG: Duration = Duration::from_millis(200);

/// Orders or updates that may wait. With this many updates unread, the run waits too, unless it is
/// on radios.
const BACKLOG: usize = 64;

/// What a [`Session`] can be told.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Order {
    /// Run at this many simulated seconds to a second of the wall clock, or as near as the
    /// machine can. It may be infinite. Anything not above zero pauses.
    ///
    /// Radios have only one speed, also for `RunTo`. The first of either order opens them, and
    /// starts a run directory under `runs` unless [`Keep`](Self::Keep) came before. If they cannot
    /// be opened, the run stays paused and a refusal says why. While paused they send nothing.
    /// TUN interfaces hold a run to the same speed, and open at the same moment.
    Play(f64),
    /// Stay at the time reached.
    Pause,
    /// Run to this time as fast as possible, and pause there.
    RunTo(Nanos),
    /// End the run for good. Its nodes can still be inspected.
    Stop,
    /// Carry out a command now or, during a `RunTo`, at its goal.
    Command(Command),
    /// Put this node's detail in the updates.
    Inspect(NodeId),
    /// Write the whole run to a new [run directory](crate::run_dir), until it ends. On radios this must
    /// come before the run starts. In virtual time it may come at any moment, also after the end:
    /// the run then stands still while its past is computed again.
    Keep(PathBuf),
    /// From now on, [record](recording) the receivers' samples into the run directory, or with
    /// `None` stop. It takes effect once there is a directory.
    Record(Option<recording::Mode>),
}

/// A [`Simulation`] that runs beside its caller. It starts paused, and ends when dropped.
/// Pacing and inspecting never change its events.
#[derive(Debug)]
pub struct Session {
    /// `None` only while it is being dropped.
    orders: Option<Sender<Order>>,
    updates: Receiver<Update>,
    thread: Option<JoinHandle<()>>,
}

impl Session {
    /// Starts the thread, which calls `wake` whenever there is a new update. The first shows
    /// time zero.
    pub fn start(scenario: &Scenario, wake: impl Fn() + Send + 'static) -> io::Result<Self> {
        let (order_sender, orders) = bounded(BACKLOG);
        let (update_sender, updates) = bounded(BACKLOG);
        let scenario = scenario.clone();
        let thread = std::thread::Builder::new()
            .name("simulation".into())
            .spawn(move || {
                let mut driver = Driver::new(&scenario);
                driver.serve(&orders, &update_sender, wake);
                // Nobody is left to hear of a fault.
                let _ = driver.simulation.close();
            })?;
        Ok(Self {
            orders: Some(order_sender),
            updates,
            thread: Some(thread),
        })
    }

    /// Passes an order on. Orders are obeyed in turn, also while updates lie unread.
    pub fn order(&self, order: Order) {
        if let Some(orders) = &self.orders {
            // It fails only if the thread has panicked, which `has_failed` tells.
            let _ = orders.send(order);
        }
    }

    /// The updates that are waiting now, oldest first.
    pub fn updates(&self) -> impl Iterator<Item = Update> {
        self.updates.try_iter().take(self.updates.len())
    }

    /// Whether the simulation has panicked.
    pub fn has_failed(&self) -> bool {
        self.thread.as_ref().is_some_and(JoinHandle::is_finished)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.orders = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Pace {
    Paused,
    /// The run was at `time` when the wall clock was at `wall`.
    Clocked {
        speed: f64,
        wall: Instant,
        time: Nanos,
    },
    Until(Nanos),
}

/// The thread's side of a session.
struct Driver {
    simulation: Simulation,
    is_live: bool,
    end: Nanos,
    pace: Pace,
    inspected: Option<NodeId>,
    next_detail: Instant,
    /// Commands that wait for their time.
    due: VecDeque<(Nanos, Command)>,
    events: Vec<Event>,
    commands: Vec<(Nanos, Command)>,
    refusals: Vec<ScenarioError>,
    directory: Directory,
}

impl Driver {
    fn new(scenario: &Scenario) -> Self {
        let mut simulation = Simulation::new(scenario);
        simulation.keep_samples();
        Self {
            simulation,
            is_live: scenario.is_live(),
            end: scenario.duration(),
            pace: Pace::Paused,
            inspected: None,
            next_detail: Instant::now(),
            due: VecDeque::new(),
            events: Vec::new(),
            commands: Vec::new(),
            refusals: Vec::new(),
            directory: Directory::new(scenario),
        }
    }

    /// Returns when the session is dropped.
    fn serve(&mut self, orders: &Receiver<Order>, updates: &Sender<Update>, wake: impl Fn()) {
        loop {
            let on_time = self.directory.catch_up(&mut self.simulation) && self.advance();
            if self.phase() == Phase::Ended {
                // A fault shows in the update.
                let _ = self.simulation.close();
            }
            if self.phase() != Phase::Running {
                self.simulation.stop_clock();
            }
            let mut obeyed = false;
            // The air does not wait for a reader. Its events go with a later update.
            if !(self.is_live && self.phase() == Phase::Running && updates.is_full()) {
                let update = self.update();
                loop {
                    select! {
                        send(updates, update) -> _ => break,
                        recv(orders) -> order => match order {
                            Ok(order) => self.obey(order),
                            Err(_) => return,
                        },
                    }
                    obeyed = true;
                }
                wake();
            }

            let rest = match self.phase() {
                _ if obeyed || self.directory.is_behind() => Duration::ZERO,
                Phase::Running if on_time => FRAME,
                Phase::Running => Duration::ZERO,
                Phase::Paused | Phase::Ended => Duration::MAX,
            };
            match orders.recv_timeout(rest) {
                Ok(order) => self.obey(order),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            loop {
                match orders.try_recv() {
                    Ok(order) => self.obey(order),
                    Err(TryRecvError::Empty) => break,
                    Err(TryRecvError::Disconnected) => return,
                }
            }
        }
    }

    fn phase(&self) -> Phase {
        let now = self.simulation.now();
        match self.pace {
            _ if now >= self.end => Phase::Ended,
            Pace::Paused => Phase::Paused,
            Pace::Until(goal) if goal <= now => Phase::Paused,
            _ => Phase::Running,
        }
    }

    fn obey(&mut self, order: Order) {
        let now = self.simulation.now();
        match order {
            Order::Play(speed) if self.is_live && speed > 0.0 => self.go_on_air(Nanos::MAX),
            Order::RunTo(goal) if self.is_live => self.go_on_air(goal),
            Order::Play(f64::INFINITY) => self.pace = Pace::Until(Nanos::MAX),
            Order::Play(speed) if speed > 0.0 => {
                self.pace = Pace::Clocked {
                    speed,
                    wall: Instant::now(),
                    time: now,
                }
            }
            Order::Play(_) | Order::Pause => self.pace = Pace::Paused,
            Order::RunTo(goal) => self.pace = Pace::Until(goal),
            Order::Stop => self.end = now,
            Order::Inspect(node) => self.inspected = Some(node),
            Order::Keep(path) => self.directory.start(&mut self.simulation, path),
            Order::Record(mode) => self.directory.record(&mut self.simulation, mode),
            Order::Command(command) => {
                self.directory.require(&mut self.simulation);
                let time = match self.pace {
                    Pace::Until(goal) if goal < self.end => goal,
                    _ => now,
                };
                let place = self.due.partition_point(|(other, _)| *other <= time);
                self.due.insert(place, (time, command));
            }
        }
    }

    fn go_on_air(&mut self, goal: Nanos) {
        if self.simulation.now() >= goal.min(self.end) {
            return self.pace = Pace::Paused;
        }
        let interfaces = self
            .simulation
            .open_interfaces()
            .map_err(RadioError::Unavailable);
        match interfaces.and_then(|()| self.simulation.open_radios()) {
            Ok(()) => {
                self.directory.require(&mut self.simulation);
                self.pace = Pace::Until(goal);
            }
            Err(RadioError::Setting(error) | RadioError::Unavailable(error)) => {
                self.refusals.push(error);
            }
        }
    }

    /// Runs up to the next update. Returns whether that is as far as the pace allows.
    fn advance(&mut self) -> bool {
        let (began, now) = (Instant::now(), self.simulation.now());
        let goal = match &mut self.pace {
            Pace::Paused => now,
            Pace::Until(goal) => *goal,
            Pace::Clocked { speed, wall, time } => {
                let simulated = |span: Duration| nanos(span.as_secs_f64() * *speed);
                let limit = now.saturating_add(simulated(MAX_LAG).max(1));
                let wanted = time.saturating_add(simulated(began - *wall));
                if wanted > limit {
                    (*wall, *time) = (began, limit);
                }
                wanted.min(limit)
            }
        };
        let stop = goal.min((now / SAMPLE + 1) * SAMPLE).min(self.end);
        let slice = if self.is_live { SLICE_ON_RADIOS } else { SLICE };
        self.carry_out_commands();
        while self.simulation.now() < stop && began.elapsed() < FRAME {
            let command = self.due.front().map_or(Nanos::MAX, |(time, _)| *time);
            self.run_until((self.simulation.now() + slice).min(stop).min(command));
            self.carry_out_commands();
        }
        self.simulation.now() >= goal
    }

    fn run_until(&mut self, time: Nanos) {
        self.simulation
            .run_until(time, |event| self.events.push(event.clone()));
    }

    fn carry_out_commands(&mut self) {
        loop {
            let now = self.simulation.now();
            let is_due = |(time, _): &mut (Nanos, Command)| *time <= now || now >= self.end;
            let Some((_, command)) = self.due.pop_front_if(is_due) else {
                return;
            };
            let outcome = match now < self.end {
                true => self.simulation.command(command.clone()),
                false => Err(ScenarioError::at_key(
                    "action",
                    format_args!("the run ended at {:.3} s", seconds(now)),
                )),
            };
            match outcome {
                Ok(()) => {
                    self.directory.remember(now, &command);
                    self.commands.push((now, command));
                    // So that a paused run shows the effect.
                    self.run_until(now + 1);
                }
                Err(error) => self.refusals.push(error),
            }
        }
    }

    fn update(&mut self) -> Update {
        let (phase, wall) = (self.phase(), Instant::now());
        let wants_detail = phase != Phase::Running || wall >= self.next_detail;
        if wants_detail {
            self.next_detail = wall + FRAME;
        }
        Update {
            phase,
            events: std::mem::take(&mut self.events),
            commands: std::mem::take(&mut self.commands),
            refusals: (self.refusals.drain(..).chain(self.directory.take_refusal())).collect(),
            snapshot: self.simulation.snapshot(),
            summary: self.simulation.summary(),
            kept: self.directory.status(&self.simulation),
            detail: (self.inspected.filter(|_| wants_detail))
                .and_then(|node| Some((node, self.simulation.inspect(node)?))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Nanos = 1_000_000_000;

    /// The updates up to the first that `is_last` accepts.
    fn read(session: &Session, is_last: impl Fn(&Update) -> bool) -> Vec<Update> {
        let mut updates = Vec::new();
        while !updates.last().is_some_and(&is_last) {
            let patience = Duration::from_secs(120);
            updates.push(session.updates.recv_timeout(patience).unwrap());
        }
        updates
    }

    fn demo(medium: &str, duration: &str) -> Scenario {
        Scenario::open("demo", &[("medium", medium), ("duration", duration)]).unwrap()
    }

    #[test]
    fn pacing_and_inspecting_change_no_event() {
        let scenario = demo("iq", "1");
        let mut expected = Vec::new();
        let summary = Simulation::new(&scenario).finish(|event| expected.push(event.clone()));

        let session = Session::start(&scenario, || {}).unwrap();
        session.order(Order::Inspect(1));
        session.order(Order::RunTo(612_345_678));
        let mut updates = read(&session, |update| update.snapshot.time_ns == 612_345_678);
        session.order(Order::Play(3.0));
        updates.extend(read(&session, |update| update.phase == Phase::Ended));

        let events: Vec<_> = updates.iter().flat_map(|u| u.events.clone()).collect();
        assert_eq!(events, expected);
        let last = updates.pop().unwrap();
        assert_eq!(last.summary, summary);
        let heard = last.detail.unwrap().1.signal.unwrap().heard;
        assert!(heard.frames.iter().any(|(_, fcs_ok)| *fcs_ok));
        assert!((heard.frames.iter()).all(|(span, _)| span.end <= heard.samples.len()));
    }

    #[test]
    fn orders_are_taken_while_updates_lie_unread() {
        let session = Session::start(&demo("packet", "60"), || {}).unwrap();
        for second in 1..=40 {
            session.order(Order::RunTo(second * SECOND));
            session.order(Order::Command(Command::Restart { node: 0 }));
            (0..10).for_each(|_| session.order(Order::Inspect(0)));
        }
        let updates = read(&session, |update| update.snapshot.time_ns > 40 * SECOND);
        let times = updates.iter().flat_map(|u| &u.commands).map(|c| c.0);
        assert!(times.eq((1..=40).map(|second| second * SECOND)));
    }

    #[test]
    fn bad_and_late_commands_are_refused() {
        let session = Session::start(&demo("packet", "60"), || {}).unwrap();
        session.order(Order::Command(Command::Crash { node: 70 }));
        read(&session, |update| update.refusals.len() == 1);
        session.order(Order::Stop);
        session.order(Order::Command(Command::Crash { node: 0 }));
        let last = read(&session, |u| u.refusals.len() == 1).pop().unwrap();
        assert_eq!(last.phase, Phase::Ended);
        assert!(last.snapshot.nodes[0].up);
    }
}
