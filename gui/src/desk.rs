//! What the toolbar and all panels share: the run, the scenario being edited, and the selection.

use std::path::{Path, PathBuf};

use egui::Context;
use hopbench_testbed::control::{Order, Phase};
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Nanos, NodeId, PacketId, Snapshot};

use crate::dock::Tab;
use crate::draft::Draft;
use crate::history::Sieve;
use crate::run::Run;

/// Multiples of real time.
pub(crate) const SPEEDS: [f64; 10] = [
    0.001,
    0.01,
    0.1,
    0.5,
    1.0,
    2.0,
    5.0,
    10.0,
    30.0,
    f64::INFINITY,
];

/// What every panel follows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Selection {
    pub(crate) node: NodeId,
    /// The far end, if a link is selected.
    pub(crate) peer: Option<NodeId>,
    pub(crate) packet: Option<PacketId>,
}

impl Selection {
    pub(crate) fn pick(&mut self, node: NodeId, peer: Option<NodeId>) {
        (self.node, self.peer) = (node, peer);
    }
}

/// Work for the window, once the panels are drawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    Reveal(Tab),
    /// Fill the window with this panel or the one under the pointer, or undo that.
    Enlarge(Option<Tab>),
    /// Fill the window with this panel.
    Spotlight(Tab),
    ResetLayout,
    Keys,
    Quit,
    Open,
    SaveDraft,
    SaveRun,
    Keep,
    Record,
    Csv(Tab),
    Png(Tab),
}

/// A line for the status bar.
pub(crate) struct Notice {
    pub(crate) text: String,
    pub(crate) is_fault: bool,
}

pub(crate) struct Desk {
    pub(crate) ctx: Context,
    pub(crate) run: Run,
    /// The same run under another protocol. It follows `run`, and is never ahead of it.
    pub(crate) rival: Option<Run>,
    /// Counts restarts, so that a panel can tell when to forget.
    pub(crate) generation: u64,
    /// What the next restart will run.
    pub(crate) draft: Draft,
    /// The last run with its actions, or the edits, that a restart or another scenario replaced.
    pub(crate) previous: Option<Draft>,
    pub(crate) speed: f64,
    pub(crate) selection: Selection,
    /// Which packets are listed.
    pub(crate) sieve: Sieve,
    /// The node that the run was last told to inspect. `None` until a node is selected.
    inspected: Option<NodeId>,
    /// A file that its panel has yet to take up.
    pub(crate) iq_file: Option<PathBuf>,
    pub(crate) notice: Option<Notice>,
    pub(crate) requests: Vec<Request>,
}

impl Desk {
    pub(crate) fn new(ctx: &Context, run: Run) -> Self {
        let mut desk = Self {
            ctx: ctx.clone(),
            draft: run.draft.clone(),
            run,
            rival: None,
            generation: 0,
            previous: None,
            speed: 1.0,
            selection: Selection::default(),
            sieve: Sieve::All,
            inspected: None,
            iq_file: None,
            notice: None,
            requests: Vec::new(),
        };
        desk.begin();
        desk
    }

    /// Nothing goes on the air until it is told to.
    fn begin(&mut self) {
        if self.run.is_live() {
            self.tell("Start opens the scenario's devices, and runs it by the wall clock".into());
        } else if self.run.archive().is_none() {
            self.play();
        }
    }

    /// Takes in what the runs have done since the last frame.
    pub(crate) fn poll(&mut self) {
        let (before, logged) = (self.run.now(), self.run.actions.len());
        let rewinds = self.run.rewinds;
        if let Some(fault) = self.run.poll() {
            self.warn(fault);
        }
        if let Some(rival) = self.rival.take_if(|_| self.run.rewinds != rewinds) {
            self.compare(&rival.protocol());
        }
        if let Some(rival) = &mut self.rival {
            if self.run.now() > before {
                rival.follow(&self.run.actions[logged..], self.run.now());
            }
            if let Some(fault) = rival.poll() {
                self.warn(fault);
            }
        }
        if let Some(snapshot) = &self.run.snapshot {
            let exists = |node: NodeId| usize::from(node) < snapshot.nodes.len();
            let Selection { node, peer, .. } = self.selection;
            let is_first = self.inspected.is_none() && self.selection == Selection::default();
            if is_first || !exists(node) || !peer.is_none_or(exists) {
                self.selection.pick(most_central(snapshot), None);
            }
            if self.inspected.replace(self.selection.node) != Some(self.selection.node) {
                self.run.order(Order::Inspect(self.selection.node));
            }
        }
    }

    pub(crate) fn tell(&mut self, text: String) {
        self.notice = Some(Notice {
            text,
            is_fault: false,
        });
    }

    pub(crate) fn warn(&mut self, text: String) {
        self.notice = Some(Notice {
            text,
            is_fault: true,
        });
    }

    pub(crate) fn play(&mut self) {
        self.notice.take_if(|notice| !notice.is_fault);
        self.run.order(Order::Play(self.speed));
    }

