//! Frames that go on the air one after another, each announced at its own start.

use std::collections::VecDeque;

use crate::{Airtime, Event, Follower, Frame, Nanos, Place, Rate};

/// A frame to send, with its rate and its packet's tag.
pub(crate) type Outgoing = (Frame, Rate, Option<u64>);

/// The frames of the burst on the air that have yet to begin, each with its start.
#[derive(Debug, Default)]
pub(crate) struct Burst(VecDeque<(Nanos, Event)>);

impl Burst {
    /// Lines up frames from `now` on, `gap` apart. Returns when the last one ends.
    pub(crate) fn begin(
        &mut self,
        now: Nanos,
        frames: Vec<Outgoing>,
        gap: Nanos,
        modem: &dyn Airtime,
    ) -> Nanos {
        let (first, mut followers, mut offset, mut end) = (self.0.len(), Vec::new(), 0, now);
        for (frame, rate, tag) in frames {
            let airtime = modem.airtime(frame.psdu_octets(), rate);
            if offset > 0 {
                followers.push(Follower {
                    offset,
                    frame: frame.clone(),
                    rate,
                    airtime,
                });
            }
            let event = Event::Transmit {
                frame,
                rate,
                airtime,
                tag,
                place: Place::Later,
            };
            self.0.push_back((now + offset, event));
            end = now + offset + airtime;
            offset += airtime + gap;
        }
        if let Some((_, Event::Transmit { place, .. })) = self.0.get_mut(first) {
            *place = match followers.is_empty() {
                true => Place::Alone,
                false => Place::First(followers),
            };
        }
        end
    }

    /// Announces the frames that have begun by `now`.
    pub(crate) fn release(&mut self, now: Nanos, events: &mut VecDeque<Event>) {
        while let Some((_, event)) = self.0.pop_front_if(|(start, _)| *start <= now) {
            events.push_back(event);
        }
    }

    /// When the next frame begins.
    pub(crate) fn deadline(&self) -> Option<Nanos> {
        self.0.front().map(|(start, _)| *start)
    }
}
