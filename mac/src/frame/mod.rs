//! 802.11 ad hoc frames: RTS, CTS, ACK, block ACKs, turn headers, and data that carries IPv4 in
//! LLC/SNAP, or ARP.

pub(crate) mod turn;

use std::sync::Arc;

use bytes::Bytes;

pub use self::turn::TurnHeader;

use crate::{Msdu, NodeId};

pub(crate) const RTS_OCTETS: usize = 20;
pub(crate) const CTS_OR_ACK_OCTETS: usize = 14;
pub(crate) const DATA_OVERHEAD_OCTETS: usize = DATA_HEADER_OCTETS + SNAP_IPV4.len() + FCS_OCTETS;
pub(crate) const QOS_OVERHEAD_OCTETS: usize = DATA_OVERHEAD_OCTETS + BLOCK_ACK_POLICY.len();
pub(crate) const BLOCK_ACK_REQUEST_OCTETS: usize = 24;
pub(crate) const BLOCK_ACK_OCTETS: usize = 32;
const DATA_HEADER_OCTETS: usize = 24;
const FCS_OCTETS: usize = 4;

// The first octet of Frame Control: subtype, type and protocol version.
const RTS: u8 = 0xb4;
const CTS: u8 = 0xc4;
const ACK: u8 = 0xd4;
const DATA: u8 = 0x08;
const QOS_DATA: u8 = 0x88;
const BLOCK_ACK_REQUEST: u8 = 0x84;
const BLOCK_ACK: u8 = 0x94;
const ACTION: u8 = 0xd0;
const RETRY_FLAG: u8 = 0x08;

/// QoS Control: TID 0, to be acknowledged in a block.
const BLOCK_ACK_POLICY: [u8; 2] = [0x60, 0x00];

/// The control field of a block ACK or its request: TID 0, and a bit for each of 64 frames.
const COMPRESSED_BITMAP: [u8; 2] = [0x04, 0x00];

/// Locally administered. The node's number fills the last two octets.
const ADDRESS_PREFIX: [u8; 4] = [0x02, 0x68, 0x62, 0x00];
const BSSID: [u8; 6] = [0x02, 0x68, 0x62, 0xff, 0x00, 0x00];
const BROADCAST: [u8; 6] = [0xff; 6];
const SNAP_IPV4: [u8; 8] = [0xaa, 0xaa, 0x03, 0x00, 0x00, 0x00, 0x08, 0x00];
const SNAP_ARP: [u8; 8] = [0xaa, 0xaa, 0x03, 0x00, 0x00, 0x00, 0x08, 0x06];

/// How ARP for Ethernet and IPv4 begins, and no IP packet does.
const ARP_START: [u8; 4] = [0x00, 0x01, 0x08, 0x00];

/// Why octets from the air are not a frame of ours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The length does not suit the frame's type.
    #[error("wrong length for the frame's type")]
    Length,
    /// The FCS does not match.
    #[error("bad FCS")]
    Fcs,
    /// A whole frame, but of another network or of a type that we never send.
    #[error("a frame of another network")]
    Foreign,
}

/// A MAC frame. `duration` is the time for which it reserves the channel after its own end, in
/// microseconds, or in multiples of them under a slow timing profile.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are 802.11's own")]
pub enum Frame {
    Rts {
        duration: u16,
        to: NodeId,
        from: NodeId,
    },
    Cts {
        duration: u16,
        to: NodeId,
    },
    Ack {
        to: NodeId,
    },
    /// `to` is `None` in a broadcast.
    Data {
        duration: u16,
        to: Option<NodeId>,
        from: NodeId,
        sequence: u16,
        retry: bool,
        packet: Bytes,
    },
    /// Data in a burst. Only the burst's block ACK answers it.
    QosData {
        duration: u16,
        to: NodeId,
        from: NodeId,
        sequence: u16,
        retry: bool,
        packet: Bytes,
    },
    /// Ends a burst. No sequence number before `start` will be sent again.
    BlockAckRequest {
        duration: u16,
        to: NodeId,
        from: NodeId,
        start: u16,
    },
    /// Bit `n` of `bitmap` acknowledges sequence number `start + n`.
    BlockAck {
        to: NodeId,
        from: NodeId,
        start: u16,
        bitmap: u64,
    },
    /// Opens a turn or a TDMA slot, for all who hear it. It is a vendor-specific Action frame.
    Turn {
        duration: u16,
        from: NodeId,
        header: Arc<TurnHeader>,
    },
}

