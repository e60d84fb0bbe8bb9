//! A run directory, played on a thread of its own. It takes a session's orders, and can go back.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::time::{Duration, Instant};

use hopbench_testbed::control::{Order, Phase, Update};
use hopbench_testbed::run_dir::{Error, RunDir};
use hopbench_testbed::{Event, Nanos};

use crate::history::History;

/// Pieces that may wait for the window.
const BACKLOG: usize = 64;

/// Wall time between looks at the clock while it plays.
const TICK: Duration = Duration::from_millis(15);

pub(crate) enum Piece {
    /// It has begun to read the run again, to reach an earlier time.
    Rewinding,
    /// That is done. The history has the update's events already.
    Rewound(Box<History>, Box<Update>),
    Update(Box<Update>),
    Fault(String),
}

/// The thread ends when this is dropped.
pub(crate) struct Archive {
    /// As far as the run got.
    pub(crate) end: Nanos,
    orders: Sender<Order>,
    pieces: Receiver<Piece>,
}

impl Archive {
    /// It starts paused at time zero. `wake` is called for each new piece.
    pub(crate) fn open(
        directory: RunDir,
        wake: impl Fn() + Send + 'static,
    ) -> Result<Self, String> {
        let fault = |error: Error| error.to_string();
        let end = (directory.summary().map_err(fault)?.time_s * 1e9).round() as Nanos;
        let (orders, order_receiver) = mpsc::channel();
        let (piece_sender, pieces) = mpsc::sync_channel(BACKLOG);
        let mut player = Player {
            updates: Box::new(directory.updates().map_err(fault)?),
            directory,
            orders: order_receiver,
            pieces: piece_sender,
            wake: Box::new(wake),
            latest: None,
            before: None,
            goal: Some(0),
            clock: None,
            speed: None,
        };
        let thread = std::thread::Builder::new().name("archive".into());
        (thread.spawn(move || player.serve())).map_err(|error| error.to_string())?;
        Ok(Self {
            end,
            orders,
            pieces,
        })
    }

    /// `RunTo` reaches the first stored moment that is not before its goal.
    pub(crate) fn order(&self, order: Order) {
        let _ = self.orders.send(order);
    }

    pub(crate) fn pieces(&self) -> impl Iterator<Item = Piece> {
        self.pieces.try_iter().take(BACKLOG)
    }
}

/// Its methods give `None` once the window has let go.
struct Player {
    directory: RunDir,
    updates: Box<dyn Iterator<Item = Result<Update, Error>> + Send>,
    orders: Receiver<Order>,
    pieces: SyncSender<Piece>,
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
            let mut is_news = self.take_orders(Duration::ZERO)?;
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
            is_news |= self.goal.take().is_some();
            if !is_news {
                let is_playing = self.speed.is_some() && !is_at(&self.latest, Nanos::MAX);
                is_news = self.take_orders(if is_playing { TICK } else { Duration::MAX })?;
            }
            if is_news && self.goal.is_none() {
                self.publish(Vec::new())?;
            }
        }
    }

    /// Waits this long for the first. Returns whether one changed the pace.
    fn take_orders(&mut self, mut patience: Duration) -> Option<bool> {
        let mut is_news = false;
        loop {
            match self.orders.recv_timeout(std::mem::take(&mut patience)) {
                Ok(Order::Play(speed)) => self.speed = Some(speed),
                Ok(Order::RunTo(goal)) => (self.goal, self.speed) = (Some(goal), None),
                Ok(Order::Pause | Order::Stop) => self.speed = None,
                Ok(_) => continue,
                Err(RecvTimeoutError::Timeout) => return Some(is_news),
                Err(RecvTimeoutError::Disconnected) => return None,
            }
            (is_news, self.clock) = (true, None);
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
        self.send(Piece::Rewinding)?;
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
        self.send(Piece::Rewound(Box::new(history), self.update(Vec::new())?))
    }

    /// Moves on by one update, and returns its events. A damaged run ends where the damage is.
    fn read(&mut self) -> Option<Vec<Event>> {
        let now = (self.latest.as_ref()).map(|update| update.snapshot.time_ns);
        let fault = match self.updates.next() {
            Some(Ok(mut update)) if is_sound(&update, now) => {
                let events = std::mem::take(&mut update.events);
                (self.latest, self.before) = (Some(update), now);
                return Some(events);
            }
            Some(Err(error)) => error.to_string(),
            _ => format!("{} is damaged", self.directory.path().display()),
        };
        self.send(Piece::Fault(fault))?;
        self.latest.as_mut()?.phase = Phase::Ended;
        Some(Vec::new())
    }

    fn publish(&self, events: Vec<Event>) -> Option<()> {
        self.send(Piece::Update(self.update(events)?))
    }

    fn update(&self, events: Vec<Event>) -> Option<Box<Update>> {
        let mut update = self.latest.clone()?;
        update.events = events;
        if update.phase != Phase::Ended && self.speed.is_none() {
            update.phase = Phase::Paused;
        }
        Some(Box::new(update))
    }

    fn send(&self, piece: Piece) -> Option<()> {
        self.pieces.send(piece).ok()?;
        (self.wake)();
        Some(())
    }
}

/// Whether it has reached a time, or cannot go on.
fn is_at(latest: &Option<Update>, time: Nanos) -> bool {
    (latest.as_ref()).is_some_and(|now| now.snapshot.time_ns >= time || now.phase == Phase::Ended)
}

/// The panels count on nodes that are somewhere, and on time that does not go back.
fn is_sound(update: &Update, before: Option<Nanos>) -> bool {
    let nodes = &update.snapshot.nodes;
    let mut coordinates = nodes.iter().flat_map(|node| node.position_m);
    Some(update.snapshot.time_ns) >= before
        && !nodes.is_empty()
        && coordinates.all(|metres| metres.abs() < 1e12)
}
