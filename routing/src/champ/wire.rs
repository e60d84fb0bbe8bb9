//! CHAMP's packets. The paper names the fields but gives no layout, so this one is ours.

use bytes::Bytes;
use smallvec::SmallVec;

use crate::wire::{Reader, put_node};
use crate::{Datagram, Kind, NodeId, PacketId, ParseError};

/// The IP protocol number that RFC 3692 sets aside for experiments.
pub(super) const CHAMP: u8 = 253;

const DATA: u8 = 0;
const REQUEST: u8 = 1;
const REPLY: u8 = 2;
const ERROR: u8 = 3;

/// The most nodes that one reply is for.
pub(super) const MAX_UPSTREAM: usize = 8;

/// The most packets that one error names: it then fits a short frame.
pub(super) const MAX_LOSSES: usize = 16;

pub(super) type Upstream = SmallVec<[NodeId; MAX_UPSTREAM]>;

/// Names a route discovery.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(super) struct Query {
    pub(super) source: NodeId,
    pub(super) target: NodeId,
    pub(super) number: u16,
}

/// The header of a data packet that could not be passed on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Loss {
    pub(super) packet: PacketId,
    pub(super) destination: NodeId,
    /// Where the error's sender had it from, or the sender itself if it no longer knows.
    pub(super) previous_hop: NodeId,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Message {
    Request {
        query: Query,
        forward_count: u8,
        /// The hops that it may still travel, from the IP header.
        ttl: u8,
    },
    Reply {
        query: Query,
        /// The sender's distance from the target.
        hops: u8,
        accepted_by: Upstream,
    },
    Error(Vec<Loss>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Packet {
    Data {
        datagram: Datagram,
        /// The sender's distance from the destination.
        hops: u8,
    },
    Message(Message),
}

impl Packet {
    /// Reads a packet, and the node that claims to have sent it on this hop.
    pub(super) fn parse(packet: &Bytes) -> Result<(NodeId, Self), ParseError> {
        let mut datagram = Datagram::parse(packet)?;
        if datagram.protocol != CHAMP {
            return Err(ParseError::Foreign);
        }
        let mut fields = Reader(&datagram.payload);
        let [kind, count, high, low] = fields.array()?;
        let number = u16::from_be_bytes([high, low]);
        let message = match kind {
            DATA => {
                let previous_hop = fields.node()?;
                datagram.payload = datagram.payload.slice_ref(fields.0);
                datagram.protocol = high;
                let hops = count;
                return Ok((previous_hop, Self::Data { datagram, hops }));
            }
            REQUEST => Message::Request {
                query: parse_query(number, &mut fields)?,
                forward_count: count,
                ttl: datagram.ttl,
            },
            REPLY => Message::Reply {
                query: parse_query(number, &mut fields)?,
                hops: count,
                accepted_by: parse_upstream(fields)?,
            },
            ERROR => {
                let losses = (0..count).map(|_| parse_loss(&mut fields));
                Message::Error(losses.collect::<Result<_, _>>()?)
            }
            _ => return Err(ParseError::Foreign),
        };
        Ok((datagram.source, Self::Message(message)))
    }
}

pub(crate) fn is_message(datagram: &Datagram) -> bool {
    datagram.protocol == CHAMP && datagram.payload.first() != Some(&DATA)
}

fn parse_query(number: u16, fields: &mut Reader) -> Result<Query, ParseError> {
    Ok(Query {
        source: fields.node()?,
        target: fields.node()?,
        number,
    })
}

fn parse_upstream(mut fields: Reader) -> Result<Upstream, ParseError> {
    let mut nodes = Upstream::new();
    while !fields.is_empty() {
        nodes.push(fields.node()?);
    }
    match nodes.len() {
        1..=MAX_UPSTREAM => Ok(nodes),
        _ => Err(ParseError::Invalid("a reply must be for 1 to 8 nodes")),
    }
}

fn parse_loss(fields: &mut Reader) -> Result<Loss, ParseError> {
    let (source, destination, previous_hop) = (fields.node()?, fields.node()?, fields.node()?);
    let (ident, _reserved) = (fields.u16()?, fields.u16()?);
    Ok(Loss {
        packet: PacketId { source, ident },
        destination,
        previous_hop,
    })
}

/// A data packet as node `sender` passes it on, `hops` from its destination.
pub(super) fn emit_data(datagram: &Datagram, sender: NodeId, hops: u8) -> Bytes {
    datagram.emit_with(CHAMP, |out| {
        out.extend([DATA, hops, datagram.protocol, 0]);
        put_node(out, sender);
    })
}

impl Message {
    pub(super) fn kind(&self) -> Kind {
        match self {
            Self::Request { .. } => Kind::Request,
            Self::Reply { .. } => Kind::Reply,
            Self::Error(_) => Kind::Error,
        }
    }

    /// What follows the IP header.
    pub(super) fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Request {
                query,
                forward_count,
                ..
            } => put_query(out, [REQUEST, *forward_count], query),
            Self::Reply {
                query,
                hops,
                accepted_by,
            } => {
                put_query(out, [REPLY, *hops], query);
                accepted_by.iter().for_each(|&node| put_node(out, node));
            }
            Self::Error(losses) => {
                out.extend([ERROR, losses.len() as u8, 0, 0]);
                for loss in losses {
                    put_node(out, loss.packet.source);
                    put_node(out, loss.destination);
                    put_node(out, loss.previous_hop);
                    out.extend(loss.packet.ident.to_be_bytes());
                    out.extend([0, 0]);
                }
            }
        }
    }
}

fn put_query(out: &mut Vec<u8>, head: [u8; 2], query: &Query) {
    out.extend(head);
    out.extend(query.number.to_be_bytes());
    put_node(out, query.source);
    put_node(out, query.target);
}
