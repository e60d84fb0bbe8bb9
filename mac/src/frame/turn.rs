//! The body of the frame that opens a turn. `docs/mac.md` gives its layout.

use std::ops::Range;

use super::{DATA_HEADER_OCTETS, FCS_OCTETS, FrameError};
use crate::sequence::{SEQUENCES, WINDOW, distance};
use crate::{Nanos, NodeId};

/// The vendor-specific category, and the start of our addresses as the vendor.
const PREFIX: [u8; 4] = [127, 0x02, 0x68, 0x62];

/// The layouts. The second ends with a [`Stamp`].
const PLAIN: u8 = 1;
const STAMPED: u8 = 2;

/// The layout, the unit of time, and the lengths of the four lists.
const COUNTS_OCTETS: usize = 6;

/// Of a frame whose lists are empty.
pub(crate) const EMPTY_OCTETS: usize =
    DATA_HEADER_OCTETS + PREFIX.len() + COUNTS_OCTETS + FCS_OCTETS;
pub(crate) const RESERVATION_OCTETS: usize = 6;
pub(crate) const WINDOW_OCTETS: usize = 4;
pub(crate) const ACK_OCTETS: usize = 12;
pub(crate) const STAMP_OCTETS: usize = 7;

/// With it no list of a header can outgrow its count, and a header is seldom lost for its length.
pub(crate) const MAX_OCTETS: usize = 400;

/// With this unit the times reach 18 minutes.
const MAX_EXPONENT: u8 = 14;

/// When a station will send, in units from the end of the frame that says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Reservation {
    node: NodeId,
    start: u16,
    length: u16,
}

/// Under TDMA, the sender's time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// The station whose time it keeps, and how far away that is.
    pub(crate) reference: NodeId,
    pub(crate) hops: u8,
    /// From the start of the cycle to the end of this frame.
    pub(crate) phase_us: u32,
}

/// The packets that have come from one neighbour: bit `n` stands for sequence number `start + n`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ack {
    pub(crate) node: NodeId,
    pub(crate) start: u16,
    pub(crate) bitmap: u64,
}

impl Ack {
    /// Of those numbers that lie within a window of the last one.
    pub(crate) fn of(node: NodeId, sequences: &[u16]) -> Option<Self> {
        let is_later = |one: u16, other: u16| distance(one, other) < WINDOW;
        let last = *sequences.last()?;
        let later = sequences.iter().filter(|&&other| is_later(last, other));
        let newest = *later.max_by_key(|&&other| distance(last, other))?;
        let start = distance(WINDOW - 1, newest);
        let bits = sequences.iter().map(|&sequence| distance(start, sequence));
        let bitmap = (bits.filter(|&bit| bit < WINDOW)).fold(0, |bitmap, bit| bitmap | 1 << bit);
        Some(Self {
            node,
            start,
            bitmap,
        })
    }

    pub(crate) fn covers(&self, sequence: u16) -> bool {
        let bit = distance(self.start, sequence);
        bit < WINDOW && self.bitmap >> bit & 1 == 1
    }
}

/// What a station tells its neighbours in each turn: who will send when, and which packets have
/// come.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct TurnHeader {
    /// Times count in units of two to this power, in microseconds.
    exponent: u8,
    /// The next turns of the sender and of its neighbours.
    reservations: Vec<Reservation>,
    /// Turns for the answers of receivers that have announced none.
    grants: Vec<Reservation>,
    /// For each receiver, the oldest sequence number that may still be sent.
    pub(crate) windows: Vec<(NodeId, u16)>,
    pub(crate) acks: Vec<Ack>,
    pub(crate) stamp: Option<Stamp>,
}

impl TurnHeader {
    /// One that only acknowledges these packets of a neighbour. A replay answers with it.
    #[doc(hidden)]
    pub fn acknowledging(neighbor: NodeId, sequences: &[u16]) -> Self {
        Self {
            acks: Vec::from_iter(Ack::of(neighbor, sequences)),
            ..Self::default()
        }
    }

    /// The same without its acknowledgements and turns, which a replay that has diverged must not
    /// believe.
    #[doc(hidden)]
    pub fn windows_only(&self) -> Self {
        Self {
            windows: self.windows.clone(),
            stamp: self.stamp,
            ..Self::default()
        }
    }

    /// Writes in the turns, for a frame that ends at `end`. What lies before that is cut off.
    pub(crate) fn set_times(
        &mut self,
        end: Nanos,
        reservations: &[(NodeId, Range<Nanos>)],
        grants: &[(NodeId, Range<Nanos>)],
    ) {
        let last = reservations.iter().chain(grants).map(|(_, turn)| turn.end);
        let horizon = last.max().unwrap_or(0).saturating_sub(end);
        self.exponent = (0..MAX_EXPONENT)
            .find(|&exponent| horizon / (1_000 << exponent) < u16::MAX.into())
            .unwrap_or(MAX_EXPONENT);
        let unit = self.unit();
        let units = |time: Nanos| (time.saturating_sub(end).div_ceil(unit)).min(0xffff) as u16;
        let encode = |(node, turn): &(NodeId, Range<Nanos>)| Reservation {
            node: *node,
            start: units(turn.start),
            length: units(turn.end) - units(turn.start),
        };
        self.reservations = reservations.iter().map(encode).collect();
        self.grants = grants.iter().map(encode).collect();
    }

