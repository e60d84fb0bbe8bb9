//! One run as the console knows it: its session, its latest state, and its history.

use std::io;
use std::time::{Duration, Instant};

use egui::Context;
use hopbench_testbed::control::{Order, Phase, Session};
use hopbench_testbed::{Command, Nanos, NodeDetail, NodeId, Scenario, Snapshot, Summary};

use crate::draft::{Draft, text_at};
use crate::history::History;
use crate::words::seconds;

/// Updates that come within this time share one repaint.
const REPAINT: Duration = Duration::from_millis(30);

/// The speed reached is measured over this long.
const SPEED_WINDOW: Duration = Duration::from_secs(2);

pub(crate) struct Run {
    session: Session,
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
    /// Where the latest step ends, so that steps in quick succession add up.
    step_goal: std::cell::Cell<Nanos>,
    speed_mark: (Instant, Nanos),
    speed_reached: Option<f64>,
}

impl Run {
    pub(crate) fn start(ctx: &Context, draft: Draft, scenario: Scenario) -> io::Result<Self> {
        let ctx = ctx.clone();
        Ok(Self {
            session: Session::start(&scenario, move || ctx.request_repaint_after(REPAINT))?,
            draft,
            scenario,
            phase: Phase::Paused,
            snapshot: None,
            summary: None,
            detail: None,
            history: History::default(),
            actions: Vec::new(),
            step_goal: 0.into(),
            speed_mark: (Instant::now(), 0),
            speed_reached: None,
        })
    }

    pub(crate) fn now(&self) -> Nanos {
        self.snapshot.as_ref().map_or(0, |state| state.time_ns)
    }

    pub(crate) fn protocol(&self) -> String {
        text_at(self.draft.in_force(), "routing.protocol")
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
        self.session.order(order);
    }

    pub(crate) fn command(&self, command: Command) {
        self.order(Order::Command(command));
    }

    pub(crate) fn step(&self, span: Nanos) {
        self.step_goal
            .set(self.step_goal.get().max(self.now()) + span);
        self.order(Order::RunTo(self.step_goal.get()));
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
        for update in self.session.updates() {
            self.history
                .record(update.events, &update.snapshot, &update.summary);
            self.actions.extend(update.commands);
            fault = update.refusals.last().map(ToString::to_string).or(fault);
            self.phase = update.phase;
            self.snapshot = Some(update.snapshot);
            self.summary = Some(update.summary);
            self.detail = update.detail.or(self.detail.take());
        }
        if self.session.has_failed() && self.phase != Phase::Ended {
            self.phase = Phase::Ended;
            fault =
                Some("The simulation crashed. Saving the run gives a file that shows how.".into());
        }
        self.measure_speed();
        fault
    }

    fn measure_speed(&mut self) {
        let (since, time) = self.speed_mark;
        let elapsed = since.elapsed();
        if self.phase != Phase::Running {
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
