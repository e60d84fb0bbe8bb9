//! One node's open radio, with its modem thread.

use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use hopbench_phy::radio::{self, Config, Direction, News, Radio};

use super::gain::{GainControl, Gains, sum_db};
use super::listener::{Listener, ReceiverState, lock};
use super::{Arrival, Input};
use crate::scenario::Scenario;
use crate::scenario::modem::Modem;
use crate::types::{Fault, NodeId, ReceiverCounts, What};

/// A receiver's totals are reported this often at most.
const COUNTS_INTERVAL: Duration = Duration::from_millis(250);

const WARNING_INTERVAL: Duration = Duration::from_secs(10);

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
    /// `None` if the gain stays as it is set.
    gain_control: Option<GainControl>,
    next_warning: Instant,
    node: NodeId,
    inputs: Sender<Arrival>,
    /// The faults of each kind that have been reported.
    reported: [u64; 5],
    reported_totals: ReceiverCounts,
    next_totals: Instant,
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
            gain_control: (scenario.settings.radio.node[usize::from(node)].auto_gain == Some(true))
                .then(GainControl::default),
            next_warning: Instant::now(),
            node,
            inputs: inputs.clone(),
            reported: [0; 5],
            reported_totals: ReceiverCounts::default(),
            next_totals: Instant::now(),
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
        self.follow_signal(Instant::now());
        self.report_totals(Instant::now());
        let counters = self.radio.counters();
        let totals = [
            (Fault::Overflow, counters.overflows),
            (Fault::Underflow, counters.underflows),
            (Fault::Late, counters.late),
            (Fault::Withheld, counters.withheld),
            (
                Fault::LostSample,
                counters.lost_samples + counters.zero_samples,
            ),
        ];
        for (index, (fault, total)) in totals.into_iter().enumerate() {
            let count = total - self.reported[index];
            if count > 0 && self.report(What::RadioFault { fault, count }) {
                self.reported[index] = total;
            }
        }
    }

    /// Its settings, with the gains that the user has set.
    pub(super) fn config(&self) -> Config {
        let mut config = self.radio.config();
        if let Some(ceiling) = self.gain_control.as_ref().and_then(GainControl::ceiling) {
            config.rx_gains_db.clone_from(ceiling);
        }
        config
    }

    /// A change by the user, from which any automatic one starts anew.
    pub(super) fn set_gain(&mut self, direction: Direction, stage: &str, gain_db: f64) {
        let control = self
            .gain_control
            .as_mut()
            .filter(|_| direction == Direction::Rx);
        if let Some(ceiling) = control
            .map(std::mem::take)
            .as_ref()
            .and_then(GainControl::ceiling)
        {
            self.set_rx_gains(ceiling);
        }
        self.radio.set_gain(direction, stage, gain_db);
    }

    fn set_rx_gains(&self, gains_db: &Gains) {
        for (stage, &gain_db) in gains_db {
            self.radio.set_gain(Direction::Rx, stage, gain_db);
        }
    }

    fn follow_signal(&mut self, now: Instant) {
        let levels = std::mem::take(&mut lock(&self.shared).frame_levels);
        if let Some(control) = &mut self.gain_control {
            let gains_db = self.radio.config().rx_gains_db;
            if let Some(next) = control.follow(now, levels, self.radio.description(), &gains_db) {
                let by_db = (sum_db(control.ceiling().unwrap_or(&next)) - sum_db(&next)) as f32;
                self.set_rx_gains(&next);
                self.report(What::GainLowered { by_db });
            }
        }
        let is_settled = self
            .gain_control
            .as_ref()
            .is_none_or(|it| it.is_settled(now));
        if levels.is_clipped && is_settled && now >= self.next_warning {
            self.next_warning = now + WARNING_INTERVAL;
            self.report(What::Clipping {});
        }
    }

    fn report_totals(&mut self, now: Instant) {
        let counters = lock(&self.shared).counters;
        let totals = ReceiverCounts {
            detected: counters.detected,
            header_good: counters.header_good,
            fcs_good: counters.fcs_good,
            clipped: counters.clipped,
        };
        if totals != self.reported_totals
            && now >= self.next_totals
            && self.report(What::RadioCounted { totals })
        {
            (self.reported_totals, self.next_totals) = (totals, now + COUNTS_INTERVAL);
        }
    }

    fn report(&self, what: What) -> bool {
        let arrival = Arrival::new(self.node, Input::Event(what));
        self.inputs.try_send(arrival).is_ok()
    }
}
