//! 802.11 ad hoc frames: RTS, CTS, ACK, and data that carries IPv4 in LLC/SNAP.

use bytes::Bytes;

use crate::NodeId;

pub(crate) const RTS_OCTETS: usize = 20;
pub(crate) const CTS_OR_ACK_OCTETS: usize = 14;
pub(crate) const DATA_OVERHEAD_OCTETS: usize = DATA_HEADER_OCTETS + SNAP_IPV4.len() + FCS_OCTETS;
const DATA_HEADER_OCTETS: usize = 24;
const FCS_OCTETS: usize = 4;

// The first octet of Frame Control: subtype, type and protocol version.
const RTS: u8 = 0xb4;
const CTS: u8 = 0xc4;
const ACK: u8 = 0xd4;
const DATA: u8 = 0x08;
const RETRY_FLAG: u8 = 0x08;

/// Locally administered. The node's number fills the last two octets.
const ADDRESS_PREFIX: [u8; 4] = [0x02, 0x68, 0x62, 0x00];
const BSSID: [u8; 6] = [0x02, 0x68, 0x62, 0xff, 0x00, 0x00];
const BROADCAST: [u8; 6] = [0xff; 6];
const SNAP_IPV4: [u8; 8] = [0xaa, 0xaa, 0x03, 0x00, 0x00, 0x00, 0x08, 0x00];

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
}

impl Frame {
    /// The receiver's number, or `None` for a broadcast.
    pub fn to(&self) -> Option<NodeId> {
        match *self {
            Self::Rts { to, .. } | Self::Cts { to, .. } | Self::Ack { to } => Some(to),
            Self::Data { to, .. } => to,
        }
    }

    /// The sender's number. CTS and ACK do not carry it.
    pub fn from(&self) -> Option<NodeId> {
        match *self {
            Self::Rts { from, .. } | Self::Data { from, .. } => Some(from),
            Self::Cts { .. } | Self::Ack { .. } => None,
        }
    }

    pub(crate) fn duration(&self) -> u16 {
        match *self {
            Self::Rts { duration, .. }
            | Self::Cts { duration, .. }
            | Self::Data { duration, .. } => duration,
            Self::Ack { .. } => 0,
        }
    }

    /// Length on the air, FCS included.
    pub fn psdu_octets(&self) -> usize {
        match self {
            Self::Rts { .. } => RTS_OCTETS,
            Self::Cts { .. } | Self::Ack { .. } => CTS_OR_ACK_OCTETS,
            Self::Data { packet, .. } => DATA_OVERHEAD_OCTETS + packet.len(),
        }
    }

    /// The octets for the modem, FCS included.
    pub fn emit(&self) -> Vec<u8> {
        let mut psdu = Vec::with_capacity(self.psdu_octets());
        psdu.extend(match *self {
            Self::Rts { .. } => [RTS, 0],
            Self::Cts { .. } => [CTS, 0],
            Self::Ack { .. } => [ACK, 0],
            Self::Data { retry, .. } => [DATA, if retry { RETRY_FLAG } else { 0 }],
        });
        psdu.extend(self.duration().to_le_bytes());
        psdu.extend(self.to().map_or(BROADCAST, address));
        psdu.extend(self.from().into_iter().flat_map(address));
        if let Self::Data {
            sequence, packet, ..
        } = self
        {
            psdu.extend(BSSID);
            psdu.extend((sequence << 4).to_le_bytes());
            psdu.extend(SNAP_IPV4);
            psdu.extend_from_slice(packet);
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
            (DATA, DATA_OVERHEAD_OCTETS..) => {
                let packet = body[DATA_HEADER_OCTETS..]
                    .strip_prefix(&SNAP_IPV4)
                    .filter(|_| body[16..22] == BSSID)
                    .ok_or(FrameError::Foreign)?;
                Ok(Self::Data {
                    duration,
                    to: (receiver != BROADCAST)
                        .then(|| node(receiver))
                        .transpose()?,
                    from: node(&body[10..16])?,
                    sequence: u16::from_le_bytes([body[22], body[23]]) >> 4,
                    retry: body[1] & RETRY_FLAG != 0,
                    packet: Bytes::copy_from_slice(packet),
                })
            }
            (RTS | CTS | ACK | DATA, _) => Err(FrameError::Length),
            _ => Err(FrameError::Foreign),
        }
    }
}

fn address(node: NodeId) -> [u8; 6] {
    let ([a, b, c, d], [high, low]) = (ADDRESS_PREFIX, node.to_be_bytes());
    [a, b, c, d, high, low]
}

fn node(address: &[u8]) -> Result<NodeId, FrameError> {
    match address.strip_prefix(&ADDRESS_PREFIX) {
        Some(&[high, low]) => Ok(NodeId::from_be_bytes([high, low])),
        _ => Err(FrameError::Foreign),
    }
}
