//! The link monitor: from the strength of frames and from failed retries to weak, recovered and
//! broken links.

use crate::neighbors::Neighbors;
use crate::{Level, Nanos, NodeId};

/// Frames in quick succession each still count this much, so that a burst is not one sample.
const MIN_WEIGHT: f32 = 0.05;

/// When a link counts as weak.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct LinkConfig {
    /// A link is weak below this smoothed level above the noise floor.
    pub weak_snr_db: f32,
    /// It is good again this much higher, so that a link near the threshold does not flap.
    pub hysteresis_db: f32,
    /// Time constant of the smoothing. With zero, each frame decides alone.
    pub smoothing: Nanos,
    /// If not, no link is known or reported, which saves a simulator a tenth of its time.
    pub enabled: bool,
}

impl Default for LinkConfig {
    fn default() -> Self {
        Self {
            weak_snr_db: 10.0,
            hysteresis_db: 2.0,
            smoothing: 250_000_000,
            enabled: true,
        }
    }
}

/// The monitor's verdict on a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkState {
    /// Above the threshold.
    Good,
    /// Still heard, but below the threshold.
    Weak,
    /// A packet used up its attempts, and the neighbour has not been heard since.
    Broken,
}

/// What a station knows of one neighbour.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link {
    /// The node at the other end.
    pub neighbor: NodeId,
    /// The verdict.
    pub state: LinkState,
    /// Smoothed strength of its frames, or `None` if it was never heard.
    pub level: Option<Level>,
    /// When it was last heard, or failed to answer if it never was.
    pub updated: Nanos,
}

/// The table holds at most one small entry per node number, whatever comes from the air.
#[derive(Debug)]
pub(crate) struct LinkMonitor {
    pub(crate) config: LinkConfig,
    links: Neighbors<Link>,
}

impl LinkMonitor {
    pub(crate) fn new(config: LinkConfig) -> Self {
        Self {
            config,
            links: Neighbors::new(),
        }
    }

    /// Takes one frame's level. Returns the link if its state changed; a new neighbour that is
    /// heard well is no change.
    #[inline]
    pub(crate) fn heard(&mut self, now: Nanos, neighbor: NodeId, level: Level) -> Option<Link> {
        match self.config.enabled && level.snr_db().is_finite() {
            true => self.measure(now, neighbor, level),
            false => None,
        }
    }

    fn measure(&mut self, now: Nanos, neighbor: NodeId, level: Level) -> Option<Link> {
        let LinkConfig {
            weak_snr_db,
            hysteresis_db,
            smoothing,
            ..
        } = self.config;
        let link = self.link(now, neighbor);
        let rssi_db = match link.level {
            // What came before a break says nothing about the link now.
            Some(old) if link.state != LinkState::Broken && smoothing > 0 => {
                let elapsed = now.saturating_sub(link.updated) as f32;
                let weight = (elapsed / (elapsed + smoothing as f32)).max(MIN_WEIGHT);
                old.rssi_db + weight * (level.rssi_db - old.rssi_db)
            }
            _ => level.rssi_db,
        };
        let level = Level { rssi_db, ..level };
        let before = link.state;
        let needed_db = weak_snr_db
            + if before == LinkState::Good {
                0.0
            } else {
                hysteresis_db
            };
        link.state = if level.snr_db() < needed_db {
            LinkState::Weak
        } else {
            LinkState::Good
        };
        link.level = Some(level);
        link.updated = now;
        (link.state != before).then_some(*link)
    }

    /// Takes the news that a packet used up its attempts. Returns the link if that is a change.
    pub(crate) fn failed(&mut self, now: Nanos, neighbor: NodeId) -> Option<Link> {
        if !self.config.enabled {
            return None;
        }
        let link = self.link(now, neighbor);
        let before = std::mem::replace(&mut link.state, LinkState::Broken);
        (before != LinkState::Broken).then_some(*link)
    }

    pub(crate) fn links(&self) -> impl Iterator<Item = &Link> {
        self.links.values()
    }

    #[inline]
    fn link(&mut self, now: Nanos, neighbor: NodeId) -> &mut Link {
        let unknown = Link {
            neighbor,
            state: LinkState::Good,
            level: None,
            updated: now,
        };
        self.links.entry(neighbor, unknown)
    }
}

#[cfg(test)]
mod tests {
    use super::LinkState::{Broken, Good, Weak};
    use super::*;

    const STEP: Nanos = 50_000_000;

    fn level(snr_db: f32) -> Level {
        Level {
            rssi_db: snr_db - 70.0,
            noise_db: -70.0,
        }
    }

    /// The changes of state, each with the index of the frame that caused it.
    fn changes(snrs_db: impl IntoIterator<Item = f32>) -> Vec<(Nanos, LinkState)> {
        let mut monitor = LinkMonitor::new(LinkConfig::default());
        let heard = |(i, snr_db)| Some((i, monitor.heard(i * STEP, 1, level(snr_db))?.state));
        (0..).zip(snrs_db).filter_map(heard).collect()
    }

    #[test]
    fn a_fade_and_its_return_give_one_event_each() {
        // 20 dB down to 5 dB and back at 2 dB/s. Smoothing lags by its 0.25 s, or five frames.
        let ramp = (0..300).map(|i| 5.0 + (i as f32 - 150.0).abs() * 0.1 - 0.01);
        assert_eq!(changes(ramp), [(105, Weak), (226, Good)]);
    }

    #[test]
    fn one_faded_frame_is_not_a_weak_link() {
        assert_eq!(changes([20.0, 20.0, 2.0, 20.0, 20.0]), []);
    }

    #[test]
    fn a_link_at_the_threshold_does_not_flap() {
        assert_eq!(
            changes((0..100).map(|i| if i % 10 < 5 { 8.5 } else { 11.5 })),
            [(0, Weak)]
        );
    }

    #[test]
    fn a_break_is_reported_once_and_ends_with_the_next_frame() {
        let mut monitor = LinkMonitor::new(LinkConfig::default());
        monitor.heard(0, 1, level(3.0));
        assert_eq!(monitor.failed(1, 1).map(|link| link.state), Some(Broken));
        assert_eq!(monitor.failed(2, 1), None);
        assert_eq!(monitor.heard(3, 1, level(f32::NAN)), None);
        assert_eq!(
            monitor.heard(4, 1, level(20.0)).map(|link| link.state),
            Some(Good)
        );
    }
}
