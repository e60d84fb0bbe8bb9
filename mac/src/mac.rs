//! A station as its owner sees it, whatever its access scheme.

use std::sync::Arc;

use bytes::Bytes;

use crate::access::{Access, Running, with_access};
use crate::rate::Rates;
use crate::station::Station;
use crate::{Airtime, Config, Event, Frame, Level, Link, Msdu, Nanos, NodeId, Rejected};

/// A station, which gets the channel by the [`Scheme`](crate::Scheme) of its settings.
///
/// Tell it what happens with [`enqueue`](Self::enqueue) and the `handle_*` calls. After each,
/// drain [`poll_event`](Self::poll_event), then arrange to call
/// [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout).
pub struct Mac(Running);

impl Mac {
    /// A station with nothing to send. `seed` fixes its random draws.
    pub fn new(id: NodeId, config: Config, seed: u64) -> Self {
        Self(Running::start(Station::new(id, config, seed)))
    }

    /// Queues a packet.
    pub fn enqueue(&mut self, now: Nanos, msdu: Msdu) -> Result<(), Rejected> {
        if !self.station().config.fits(&msdu) {
            return Err(Rejected::TooLong);
        }
        with_access!(&mut self.0, access => access.enqueue(now, msdu))
    }

    /// Takes back the packets that wait for a neighbour, oldest first within each priority. One
    /// that has already been attempted stays, unless it shared its burst with one that has just
    /// failed.
    pub fn withdraw(&mut self, neighbor: NodeId) -> Vec<Msdu> {
        let mut packets = with_access!(&mut self.0, access => access.withdraw(neighbor));
        packets.extend(self.station_mut().queue.withdraw(neighbor));
        packets
    }

    /// How many packets wait in the queue for their first attempt.
    pub fn queued(&self) -> usize {
        self.station().queue.len()
    }

    /// The packets that the station holds, in the order in which they will go.
    pub fn held(&self) -> impl Iterator<Item = &Msdu> {
        let attempted = with_access!(&self.0, access => access.attempted());
        attempted.into_iter().chain(self.station().queue.iter())
    }

    /// The packets that it has acknowledged, and holds back until earlier ones have come.
    pub fn reordering(&self) -> impl Iterator<Item = &Bytes> {
        with_access!(&self.0, access => access.reordering()).into_iter()
    }

    /// Whether it has nothing to send, answer or wait for. Until that changes, reports of the
    /// carrier and of garbled frames may be put off, and only the latest of each made.
    #[inline]
    pub fn is_idle(&self) -> bool {
        with_access!(&self.0, access => access.is_idle())
    }

    /// Whether all that it waits for is the end of its backoff. A busy carrier then leaves it no
    /// deadline, and the report of that may be put off until the next call.
    #[inline]
    pub fn is_only_contending(&self) -> bool {
        with_access!(&self.0, access => access.is_only_contending())
    }

    /// Every neighbour heard or tried so far.
    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.station().monitor.links()
    }

    /// Moves the level below which a link counts as weak.
    pub fn set_weak_snr_db(&mut self, snr_db: f32) {
        self.station_mut().monitor.config.weak_snr_db = snr_db;
    }

    /// Follows a change of the modem's data rate. The basic rate must stay, and all stations must
    /// change together, since the unit of the Duration field depends on it. The station
    /// keeps to the new rate, and leaves any [`Ladder`](crate::Ladder).
    pub fn set_airtime(&mut self, airtime: Arc<dyn Airtime>) {
        let station = self.station_mut();
        station.config.airtime = airtime;
        (station.config.ladder, station.rates) = (None, Rates::new(None));
        station.duration_unit = station.config.duration_unit();
        with_access!(&mut self.0, access => access.handle_new_airtime());
    }

    /// Reports physical carrier sense. Repeating the present state does no harm.
    #[inline]
    pub fn handle_carrier(&mut self, now: Nanos, busy: bool) {
        with_access!(&mut self.0, access => access.handle_carrier(now, busy));
    }

    /// Reports a frame that ended at `end` and could not be decoded.
    #[inline]
    pub fn handle_garbled(&mut self, end: Nanos) {
        with_access!(&mut self.0, access => access.handle_garbled(end));
    }

    /// Reports a frame with a good FCS. Answers are timed from its `end`, which may lie in the
    /// past.
    #[inline]
    pub fn handle_frame(&mut self, end: Nanos, frame: &Frame, level: Level) {
        with_access!(&mut self.0, access => access.handle_frame(end, frame, level));
    }

    /// Does what is due by `now`. An early call does no harm.
    #[inline]
    pub fn handle_timeout(&mut self, now: Nanos) {
        with_access!(&mut self.0, access => access.handle_timeout(now));
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    #[inline]
    pub fn poll_timeout(&self) -> Option<Nanos> {
        with_access!(&self.0, access => access.poll_timeout())
    }

    /// The next piece of work or news.
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        self.station_mut().events.pop_front()
    }

    fn station(&self) -> &Station {
        with_access!(&self.0, access => access.station())
    }

    #[inline]
    fn station_mut(&mut self) -> &mut Station {
        with_access!(&mut self.0, access => access.station_mut())
    }
}
