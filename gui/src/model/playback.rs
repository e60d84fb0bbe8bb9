//! A run directory, played on a thread of its own. It takes a session's orders, and can go back.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::time::{Duration, Instant};

use hopbench_testbed::control::{Order, Phase, Update};
use hopbench_testbed::run_dir::{Error, RunDir};
use hopbench_testbed::{Event, Nanos};

use super::history::History;

/// Messages that may wait for the window.
const BACKLOG: usize = 64;

/// Wall time between looks at the clock while it plays.
const TICK: Duration = Duration::from_millis(15);

pub(crate) enum Message {
    /// It has begun to read the run again, to reach an earlier time.
    Rewinding,
    /// That is done. The history has the update's events already.
    Rewound(Box<History>, Box<Update>),
    Update(Box<Update>),
    Error(String),
}

/// The thread ends when this is dropped.
pub(crate) struct Playback {
    /// As far as the run got.
    pub(crate) end: Nanos,
    orders: Sender<Order>,
    messages: Receiver<Message>,
}

impl Playback {
    /// It starts paused at time zero. `wake` is called for each new message.
    pub(crate) fn open(
        directory: RunDir,
        wake: impl Fn() + Send + 'static,
    ) -> Result<Self, String> {
        let problem = |error: Error| error.to_string();
        let end = (directory.summary().map_err(problem)?.time_s * 1e9).round() as Nanos;
        let (orders, order_receiver) = mpsc::channel();
        let (message_sender, messages) = mpsc::sync_channel(BACKLOG);
        let mut player = Player {
            updates: Box::new(directory.updates().map_err(problem)?),
            directory,
            orders: order_receiver,
            messages: message_sender,
            wake: Box::new(wake),
            latest: None,
            before: None,
            goal: Some(0),
            clock: None,
            speed: None,
        };
        let thread = std::thread::Builder::new().name("playback".into());
        (thread.spawn(move || player.serve())).map_err(|error| error.to_string())?;
        Ok(Self {
            end,
            orders,
            messages,
        })
    }

    /// `RunTo` reaches the first stored moment that is not before its goal.
    pub(crate) fn order(&self, order: Order) {
        let _ = self.orders.send(order);
    }

    pub(crate) fn messages(&self) -> impl Iterator<Item = Message> {
        self.messages.try_iter().take(BACKLOG)
    }
}

/// Its methods give `None` once the window has dropped the [`Playback`].
struct Player {
    directory: RunDir,
    updates: Box<dyn Iterator<Item = Result<Update, Error>> + Send>,
    orders: Receiver<Order>,
    messages: SyncSender<Message>,
    wake: Box<dyn Fn() + Send>,
    /// The update read last, without its events.
    latest: Option<Update>,
    /// The time of the one before.
    before: Option<Nanos>,
    goal: Option<Nanos>,
    /// How fast it plays, once any goal is reached.
    speed: Option<f64>,
    /// A moment on the wall clock, and the run's time then.
    clock: Option<(Instant, Nanos)>,
}

impl Player {
    fn serve(&mut self) -> Option<()> {
        loop {
            let mut has_changed = self.take_orders(Duration::ZERO)?;
            if self.goal.zip(self.before).is_some_and(|(to, at)| to <= at) {
                self.rewind()?;
                continue;
            }
            if self.is_behind() {
                let events = self.read()?;
                self.goal.take_if(|goal| is_at(&self.latest, *goal));
                self.publish(events)?;
                continue;
            }
            has_changed |= self.goal.take().is_some();
            if !has_changed {
                let is_playing = self.speed.is_some() && !is_at(&self.latest, Nanos::MAX);
                has_changed = self.take_orders(if is_playing { TICK } else { Duration::MAX })?;
            }
            if has_changed && self.goal.is_none() {
                self.publish(Vec::new())?;
            }
        }
    }

