//! One run as the console knows it: where its updates come from, its latest state, and its history.

use std::cell::Cell;
use std::io;
use std::time::{Duration, Instant};

use egui::Context;
use hopbench_testbed::control::{Order, Phase, Session, Update};
use hopbench_testbed::run_dir::{self, RunDir};
use hopbench_testbed::{
    Command, Nanos, NodeDetail, NodeId, NodeState, Scenario, Snapshot, Summary,
};

use crate::archive::{Archive, Piece};
use crate::draft::{Draft, text_at, value_at};
use crate::history::History;
use crate::words::seconds;

/// Updates that come within this time share one repaint.
const REPAINT: Duration = Duration::from_millis(30);

/// The speed reached is measured over this long.
const SPEED_WINDOW: Duration = Duration::from_secs(2);

/// A burst can be shorter than a frame of the window. It is shown for at least this long.
const AFTERGLOW: Nanos = 300_000_000;

enum Source {
    Session(Session),
    Archive(Archive),
}

pub(crate) struct Run {
    source: Source,
    /// What it was started from.
    pub(crate) draft: Draft,
    pub(crate) scenario: Scenario,
    pub(crate) phase: Phase,
    /// `None` until the first update, like `summary`.
    pub(crate) snapshot: Option<Snapshot>,
    pub(crate) summary: Option<Summary>,
    detail: Option<(NodeId, NodeDetail)>,
    pub(crate) history: History,
    /// The commands given by hand.
    pub(crate) actions: Vec<(Nanos, Command)>,
    /// The run directory that it writes.
    pub(crate) kept: Option<run_dir::Status>,
    /// How often a stored run has gone back in time, and whether it is on its way there.
    pub(crate) rewinds: u64,
    pub(crate) is_rewinding: bool,
    /// Where the latest step ends, so that steps in quick succession add up.
    step_goal: Cell<Nanos>,
    /// The most time between two updates.
    stride: Nanos,
    speed_mark: (Instant, Nanos),
    speed_reached: Option<f64>,
}

impl Run {
    pub(crate) fn start(ctx: &Context, draft: Draft, scenario: Scenario) -> io::Result<Self> {
        let scenario = scenario.named(draft.name());
        let session = Session::start(&scenario, waker(ctx))?;
        Ok(Self::new(Source::Session(session), draft, scenario))
    }

    /// The run in a directory.
    pub(crate) fn stored(ctx: &Context, directory: RunDir) -> Result<Self, String> {
        let scenario = directory.scenario(&[]).map_err(|error| error.to_string())?;
        let source = Source::Archive(Archive::open(directory, waker(ctx))?);
        Ok(Self::new(source, Draft::new(&scenario, &[]), scenario))
    }

    fn new(source: Source, draft: Draft, scenario: Scenario) -> Self {
        Self {
            source,
            draft,
            scenario,
            phase: Phase::Paused,
            snapshot: None,
            summary: None,
            detail: None,
            history: History::default(),
            actions: Vec::new(),
            kept: None,
            rewinds: 0,
            is_rewinding: false,
            step_goal: 0.into(),
            stride: 0,
            speed_mark: (Instant::now(), 0),
            speed_reached: None,
        }
    }

    pub(crate) fn archive(&self) -> Option<&Archive> {
        match &self.source {
            Source::Archive(archive) => Some(archive),
            Source::Session(_) => None,
        }
    }

    pub(crate) fn now(&self) -> Nanos {
        self.snapshot.as_ref().map_or(0, |state| state.time_ns)
    }

    pub(crate) fn end(&self) -> Nanos {
        (self.archive()).map_or(self.scenario.duration(), |stored| {
            stored.end.max(self.now())
        })
    }

    /// Whether it is happening now, and so takes commands.
    pub(crate) fn is_open(&self) -> bool {
        self.archive().is_none() && self.phase != Phase::Ended
    }

    /// Whether it keeps to the wall clock, since it deals with the world outside.
    pub(crate) fn is_live(&self) -> bool {
        self.archive().is_none() && self.scenario.is_live()
    }

    pub(crate) fn protocol(&self) -> String {
        text_at(self.draft.in_force(), "routing.protocol")
    }

    pub(crate) fn node(&self, node: NodeId) -> Option<&NodeState> {
        self.snapshot.as_ref()?.nodes.get(usize::from(node))
    }

