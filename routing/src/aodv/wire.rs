//! AODV's messages (RFC 3561, section 5), and the UDP header that carries them.

use bytes::Bytes;

use crate::ip::{address, checksum};
use crate::sequence::Sequence;
use crate::wire::{Reader, put_node};
use crate::{Datagram, Kind, NodeId, ParseError};

pub(super) const UDP: u8 = 17;
const UDP_HEADER_OCTETS: usize = 8;
/// Port 654, as source and as destination.
const PORTS: [u8; 4] = [0x02, 0x8e, 0x02, 0x8e];

const REQUEST: u8 = 1;
const REPLY: u8 = 2;
const ERROR: u8 = 3;
const REPLY_ACK: u8 = 4;

const GRATUITOUS: u8 = 0x20;
const DESTINATION_ONLY: u8 = 0x10;
const UNKNOWN_SEQUENCE: u8 = 0x08;
const WANTS_ACK: u8 = 0x40;
const NO_DELETE: u8 = 0x80;

/// Destinations in one error that this node sends: it then fits a short frame.
pub(super) const MAX_UNREACHABLE: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Request {
    pub(super) gratuitous: bool,
    pub(super) destination_only: bool,
    pub(super) hops: u8,
    pub(super) id: u32,
    pub(super) destination: NodeId,
    pub(super) destination_sequence: Option<Sequence>,
    pub(super) originator: NodeId,
    pub(super) originator_sequence: Sequence,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Reply {
    pub(super) wants_ack: bool,
    pub(super) hops: u8,
    pub(super) destination: NodeId,
    pub(super) sequence: Sequence,
    pub(super) originator: NodeId,
    pub(super) lifetime_ms: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct RouteError {
    /// The routes were repaired, and are only longer than they were.
    pub(super) no_delete: bool,
    pub(super) unreachable: Vec<(NodeId, Sequence)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Message {
    Request(Request),
    Reply(Reply),
    Error(RouteError),
    ReplyAck,
}

/// Whether a datagram is AODV's own, rather than an application's.
pub(crate) fn is_message(datagram: &Datagram) -> bool {
    datagram.protocol == UDP && datagram.payload.starts_with(&PORTS)
}

impl Message {
    pub(super) fn kind(&self) -> Kind {
        match self {
            Self::Request(_) => Kind::Request,
            Self::Reply(hello) if hello.destination == hello.originator => Kind::Other,
            Self::Reply(_) => Kind::Reply,
            Self::Error(_) => Kind::Error,
            Self::ReplyAck => Kind::Other,
        }
    }

    /// Extensions after the message are skipped.
    pub(super) fn parse(datagram: &Datagram) -> Result<Self, ParseError> {
        let segment = &datagram.payload[..];
        let mut fields = Reader(segment);
        fields.take(PORTS.len())?;
        if usize::from(fields.u16()?) != segment.len() {
            return Err(ParseError::Truncated);
        }
        if fields.u16()? != 0 && udp_checksum(datagram.source, datagram.destination, segment) != 0 {
            return Err(ParseError::Checksum);
        }
        let [kind, flags] = fields.array()?;
        match kind {
            REQUEST => parse_request(flags, fields).map(Self::Request),
            REPLY => parse_reply(flags, fields).map(Self::Reply),
            ERROR => parse_error(flags, fields).map(Self::Error),
            REPLY_ACK => Ok(Self::ReplyAck),
            _ => Err(ParseError::Foreign),
        }
    }

    /// The UDP header and the message.
    pub(super) fn emit(&self, source: NodeId, destination: NodeId) -> Bytes {
        let mut out = Vec::with_capacity(UDP_HEADER_OCTETS + 24);
        out.extend(PORTS);
        out.extend([0; 4]);
        self.put(&mut out);
        let length = out.len() as u16;
        out[4..6].copy_from_slice(&length.to_be_bytes());
        // Zero would mean that there is no checksum.
        let checksum = match udp_checksum(source, destination, &out) {
            0 => 0xffff,
            sum => sum,
        };
        out[6..8].copy_from_slice(&checksum.to_be_bytes());
        out.into()
    }

    fn put(&self, out: &mut Vec<u8>) {
        let flag = |set: bool, bit: u8| if set { bit } else { 0 };
        match self {
            Self::Request(request) => {
                let flags = flag(request.gratuitous, GRATUITOUS)
                    | flag(request.destination_only, DESTINATION_ONLY)
                    | flag(request.destination_sequence.is_none(), UNKNOWN_SEQUENCE);
                out.extend([REQUEST, flags, 0, request.hops]);
                out.extend(request.id.to_be_bytes());
                let sequence = request.destination_sequence.unwrap_or_default();
                put_pair(out, request.destination, sequence);
                put_pair(out, request.originator, request.originator_sequence);
            }
            Self::Reply(reply) => {
                out.extend([REPLY, flag(reply.wants_ack, WANTS_ACK), 0, reply.hops]);
                put_pair(out, reply.destination, reply.sequence);
                put_node(out, reply.originator);
                out.extend(reply.lifetime_ms.to_be_bytes());
            }
            Self::Error(error) => {
                let count = error.unreachable.len() as u8;
                out.extend([ERROR, flag(error.no_delete, NO_DELETE), 0, count]);
                for &(destination, sequence) in &error.unreachable {
                    put_pair(out, destination, sequence);
                }
            }
            Self::ReplyAck => out.extend([REPLY_ACK, 0]),
        }
    }
}

fn parse_request(flags: u8, mut fields: Reader) -> Result<Request, ParseError> {
    let [_, hops] = fields.array()?;
    let id = fields.u32()?;
    let (destination, sequence) = pair(&mut fields)?;
    let (originator, originator_sequence) = pair(&mut fields)?;
    Ok(Request {
        gratuitous: flags & GRATUITOUS != 0,
        destination_only: flags & DESTINATION_ONLY != 0,
        hops,
        id,
        destination,
        destination_sequence: (flags & UNKNOWN_SEQUENCE == 0).then_some(sequence),
        originator,
        originator_sequence,
    })
}

fn parse_reply(flags: u8, mut fields: Reader) -> Result<Reply, ParseError> {
    let [_prefix_size, hops] = fields.array()?;
    let (destination, sequence) = pair(&mut fields)?;
    Ok(Reply {
        wants_ack: flags & WANTS_ACK != 0,
        hops,
        destination,
        sequence,
        originator: fields.node()?,
        lifetime_ms: fields.u32()?,
    })
}

fn parse_error(flags: u8, mut fields: Reader) -> Result<RouteError, ParseError> {
    let [_, count] = fields.array()?;
    if count == 0 {
        return Err(ParseError::Invalid("a route error names no destination"));
    }
    let unreachable = (0..count).map(|_| pair(&mut fields));
    Ok(RouteError {
        no_delete: flags & NO_DELETE != 0,
        unreachable: unreachable.collect::<Result<_, _>>()?,
    })
}

fn pair(fields: &mut Reader) -> Result<(NodeId, Sequence), ParseError> {
    Ok((fields.node()?, Sequence(fields.u32()?)))
}

fn put_pair(out: &mut Vec<u8>, node: NodeId, sequence: Sequence) {
    put_node(out, node);
    out.extend(sequence.0.to_be_bytes());
}

/// The checksum of RFC 768, over the pseudo-header and the segment.
fn udp_checksum(source: NodeId, destination: NodeId, segment: &[u8]) -> u16 {
    let mut words = [0; 14];
    words[..4].copy_from_slice(&address(source).octets());
    words[4..8].copy_from_slice(&address(destination).octets());
    words[9] = UDP;
    words[10..12].copy_from_slice(&(segment.len() as u16).to_be_bytes());
    // Ones' complement sums add up, so the segment's own sum can stand for it.
    words[12..].copy_from_slice(&(!checksum(segment)).to_be_bytes());
    checksum(&words)
}
