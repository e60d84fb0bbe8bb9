//! IPv4 datagrams between nodes (RFC 791).

use std::net::Ipv4Addr;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::wire::{Reader, put_node};
use crate::{NodeId, ParseError};

/// In place of a node's number: every neighbour.
pub const BROADCAST: NodeId = NodeId::MAX;

const HEADER_OCTETS: usize = 20;
const VERSION_AND_LENGTH: u8 = 0x45;
const FIRST_ADDRESS: u32 = Ipv4Addr::new(10, 0, 0, 1).to_bits();
pub(crate) const DEFAULT_TTL: u8 = 64;

/// In place of a protocol: nothing follows.
pub(crate) const NO_NEXT_HEADER: u8 = 59;

/// A node's IP address: 10.0.0.1 for node 0, and so on upwards.
pub fn address(node: NodeId) -> Ipv4Addr {
    match node {
        BROADCAST => Ipv4Addr::BROADCAST,
        _ => Ipv4Addr::from_bits(FIRST_ADDRESS + u32::from(node)),
    }
}

pub(crate) fn node(address: [u8; 4]) -> Option<NodeId> {
    NodeId::try_from(u32::from_be_bytes(address).wrapping_sub(FIRST_ADDRESS))
        .ok()
        .filter(|&node| node != BROADCAST)
}

/// Names a data packet wherever it is, and every copy of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct PacketId {
    /// The node that first sent it.
    pub source: NodeId,
    /// Its IP Identification field.
    pub ident: u16,
}

/// An IPv4 datagram without IP options.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// The sender.
    pub source: NodeId,
    /// The receiver, or [`BROADCAST`].
    pub destination: NodeId,
    /// A source must number its datagrams, since routers tell copies by this.
    pub ident: u16,
    /// Hops left. Each relay takes one off.
    pub ttl: u8,
    /// What the payload is: 17 for UDP, 6 for TCP.
    pub protocol: u8,
    /// The transport header and its data.
    pub payload: Bytes,
    // Carried for the sake of real traffic, and never read.
    type_of_service: u8,
    fragment: u16,
}

impl Datagram {
    /// A datagram with 64 hops to live.
    pub fn new(id: PacketId, destination: NodeId, protocol: u8, payload: Bytes) -> Self {
        Self {
            source: id.source,
            destination,
            ident: id.ident,
            ttl: DEFAULT_TTL,
            protocol,
            payload,
            type_of_service: 0,
            fragment: 0,
        }
    }

    /// Its name.
    pub fn id(&self) -> PacketId {
        PacketId {
            source: self.source,
            ident: self.ident,
        }
    }

    /// Reads a datagram, sharing its payload with `packet`. No input makes this panic.
    pub fn parse(packet: &Bytes) -> Result<Self, ParseError> {
        let (mut datagram, payload) = Self::parse_header(packet)?;
        datagram.payload = packet.slice_ref(payload);
        Ok(datagram)
    }

    /// A datagram without its payload, and that payload. Sharing one takes atomic operations, which
    /// a router that overhears much had better put off.
    #[inline]
    pub(crate) fn parse_header(packet: &[u8]) -> Result<(Self, &[u8]), ParseError> {
        let header = Reader(packet).array::<HEADER_OCTETS>()?;
        let mut fields = Reader(&header);
        if fields.u8()? != VERSION_AND_LENGTH {
            return Err(ParseError::Foreign);
        }
        if checksum(&header) != 0 {
            return Err(ParseError::Checksum);
        }
        let type_of_service = fields.u8()?;
        let length = usize::from(fields.u16()?);
        if !(HEADER_OCTETS..=packet.len()).contains(&length) {
            return Err(ParseError::Truncated);
        }
        let (ident, fragment) = (fields.u16()?, fields.u16()?);
        let [ttl, protocol, _, _] = fields.array()?;
        let source = fields.node()?;
        let destination = match fields.0 {
            [255, 255, 255, 255] => BROADCAST,
            _ => fields.node()?,
        };
        let datagram = Self {
            source,
            destination,
            ident,
            ttl,
            protocol,
            payload: Bytes::new(),
            type_of_service,
            fragment,
        };
        Ok((datagram, &packet[HEADER_OCTETS..length]))
    }

    /// The octets to send.
    pub fn emit(&self) -> Bytes {
        self.emit_with(self.protocol, |_| {})
    }

    /// The same, with a routing header of type `protocol` before the payload.
    pub(crate) fn emit_with(&self, protocol: u8, header: impl FnOnce(&mut Vec<u8>)) -> Bytes {
        let mut out = Vec::with_capacity(HEADER_OCTETS + 64 + self.payload.len());
        out.extend([VERSION_AND_LENGTH, self.type_of_service, 0, 0]);
        out.extend(self.ident.to_be_bytes());
        out.extend(self.fragment.to_be_bytes());
        out.extend([self.ttl, protocol, 0, 0]);
        put_node(&mut out, self.source);
        put_node(&mut out, self.destination);
        header(&mut out);
        out.extend_from_slice(&self.payload);
        // No modem takes a packet so long that this saturates.
        let length = u16::try_from(out.len()).unwrap_or(u16::MAX);
        out[2..4].copy_from_slice(&length.to_be_bytes());
        let checksum = checksum(&out[..HEADER_OCTETS]);
        out[10..12].copy_from_slice(&checksum.to_be_bytes());
        out.into()
    }

    /// Takes one hop off the TTL. Returns false if the datagram may not be relayed.
    pub(crate) fn spend_hop(&mut self) -> bool {
        self.ttl = self.ttl.saturating_sub(1);
        self.ttl > 0
    }
}

/// The Internet checksum (RFC 1071). It is zero over octets that include their own.
pub(crate) fn checksum(octets: &[u8]) -> u16 {
    let (words, odd) = octets.as_chunks::<2>();
    let mut sum: u64 = words
        .iter()
        .map(|&word| u64::from(u16::from_be_bytes(word)))
        .sum();
    sum += odd.first().map_or(0, |&octet| u64::from(octet) << 8);
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn checksum_matches_the_example_of_rfc_1071() {
        assert_eq!(
            checksum(&[0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7]),
            !0xddf2
        );
    }

    #[test]
    fn a_datagram_survives_the_wire_and_damage_is_named() {
        let id = PacketId {
            source: 299,
            ident: 7,
        };
        let datagram = Datagram::new(id, BROADCAST, 17, Bytes::from_static(b"abc"));
        let packet = datagram.emit();
        assert_eq!(packet[12..20], [10, 0, 1, 44, 255, 255, 255, 255]);
        assert_eq!(Datagram::parse(&packet), Ok(datagram));
        assert_eq!(
            Datagram::parse(&packet.slice(..22)),
            Err(ParseError::Truncated)
        );
        let mut damaged = packet.to_vec();
        damaged[8] -= 1;
        assert_eq!(Datagram::parse(&damaged.into()), Err(ParseError::Checksum));
    }
}
