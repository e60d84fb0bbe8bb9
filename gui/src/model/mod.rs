//! All that the console knows, apart from how it looks: the run, its history, the scenario being
//! edited, and the selection. Nothing here draws.

mod draft;
mod event;
mod file;
pub(crate) mod history;
mod playback;
mod run;
pub(crate) mod schema;
mod selection;
mod time;

use std::path::PathBuf;

use hopbench_testbed::control::Order;
use hopbench_testbed::{Nanos, NodeId};

pub(crate) use self::draft::{Draft, text_at, value_at};
pub(crate) use self::event::{packet_of, peer_of};
pub(crate) use self::file::write_file;
pub(crate) use self::run::{Run, Waker};
pub(crate) use self::selection::Selection;
pub(crate) use self::time::{millis, seconds};

use self::history::PacketFilter;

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

/// A line for the status bar.
pub(crate) struct Notice {
    pub(crate) text: String,
    pub(crate) is_error: bool,
}

/// A file of samples that the user has opened.
pub(crate) struct OpenedFile {
    pub(crate) path: PathBuf,
    /// Counts openings from 1, so that opening the same file again reads it again.
    pub(crate) generation: u64,
}

pub(crate) struct Model {
    pub(crate) waker: Waker,
    pub(crate) run: Run,
    /// The same run under another protocol. It follows `run`, and is never ahead of it.
    pub(crate) compared: Option<Run>,
    /// Counts restarts, so that a panel can tell when to reset its view.
    pub(crate) generation: u64,
    /// What the next restart will run.
    pub(crate) draft: Draft,
    /// The last run with its commands, or the edits, that a restart or another scenario replaced.
    pub(crate) previous: Option<Draft>,
    pub(crate) speed: f64,
    pub(crate) selection: Selection,
    pub(crate) packet_filter: PacketFilter,
    /// The node that the run was last told to inspect. `None` until a node is selected.
    inspected: Option<NodeId>,
    pub(crate) iq_file: Option<OpenedFile>,
    pub(crate) notice: Option<Notice>,
}

impl Model {
    pub(crate) fn new(waker: Waker, run: Run) -> Self {
        Self {
            waker,
            draft: run.draft.clone(),
            run,
            compared: None,
            generation: 0,
            previous: None,
            speed: 1.0,
            selection: Selection::default(),
            packet_filter: PacketFilter::All,
            inspected: None,
            iq_file: None,
            notice: None,
        }
    }

    /// The run, and then the one that it is compared with.
    pub(crate) fn runs(&self) -> impl Iterator<Item = &Run> {
        std::iter::once(&self.run).chain(&self.compared)
    }

    /// A live run keeps to the wall clock, whatever speed is chosen.
    pub(crate) fn target_speed(&self) -> f64 {
        if self.run.is_live() { 1.0 } else { self.speed }
    }

    /// A step is what a tenth of a second shows at the chosen speed.
    pub(crate) fn step_ns(&self) -> Nanos {
        (self.target_speed().min(100.0) * 1e8).round() as Nanos
    }

    /// What happens on the air cannot be repeated.
    pub(crate) fn can_compare(&self) -> bool {
        !self.run.scenario.is_live()
    }

    pub(crate) fn set_notice(&mut self, text: String) {
        self.notice = Some(Notice {
            text,
            is_error: false,
        });
    }

    pub(crate) fn set_error(&mut self, text: String) {
        self.notice = Some(Notice {
            text,
            is_error: true,
        });
    }

    /// Forgets what belonged to the old run, and returns that run.
    pub(crate) fn replace_run(&mut self, run: Run) -> Run {
        self.generation += 1;
        (self.notice, self.inspected, self.selection.packet) = (None, None, None);
        std::mem::replace(&mut self.run, run)
    }

    /// Starts a second run, which catches up with the first and then keeps in step.
    pub(crate) fn compare_with(&mut self, protocol: &str) {
        let mut draft = self.run.draft.clone();
        draft.set_protocol(protocol);
        match Run::from_draft(&self.waker, draft) {
            Ok(mut compared) => {
                compared.follow(&self.run.commands, self.run.now());
                self.compared = Some(compared);
            }
            Err(error) => self.set_error(error),
        }
    }

    /// Takes in what the runs have done since the last frame.
    pub(crate) fn poll(&mut self) {
        let (before, logged) = (self.run.now(), self.run.commands.len());
        let rewinds = self.run.rewinds;
        if let Some(error) = self.run.poll() {
            self.set_error(error);
        }
        if let Some(compared) = self.compared.take_if(|_| self.run.rewinds != rewinds) {
            self.compare_with(&compared.protocol());
        }
        if let Some(compared) = &mut self.compared {
            if self.run.now() > before {
                compared.follow(&self.run.commands[logged..], self.run.now());
            }
            if let Some(error) = compared.poll() {
                self.set_error(error);
            }
        }
        self.inspect_selection();
    }

    /// Keeps the selection on nodes that exist, and asks the run for the selected node's detail.
    fn inspect_selection(&mut self) {
        let Some(snapshot) = &self.run.snapshot else {
            return;
        };
        let selection = &mut self.selection;
        let exists = |node: NodeId| usize::from(node) < snapshot.nodes.len();
        let is_first = self.inspected.is_none() && *selection == Selection::default();
        if is_first || !exists(selection.node) || !selection.peer.is_none_or(exists) {
            (selection.node, selection.peer) = (selection::central_node(snapshot), None);
        }
        if self.inspected.replace(selection.node) != Some(selection.node) {
            self.run.order(Order::Inspect(selection.node));
        }
    }
}
