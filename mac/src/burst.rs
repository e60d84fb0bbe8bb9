//! Frames that go on the air one after another, each announced at its own start.

use std::collections::VecDeque;

use crate::rate::Speed;
use crate::station::Station;
use crate::{Config, Event, Follower, Frame, Nanos, Place, Rate};

/// A frame to send, with its rate and its packet's tag.
pub(crate) type Outgoing = (Frame, Speed, Option<u64>);

/// A step that was chosen before the station left its ladder is the data rate.
#[inline]
fn public(speed: Speed, config: &Config) -> (Rate, Option<u8>) {
    match speed {
        Speed::Basic => (Rate::Basic, None),
        Speed::Step(step) if config.ladder.is_some() => (Rate::Data, Some(step)),
        _ => (Rate::Data, None),
    }
}

/// The event that puts a frame on the air.
#[inline]
pub(crate) fn announce((frame, speed, tag): Outgoing, place: Place, config: &Config) -> Event {
    let airtime = config.airtime_at(frame.psdu_octets(), speed);
    match public(speed, config) {
        (rate, None) => Event::Transmit {
            frame,
            rate,
            airtime,
            tag,
            place,
        },
        (_, Some(step)) => Event::TransmitAtStep {
            frame,
            step,
            airtime,
            tag,
            place,
        },
    }
}

/// Has each frame's Duration tell how much of its turn is left, for those who miss the header.
pub(crate) fn set_durations(frames: &mut [Outgoing], station: &Station) {
    let (config, mut left) = (&station.config, 0);
    for (frame, speed, _) in frames.iter_mut().rev() {
        if let Frame::Turn { duration, .. }
        | Frame::Data { duration, .. }
        | Frame::QosData { duration, .. } = frame
        {
            *duration = station.duration_field(left);
        }
        left += config.frame_gap() + config.airtime_at(frame.psdu_octets(), *speed);
    }
}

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
        config: &Config,
    ) -> Nanos {
        let (mut followers, mut offset, mut end) = (Vec::new(), 0, now);
        let (first, mut opening) = (self.0.len(), None);
        for (frame, speed, tag) in frames {
            let airtime = config.airtime_at(frame.psdu_octets(), speed);
            if opening.is_none() {
                opening = Some((frame, speed, tag));
            } else {
                let (rate, step) = public(speed, config);
                followers.push(Follower {
                    offset,
                    frame: frame.clone(),
                    rate,
                    step,
                    airtime,
                });
                let event = announce((frame, speed, tag), Place::Later, config);
                self.0.push_back((now + offset, event));
            }
            end = now + offset + airtime;
            offset += airtime + gap;
        }
        if let Some(opening) = opening {
            let place = match followers.is_empty() {
                true => Place::Alone,
                false => Place::First(followers),
            };
            (self.0).insert(first, (now, announce(opening, place, config)));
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