    /// The unit of the levels that a node measures.
    pub(crate) fn unit(&self, node: NodeId) -> &'static str {
        let key = || format!("radio.node.{node}.calibration_db");
        match self.scenario.is_on_radios() && value_at(self.draft.in_force(), &key()).is_none() {
            true => "dBFS",
            false => "dBm",
        }
    }

    /// Whether the node's radio is sending, or has only just stopped.
    pub(crate) fn is_on_air(&self, node: NodeId) -> bool {
        let Some(radio) = self.node(node).and_then(|state| state.radio.as_ref()) else {
            return false;
        };
        let sent = self.history.sent_until.get(&node);
        let is_recent = sent.is_some_and(|until| self.now() < until.saturating_add(AFTERGLOW));
        let can_send = radio.open && radio.may_transmit && !radio.lost;
        self.phase == Phase::Running && can_send && (radio.transmitting || is_recent)
    }

    /// The inside of a node, once the session has sent it.
    pub(crate) fn detail(&self, node: NodeId) -> Option<&NodeDetail> {
        let (inspected, detail) = self.detail.as_ref()?;
        (*inspected == node).then_some(detail)
    }

    pub(crate) fn speed_reached(&self) -> Option<f64> {
        self.speed_reached
    }

    pub(crate) fn order(&self, order: Order) {
        if matches!(order, Order::Play(_) | Order::Pause) {
            self.step_goal.set(0);
        }
        match &self.source {
            Source::Session(session) => session.order(order),
            Source::Archive(archive) => archive.order(order),
        }
    }

    pub(crate) fn command(&self, command: Command) {
        self.order(Order::Command(command));
    }

    pub(crate) fn step(&self, span: Nanos) {
        self.seek(self.step_goal.get().max(self.now()) + span);
    }

    /// By at least one of the moments that are stored.
    pub(crate) fn step_back(&self, span: Nanos) {
        if self.archive().is_some() {
            self.seek(self.now().saturating_sub(span.max(self.stride)));
        }
    }

    /// Only a stored run can go back.
    pub(crate) fn seek(&self, time: Nanos) {
        self.step_goal.set(time);
        self.order(Order::RunTo(time));
    }

    /// Does what another run did, up to `time`.
    pub(crate) fn follow(&self, actions: &[(Nanos, Command)], time: Nanos) {
        for (time, command) in actions {
            self.order(Order::RunTo(*time));
            self.command(command.clone());
        }
        self.order(Order::RunTo(time));
    }

    /// Its scenario with the actions scripted, which repeats it exactly.
    pub(crate) fn as_draft(&self) -> Draft {
        let mut draft = self.draft.clone();
        draft.script(&self.actions);
        draft
    }

    /// Takes in the waiting updates. Returns what went wrong, if anything did.
    pub(crate) fn poll(&mut self) -> Option<String> {
        let mut fault = None;
        match &self.source {
            Source::Session(session) => {
                let (updates, has_failed): (Vec<_>, _) =
                    (session.updates().collect(), session.has_failed());
                for update in updates {
                    fault = self.take(update).or(fault);
                }
                if has_failed && self.phase != Phase::Ended {
                    self.phase = Phase::Ended;
                    let text =
                        "The simulation crashed. Saving the run gives a file that shows how.";
                    fault = Some(text.into());
                }
            }
            Source::Archive(archive) => {
                for piece in archive.pieces().collect::<Vec<_>>() {
                    fault = self.take_piece(piece).or(fault);
                }
            }
        }
        self.measure_speed();
        fault
    }

    fn take(&mut self, update: Update) -> Option<String> {
        self.history
            .record(update.events, &update.snapshot, &update.summary);
        self.actions.extend(update.commands);
        self.stride = (self.stride).max(update.snapshot.time_ns.saturating_sub(self.now()));
        self.phase = update.phase;
        self.snapshot = Some(update.snapshot);
        self.summary = Some(update.summary);
        self.detail = update.detail.or(self.detail.take());
        self.kept = update.kept;
        update.refusals.last().map(ToString::to_string)
    }

    fn take_piece(&mut self, piece: Piece) -> Option<String> {
        match piece {
            Piece::Rewinding => self.is_rewinding = true,
            Piece::Rewound(history, update) => {
                (self.history, self.is_rewinding) = (*history, false);
                self.rewinds += 1;
                return self.take(*update);
            }
            Piece::Update(update) => return self.take(*update),
            Piece::Fault(fault) => {
                self.is_rewinding = false;
                return Some(fault);
            }
        }
        None
    }

    fn measure_speed(&mut self) {
        let (since, time) = self.speed_mark;
        let elapsed = since.elapsed();
        if self.phase != Phase::Running || self.now() < time {
            self.speed_reached = None;
        } else if elapsed >= SPEED_WINDOW {
            let is_whole = elapsed < 2 * SPEED_WINDOW;
            self.speed_reached =
                is_whole.then(|| seconds(self.now() - time) / elapsed.as_secs_f64());
        } else {
            return;
        }
        self.speed_mark = (Instant::now(), self.now());
    }
}

pub(crate) fn waker(ctx: &Context) -> impl Fn() + Send + 'static {
    let ctx = ctx.clone();
    move || ctx.request_repaint_after(REPAINT)
}
