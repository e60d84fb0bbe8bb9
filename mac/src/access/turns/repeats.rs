//! Broadcasts that may have been lost. Two idle stations that broadcast at one moment hear nothing
//! of each other, and their routers would go on retrying in step. So an unannounced broadcast that
//! seems to have prompted nothing goes again, at a random time.

use crate::{Msdu, Nanos};

const MAX_REPEATS: u32 = 2;

#[derive(Debug, Default)]
pub(super) struct Repeats {
    /// Each with its sequence number.
    packets: Vec<(Msdu, u16)>,
    /// When they go again. `None` once that time has come.
    due: Option<Nanos>,
    /// How often they have gone again.
    count: u32,
}

impl Repeats {
    /// Takes the broadcasts of a turn, in place of any earlier ones.
    pub(super) fn keep(&mut self, packets: Vec<(Msdu, u16)>, has_new: bool, due: Nanos) {
        let count = if has_new { 0 } else { self.count + 1 };
        *self = match count < MAX_REPEATS {
            true => Self {
                packets,
                due: Some(due),
                count,
            },
            false => Self::default(),
        };
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        self.due
    }

    pub(super) fn expire(&mut self, now: Nanos) {
        self.due.take_if(|due| *due <= now);
    }

    /// Those whose time has come.
    pub(super) fn ready(&self) -> &[(Msdu, u16)] {
        if self.due.is_none() {
            &self.packets
        } else {
            &[]
        }
    }
}
