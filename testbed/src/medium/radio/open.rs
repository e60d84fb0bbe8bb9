//! One node's open radio, with its modem thread.

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use crossbeam_channel::Sender;
use hopbench_phy::radio::{self, Config, News, Radio};

use super::listener::{Listener, ReceiverState, lock};
use super::{Arrival, Input, rx_gain_db};
use crate::scenario::Scenario;
use crate::scenario::modem::Modem;
use crate::types::{Fault, NodeId, What};

/// Joins its thread when dropped.
struct Thread(Option<JoinHandle<()>>);

impl Drop for Thread {
    fn drop(&mut self) {
        let _ = self.0.take().map(JoinHandle::join);
    }
}

/// Fields drop in order: closing the radio is what ends the thread.
pub(super) struct OpenRadio {
    pub(super) radio: Radio,
    listener: Thread,
    shared: Arc<Mutex<ReceiverState>>,
    rx_gain_db: f64,
    node: NodeId,
    inputs: Sender<Arrival>,
    /// The faults of each kind that have been reported.
    reported: [u64; 4],
}

impl OpenRadio {
    pub(super) fn open(
        scenario: &Scenario,
        modem: &Modem,
        (node, config): (NodeId, &Config),
        inputs: &Sender<Arrival>,
        shared: &Arc<Mutex<ReceiverState>>,
    ) -> Result<Self, radio::Error> {
        tracing::debug!(node, ?config, "opening a radio");
        let (radio, samples) = radio::open(config)?;
        tracing::info!(node, device = radio.device(), "opened a radio");
        let listener = Listener::new(scenario, modem, node, inputs.clone(), Arc::clone(shared));
        let thread = std::thread::Builder::new()
            .name("modem".into())
            .spawn(move || listener.run(samples))
            .map_err(|error| radio::Error::Device(format!("cannot start a thread: {error}")))?;
        Ok(Self {
            radio,
            listener: Thread(Some(thread)),
            shared: Arc::clone(shared),
            rx_gain_db: rx_gain_db(config),
            node,
            inputs: inputs.clone(),
            reported: [0; 4],
        })
    }

    pub(super) fn opened(&self) -> What {
        What::RadioOpened {
            device: self.radio.device().into(),
        }
    }

    /// Turns the radio's news and new faults into inputs. A panic of the modem goes on from here.
    pub(super) fn poll(&mut self) {
        if let Some(thread) = self.listener.0.take_if(|thread| thread.is_finished())
            && let Err(panic) = thread.join()
        {
            std::panic::resume_unwind(panic);
        }
        while !self.inputs.is_full()
            && let Some(news) = self.radio.poll_news()
        {
            self.report(match news {
                News::Lost(reason) => What::RadioLost { reason },
                News::Refused(reason) => What::GainRefused { reason },
                _ => self.opened(),
            });
        }
        let gain_db = rx_gain_db(&self.radio.config());
        if std::mem::replace(&mut self.rx_gain_db, gain_db) != gain_db {
            lock(&self.shared).is_floor_stale = true;
        }
        let counters = self.radio.counters();
        let totals = [
            (Fault::Overflow, counters.overflows),
            (Fault::Underflow, counters.underflows),
            (Fault::Late, counters.late),
            (Fault::Withheld, counters.withheld),
        ];
        for (index, (fault, total)) in totals.into_iter().enumerate() {
            let count = total - self.reported[index];
            if count > 0 && self.report(What::RadioFault { fault, count }) {
                self.reported[index] = total;
            }
        }
    }

    fn report(&self, what: What) -> bool {
        let arrival = Arrival::new(self.node, Input::Event(what));
        self.inputs.try_send(arrival).is_ok()
    }
}