    /// Waits this long for the first. Returns whether one changed the speed or the goal.
    fn take_orders(&mut self, mut timeout: Duration) -> Option<bool> {
        let mut has_changed = false;
        loop {
            match self.orders.recv_timeout(std::mem::take(&mut timeout)) {
                Ok(Order::Play(speed)) => self.speed = Some(speed),
                Ok(Order::RunTo(goal)) => (self.goal, self.speed) = (Some(goal), None),
                Ok(Order::Pause | Order::Stop) => self.speed = None,
                Ok(_) => continue,
                Err(RecvTimeoutError::Timeout) => return Some(has_changed),
                Err(RecvTimeoutError::Disconnected) => return None,
            }
            (has_changed, self.clock) = (true, None);
        }
    }

    fn is_behind(&mut self) -> bool {
        let wanted = match (self.goal, self.speed) {
            (Some(goal), _) => goal,
            (None, Some(speed)) => {
                let now = (self.latest.as_ref()).map_or(0, |update| update.snapshot.time_ns);
                let (wall, time) = *self.clock.get_or_insert((Instant::now(), now));
                time.saturating_add((wall.elapsed().as_secs_f64() * speed * 1e9) as Nanos)
            }
            (None, None) => return false,
        };
        !is_at(&self.latest, wanted)
    }

    /// The files can only be read forwards, so the past is read again. The window shows the old
    /// picture meanwhile.
    fn rewind(&mut self) -> Option<()> {
        self.send(Message::Rewinding)?;
        self.updates = match self.directory.updates() {
            Ok(updates) => Box::new(updates),
            Err(error) => Box::new(std::iter::once(Err(error))),
        };
        (self.latest, self.before) = (None, None);
        let mut history = History::default();
        while self.goal.is_some_and(|goal| !is_at(&self.latest, goal)) {
            let events = self.read()?;
            let update = self.latest.as_ref()?;
            history.record(events, &update.snapshot, &update.summary);
            self.take_orders(Duration::ZERO)?;
        }
        self.send(Message::Rewound(
            Box::new(history),
            self.update(Vec::new())?,
        ))
    }

    /// Moves on by one update, and returns its events. A damaged run ends where the damage is.
    fn read(&mut self) -> Option<Vec<Event>> {
        let now = (self.latest.as_ref()).map(|update| update.snapshot.time_ns);
        let problem = match self.updates.next() {
            Some(Ok(mut update)) if is_valid(&update, now) => {
                let events = std::mem::take(&mut update.events);
                (self.latest, self.before) = (Some(update), now);
                return Some(events);
            }
            Some(Err(error)) => error.to_string(),
            _ => format!("{} is damaged", self.directory.path().display()),
        };
        self.send(Message::Error(problem))?;
        self.latest.as_mut()?.phase = Phase::Ended;
        Some(Vec::new())
    }

    fn publish(&self, events: Vec<Event>) -> Option<()> {
        self.send(Message::Update(self.update(events)?))
    }

    fn update(&self, events: Vec<Event>) -> Option<Box<Update>> {
        let mut update = self.latest.clone()?;
        update.events = events;
        if update.phase != Phase::Ended && self.speed.is_none() {
            update.phase = Phase::Paused;
        }
        Some(Box::new(update))
    }

    fn send(&self, message: Message) -> Option<()> {
        self.messages.send(message).ok()?;
        (self.wake)();
        Some(())
    }
}

/// Whether it has reached a time, or cannot go on.
fn is_at(latest: &Option<Update>, time: Nanos) -> bool {
    (latest.as_ref()).is_some_and(|now| now.snapshot.time_ns >= time || now.phase == Phase::Ended)
}

/// The panels count on nodes that are somewhere, and on time that does not go back.
fn is_valid(update: &Update, before: Option<Nanos>) -> bool {
    let nodes = &update.snapshot.nodes;
    let mut coordinates = nodes.iter().flat_map(|node| node.position_m);
    Some(update.snapshot.time_ns) >= before
        && !nodes.is_empty()
        && coordinates.all(|metres| metres.abs() < 1e12)
}