impl Frame {
    /// A packet's frame in a turn or a slot. Its duration has yet to be set.
    pub(crate) fn in_turn(from: NodeId, msdu: &Msdu, sequence: u16, retry: bool) -> Self {
        let (duration, packet) = (0, msdu.packet.clone());
        match msdu.to {
            Some(to) => Self::QosData {
                duration,
                to,
                from,
                sequence,
                retry,
                packet,
            },
            None => Self::Data {
                duration,
                to: None,
                from,
                sequence,
                retry,
                packet,
            },
        }
    }

    /// The receiver's number, or `None` for a broadcast.
    #[inline]
    pub fn to(&self) -> Option<NodeId> {
        self.header().0
    }

    /// The sender's number. CTS and ACK do not carry it.
    #[inline]
    pub fn from(&self) -> Option<NodeId> {
        self.header().1
    }

    /// Its receiver, its sender and its duration.
    #[inline]
    pub(crate) fn header(&self) -> (Option<NodeId>, Option<NodeId>, u16) {
        match *self {
            Self::Rts { duration, to, from }
            | Self::QosData {
                duration, to, from, ..
            }
            | Self::BlockAckRequest {
                duration, to, from, ..
            } => (Some(to), Some(from), duration),
            Self::Cts { duration, to } => (Some(to), None, duration),
            Self::Ack { to } => (Some(to), None, 0),
            Self::Data {
                duration, to, from, ..
            } => (to, Some(from), duration),
            Self::BlockAck { to, from, .. } => (Some(to), Some(from), 0),
            Self::Turn { duration, from, .. } => (None, Some(from), duration),
        }
    }

    /// Whether it is data that has been sent before.
    pub fn is_retry(&self) -> bool {
        matches!(
            self,
            Self::Data { retry: true, .. } | Self::QosData { retry: true, .. }
        )
    }

    /// Length on the air, FCS included.
    pub fn psdu_octets(&self) -> usize {
        match self {
            Self::Rts { .. } => RTS_OCTETS,
            Self::Cts { .. } | Self::Ack { .. } => CTS_OR_ACK_OCTETS,
            Self::Data { packet, .. } => DATA_OVERHEAD_OCTETS + packet.len(),
            Self::QosData { packet, .. } => QOS_OVERHEAD_OCTETS + packet.len(),
            Self::BlockAckRequest { .. } => BLOCK_ACK_REQUEST_OCTETS,
            Self::BlockAck { .. } => BLOCK_ACK_OCTETS,
            Self::Turn { header, .. } => header.psdu_octets(),
        }
    }

    /// The octets for the modem, FCS included.
    pub fn emit(&self) -> Vec<u8> {
        let mut psdu = Vec::with_capacity(self.psdu_octets());
        psdu.push(match self {
            Self::Rts { .. } => RTS,
            Self::Cts { .. } => CTS,
            Self::Ack { .. } => ACK,
            Self::Data { .. } => DATA,
            Self::QosData { .. } => QOS_DATA,
            Self::BlockAckRequest { .. } => BLOCK_ACK_REQUEST,
            Self::BlockAck { .. } => BLOCK_ACK,
            Self::Turn { .. } => ACTION,
        });
        psdu.push(if self.is_retry() { RETRY_FLAG } else { 0 });
        let (to, from, duration) = self.header();
        psdu.extend(duration.to_le_bytes());
        psdu.extend(to.map_or(BROADCAST, address));
        psdu.extend(from.into_iter().flat_map(address));
        match self {
            Self::Data {
                sequence, packet, ..
            }
            | Self::QosData {
                sequence, packet, ..
            } => {
                psdu.extend(BSSID);
                psdu.extend((sequence << 4).to_le_bytes());
                if matches!(self, Self::QosData { .. }) {
                    psdu.extend(BLOCK_ACK_POLICY);
                }
                psdu.extend(snap(packet));
                psdu.extend_from_slice(packet);
            }
            Self::BlockAckRequest { start, .. } | Self::BlockAck { start, .. } => {
                psdu.extend(COMPRESSED_BITMAP);
                psdu.extend((start << 4).to_le_bytes());
                if let Self::BlockAck { bitmap, .. } = self {
                    psdu.extend(bitmap.to_le_bytes());
                }
            }
            Self::Turn { header, .. } => {
                psdu.extend(BSSID);
                psdu.extend([0; 2]);
                header.emit(&mut psdu);
            }
            Self::Rts { .. } | Self::Cts { .. } | Self::Ack { .. } => {}
        }
        psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
        psdu
    }