    /// The announced turns, given that the frame ended at `end`.
    pub(crate) fn reservations(&self, end: Nanos) -> impl Iterator<Item = (NodeId, Range<Nanos>)> {
        self.decode(&self.reservations, end)
    }

    pub(crate) fn grants(&self, end: Nanos) -> impl Iterator<Item = (NodeId, Range<Nanos>)> {
        self.decode(&self.grants, end)
    }

    fn decode(
        &self,
        list: &[Reservation],
        end: Nanos,
    ) -> impl Iterator<Item = (NodeId, Range<Nanos>)> {
        let unit = self.unit();
        list.iter().map(move |it| {
            let start = end + Nanos::from(it.start) * unit;
            (it.node, start..start + Nanos::from(it.length) * unit)
        })
    }

    fn unit(&self) -> Nanos {
        1_000 << self.exponent
    }

    pub(crate) fn psdu_octets(&self) -> usize {
        EMPTY_OCTETS
            + RESERVATION_OCTETS * (self.reservations.len() + self.grants.len())
            + WINDOW_OCTETS * self.windows.len()
            + ACK_OCTETS * self.acks.len()
            + self.stamp.map_or(0, |_| STAMP_OCTETS)
    }

    /// No list may have more than 255 entries.
    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        out.extend(PREFIX);
        out.extend([self.stamp.map_or(PLAIN, |_| STAMPED), self.exponent]);
        let turns = [&self.reservations, &self.grants];
        out.extend(turns.map(|list| list.len() as u8));
        out.extend([self.windows.len() as u8, self.acks.len() as u8]);
        let mut words = |words: &[u16]| out.extend(words.iter().flat_map(|it| it.to_le_bytes()));
        for turn in turns.into_iter().flatten() {
            words(&[turn.node, turn.start, turn.length]);
        }
        for &(node, start) in &self.windows {
            words(&[node, start]);
        }
        for ack in &self.acks {
            words(&[ack.node, ack.start]);
            words(&[0, 16, 32, 48].map(|shift| (ack.bitmap >> shift) as u16));
        }
        if let Some(stamp) = self.stamp {
            out.extend(stamp.reference.to_le_bytes());
            out.push(stamp.hops);
            out.extend(stamp.phase_us.to_le_bytes());
        }
    }

    pub(super) fn parse(body: &[u8]) -> Result<Self, FrameError> {
        let (&[layout, exponent, counts @ ..], mut rest) = (body.strip_prefix(&PREFIX))
            .and_then(<[u8]>::split_first_chunk::<COUNTS_OCTETS>)
            .filter(|(counts, _)| matches!(counts, [PLAIN | STAMPED, 0..=MAX_EXPONENT, ..]))
            .ok_or(FrameError::Foreign)?;
        let mut list = |index: usize, octets: usize| {
            let entries = rest.split_off(..usize::from(counts[index]) * octets);
            Ok(entries.ok_or(FrameError::Length)?.chunks_exact(octets))
        };
        let word = |entry: &[u8], at: usize| u16::from_le_bytes([entry[2 * at], entry[2 * at + 1]]);
        let turn = |entry: &[u8]| Reservation {
            node: word(entry, 0),
            start: word(entry, 1),
            length: word(entry, 2),
        };
        let window = |entry: &[u8]| (word(entry, 0), word(entry, 1) % SEQUENCES);
        let ack = |entry: &[u8]| Ack {
            node: word(entry, 0),
            start: word(entry, 1) % SEQUENCES,
            bitmap: u64::from_le_bytes(std::array::from_fn(|i| entry[4 + i])),
        };
        let mut header = Self {
            exponent,
            reservations: list(0, RESERVATION_OCTETS)?.map(turn).collect(),
            grants: list(1, RESERVATION_OCTETS)?.map(turn).collect(),
            windows: list(2, WINDOW_OCTETS)?.map(window).collect(),
            acks: list(3, ACK_OCTETS)?.map(ack).collect(),
            stamp: None,
        };
        header.stamp = match (layout, rest) {
            (PLAIN, []) => None,
            (STAMPED, &[low, high, hops, a, b, c, d]) => Some(Stamp {
                reference: NodeId::from_le_bytes([low, high]),
                hops,
                phase_us: u32::from_le_bytes([a, b, c, d]),
            }),
            _ => return Err(FrameError::Length),
        };
        Ok(header)
    }
}