    /// What the first button and the space bar do.
    pub(crate) fn toggle(&mut self) {
        match self.run.phase {
            Phase::Running => self.run.order(Order::Pause),
            Phase::Ended if self.run.archive().is_some() => {
                self.run.seek(0);
                self.play();
            }
            Phase::Ended => {
                self.restart();
                self.play();
            }
            _ => self.play(),
        }
    }

    /// The speed that the run is meant to have.
    pub(crate) fn pace(&self) -> f64 {
        if self.run.is_live() { 1.0 } else { self.speed }
    }

    /// A step is what a tenth of a second shows at the chosen speed.
    pub(crate) fn step_ns(&self) -> Nanos {
        (self.pace().min(100.0) * 1e8).round() as Nanos
    }

    pub(crate) fn step(&mut self) {
        self.run.step(self.step_ns());
    }

    pub(crate) fn set_speed(&mut self, speed: f64) {
        self.speed = speed;
        if self.run.phase == Phase::Running {
            self.play();
        }
    }

    /// Runs the draft from time zero. A paused console stays paused.
    pub(crate) fn restart(&mut self) {
        let started = (self.draft.scenario().cloned())
            .map_err(|error| error.to_string())
            .and_then(|scenario| {
                Run::start(&self.ctx, self.draft.clone(), scenario).map_err(|e| e.to_string())
            });
        match started {
            Ok(run) => self.replace(run),
            Err(fault) => self.warn(fault),
        }
    }

    fn replace(&mut self, run: Run) {
        let before = std::mem::replace(&mut self.run, run);
        self.generation += 1;
        if !before.actions.is_empty() || before.draft.text() != self.draft.text() {
            self.previous = Some(before.as_draft());
        }
        (self.notice, self.inspected, self.selection.packet) = (None, None, None);
        if before.phase != Phase::Paused || self.run.is_live() {
            self.begin();
        }
        if let Some(rival) = self.rival.take().filter(|_| self.can_compare()) {
            self.compare(&rival.protocol());
        }
    }

    /// Opens a run directory or a scenario. Anything else is taken for an IQ file.
    pub(crate) fn open(&mut self, path: &Path) -> Result<(), String> {
        let folder = path.parent().filter(|_| path.ends_with("run.json"));
        if let Some(folder) = folder.or(path.is_dir().then_some(path)) {
            let directory = RunDir::open(folder).map_err(|error| error.to_string())?;
            let run = Run::stored(&self.ctx, directory)?;
            self.switch(run.draft.clone(), |desk| desk.replace(run));
        } else if path.extension().is_some_and(|end| end == "toml") {
            self.load(Draft::open(path).map_err(|error| error.to_string())?);
        } else if path.exists() {
            self.iq_file = Some(path.into());
            self.requests.push(Request::Spotlight(Tab::IqFile));
            return Ok(());
        } else {
            return Err(format!("There is no {}", path.display()));
        }
        self.requests.push(Request::Reveal(Tab::Map));
        Ok(())
    }

    /// Simulates a stored run up to the moment on display.
    pub(crate) fn run_again(&mut self) {
        let (now, packet) = (self.run.now(), self.selection.packet);
        self.switch(self.run.draft.clone(), Self::restart);
        self.run.seek(now);
        self.selection.packet = packet;
    }

    /// Runs another scenario.
    pub(crate) fn load(&mut self, draft: Draft) {
        self.switch(draft, Self::restart);
    }

    /// Takes up another draft, and keeps any edits of the old one.
    fn switch(&mut self, draft: Draft, start: impl FnOnce(&mut Self)) {
        if draft.path() != self.draft.path() {
            self.selection = Selection::default();
        }
        let replaced = std::mem::replace(&mut self.draft, draft);
        let was_edited = replaced.text() != self.run.draft.text();
        start(self);
        if was_edited {
            self.previous = Some(replaced);
        }
    }

    /// Restarts with everything that was done by hand in the script.
    pub(crate) fn repeat(&mut self) {
        self.draft = self.run.as_draft();
        self.restart();
    }

    /// What happens on the air cannot be had twice.
    pub(crate) fn can_compare(&self) -> bool {
        !self.run.scenario.is_live()
    }

    /// Starts a rival, which catches up with the run and then keeps in step.
    pub(crate) fn compare(&mut self, protocol: &str) {
        let mut draft = self.run.draft.clone();
        draft.set_protocol(protocol);
        let started = (draft.scenario().cloned())
            .map_err(|error| error.to_string())
            .and_then(|scenario| Run::start(&self.ctx, draft, scenario).map_err(|e| e.to_string()));
        match started {
            Ok(rival) => {
                rival.follow(&self.run.actions, self.run.now());
                self.rival = Some(rival);
            }
            Err(fault) => self.warn(fault),
        }
    }
}

/// A likely relay, and so a good node to show first.
fn most_central(snapshot: &Snapshot) -> NodeId {
    let places = || snapshot.nodes.iter().map(|node| node.position_m);
    let mean = |axis: usize| places().map(|at| at[axis]).sum::<f64>() / places().len() as f64;
    let (x, y) = (mean(0), mean(1));
    (0..)
        .zip(places().map(|at| (at[0] - x).hypot(at[1] - y)))
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(0, |(node, _)| node)
}