    /// Reads a PSDU that ends with its FCS. No input makes this panic.
    pub fn parse(psdu: &[u8]) -> Result<Self, FrameError> {
        let (body, fcs) = psdu
            .split_last_chunk::<FCS_OCTETS>()
            .filter(|_| psdu.len() >= CTS_OR_ACK_OCTETS)
            .ok_or(FrameError::Length)?;
        if crc32fast::hash(body) != u32::from_le_bytes(*fcs) {
            return Err(FrameError::Fcs);
        }
        let duration = u16::from_le_bytes([body[2], body[3]]);
        // The top bit turns the field into an association number, which an ad hoc network lacks.
        if duration > 0x7fff || body[1] & !RETRY_FLAG != 0 {
            return Err(FrameError::Foreign);
        }
        let receiver = &body[4..10];
        let sequence_at = |at: usize| u16::from_le_bytes([body[at], body[at + 1]]) >> 4;
        let packet_after = |qos_control: &[u8]| {
            body[DATA_HEADER_OCTETS..]
                .strip_prefix(qos_control)
                .and_then(<[u8]>::split_first_chunk)
                .filter(|&(header, packet)| *header == snap(packet) && body[16..22] == BSSID)
                .map(|(_, packet)| Bytes::copy_from_slice(packet))
                .ok_or(FrameError::Foreign)
        };
        match (body[0], psdu.len()) {
            (RTS, RTS_OCTETS) => Ok(Self::Rts {
                duration,
                to: node(receiver)?,
                from: node(&body[10..16])?,
            }),
            (CTS, CTS_OR_ACK_OCTETS) => Ok(Self::Cts {
                duration,
                to: node(receiver)?,
            }),
            (ACK, CTS_OR_ACK_OCTETS) => Ok(Self::Ack {
                to: node(receiver)?,
            }),
            (DATA, DATA_OVERHEAD_OCTETS..) => Ok(Self::Data {
                duration,
                to: (receiver != BROADCAST)
                    .then(|| node(receiver))
                    .transpose()?,
                from: node(&body[10..16])?,
                sequence: sequence_at(22),
                retry: body[1] & RETRY_FLAG != 0,
                packet: packet_after(&[])?,
            }),
            (QOS_DATA, QOS_OVERHEAD_OCTETS..) => Ok(Self::QosData {
                duration,
                to: node(receiver)?,
                from: node(&body[10..16])?,
                sequence: sequence_at(22),
                retry: body[1] & RETRY_FLAG != 0,
                packet: packet_after(&BLOCK_ACK_POLICY)?,
            }),
            (BLOCK_ACK_REQUEST, BLOCK_ACK_REQUEST_OCTETS) if body[16..18] == COMPRESSED_BITMAP => {
                Ok(Self::BlockAckRequest {
                    duration,
                    to: node(receiver)?,
                    from: node(&body[10..16])?,
                    start: sequence_at(18),
                })
            }
            (BLOCK_ACK, BLOCK_ACK_OCTETS) if body[16..18] == COMPRESSED_BITMAP => {
                Ok(Self::BlockAck {
                    to: node(receiver)?,
                    from: node(&body[10..16])?,
                    start: sequence_at(18),
                    bitmap: u64::from_le_bytes(std::array::from_fn(|i| body[20 + i])),
                })
            }
            (ACTION, turn::EMPTY_OCTETS..) if receiver == BROADCAST && body[16..22] == BSSID => {
                Ok(Self::Turn {
                    duration,
                    from: node(&body[10..16])?,
                    header: Arc::new(TurnHeader::parse(&body[DATA_HEADER_OCTETS..])?),
                })
            }
            (RTS | CTS | ACK | DATA, _) => Err(FrameError::Length),
            _ => Err(FrameError::Foreign),
        }
    }
}

fn snap(packet: &[u8]) -> [u8; 8] {
    match packet.starts_with(&ARP_START) {
        true => SNAP_ARP,
        false => SNAP_IPV4,
    }
}

/// A node's MAC address.
pub fn address(node: NodeId) -> [u8; 6] {
    let ([a, b, c, d], [high, low]) = (ADDRESS_PREFIX, node.to_be_bytes());
    [a, b, c, d, high, low]
}

fn node(address: &[u8]) -> Result<NodeId, FrameError> {
    match address.strip_prefix(&ADDRESS_PREFIX) {
        Some(&[high, low]) => Ok(NodeId::from_be_bytes([high, low])),
        _ => Err(FrameError::Foreign),
    }
}
