//! What is kept of a run as it goes: its metrics and, if asked for, its run directory.

use rustc_hash::FxHashSet;

use super::metrics::Metrics;
use super::run_dir::WriteQueue;
use crate::engine::Sink;
use crate::traffic::Flow;
use crate::types::{Event, Nanos, NodeId, PacketId};

pub(crate) struct Record {
    pub(crate) metrics: Metrics,
    pub(crate) directory: Option<WriteQueue>,
}

impl Record {
    pub(crate) fn new(flows: &[Flow]) -> Self {
        Self {
            metrics: Metrics::new(flows),
            directory: None,
        }
    }

    /// The run directory, while it is being written.
    pub(crate) fn open_directory(&mut self) -> Option<&mut WriteQueue> {
        self.directory.as_mut().filter(|queue| queue.is_open())
    }

    pub(crate) fn feed<'a>(&'a mut self, observer: &'a mut dyn FnMut(&Event)) -> Feed<'a> {
        Feed {
            metrics: &mut self.metrics,
            directory: self.directory.as_mut().filter(|queue| queue.is_open()),
            observer,
        }
    }
}

/// Takes each event into the record, and then shows it to the run's caller.
pub(crate) struct Feed<'a> {
    metrics: &'a mut Metrics,
    directory: Option<&'a mut WriteQueue>,
    observer: &'a mut dyn FnMut(&Event),
}

impl Sink for Feed<'_> {
    #[inline]
    fn take(&mut self, event: &Event) {
        self.metrics.record(event);
        if let Some(directory) = &mut self.directory {
            directory.add_event(event);
        }
        (self.observer)(event);
    }

    fn add_flow(&mut self, flow: Flow) {
        self.metrics.add_flow(flow);
    }

    fn destination(&self, packet: PacketId) -> Option<NodeId> {
        self.metrics.destination(packet)
    }

    fn close_losses(&mut self, before: Nanos, held: &FxHashSet<PacketId>) {
        self.metrics.close_losses(before, held);
    }
}
