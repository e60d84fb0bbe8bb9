//! DSR's options header (RFC 4728, section 6), and its flow state header (section 7).

use bytes::Bytes;

use super::extension::Extensions;
use super::path::{Link, MAX_NODES, Path, is_route};
use crate::ip::NO_NEXT_HEADER;
use crate::wire::{Reader, put_node};
use crate::{BROADCAST, Datagram, Kind, NodeId, PacketId, ParseError};

const IP_PROTOCOL: u8 = 48;
const FLOW_STATE_FLAG: u8 = 0x80;

pub(super) const PAD_N: u8 = 0;
const ROUTE_REQUEST: u8 = 1;
const ROUTE_REPLY: u8 = 2;
const ROUTE_ERROR: u8 = 3;
const SOURCE_ROUTE: u8 = 96;
const TIMEOUT: u8 = 128;
const PAD_1: u8 = 224;

const NODE_UNREACHABLE: u8 = 1;
const DEFAULT_FLOW_UNKNOWN: u8 = 130;

/// How long a flow lasts unused.
pub(super) const FLOW_TIMEOUT_S: u16 = 60;

/// Both bits set in an unknown option's type mean that the packet must be dropped.
const DROP_IF_UNKNOWN: u8 = 0x60;

pub(super) const MAX_SALVAGES: u8 = 15;

/// An error about a packet that carried errors repeats them, up to this many in all.
pub(super) const MAX_ERRORS: usize = 3;

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Request {
    pub(super) id: u16,
    pub(super) target: NodeId,
    /// From the initiator to the last node that passed the request on.
    pub(super) path: Path,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct RouteError {
    pub(super) link: Link,
    /// The node that it was written for.
    pub(super) destination: NodeId,
    /// The failed packet's count.
    pub(super) salvages: u8,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct SourceRoute {
    /// From the source, or the last node that salvaged the packet, to the destination. Empty in
    /// a broadcast.
    pub(super) path: Path,
    /// The index in `path` of this hop's receiver.
    pub(super) next: usize,
    pub(super) salvages: u8,
}

/// Both are from the view of this hop's sender.
impl SourceRoute {
    /// The nodes before it.
    pub(super) fn upstream(&self) -> &[NodeId] {
        &self.path[..self.next.saturating_sub(1).min(self.path.len())]
    }

    /// Itself, and the nodes after it.
    pub(super) fn ahead(&self) -> &[NodeId] {
        &self.path[self.upstream().len()..]
    }
}

/// How a packet stands to flow state.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum FlowMark {
    None,
    /// It carries its route, for the relays to keep as the flow with this number.
    Advert(u16),
    /// It is sent with no header, since the relays know its route.
    Bare,
}

/// An IP packet with its DSR options read. One without a DSR header has a route of one hop.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Packet {
    /// As it would be without the DSR header.
    pub(super) ip: Datagram,
    pub(super) route: SourceRoute,
    pub(super) request: Option<Request>,
    /// From the node that asked to its target.
    pub(super) reply: Option<Path>,
    pub(super) errors: Vec<RouteError>,
    pub(super) flow: FlowMark,
    /// An error: its source knows no flow from its destination to this node.
    pub(super) unknown_flow: Option<NodeId>,
    pub(super) extensions: Extensions,
}

impl AsRef<Datagram> for Packet {
    fn as_ref(&self) -> &Datagram {
        &self.ip
    }
}

impl Packet {
    pub(super) fn new(ip: Datagram) -> Self {
        Self {
            ip,
            route: SourceRoute::default(),
            request: None,
            reply: None,
            errors: Vec::new(),
            flow: FlowMark::None,
            unknown_flow: None,
            extensions: Extensions::default(),
        }
    }

    /// Starts it on a new source route, at the first hop.
    pub(super) fn set_route(&mut self, path: Path, salvages: u8) {
        self.route = SourceRoute {
            path,
            next: 1,
            salvages,
        };
        self.flow = FlowMark::None;
        self.extensions.hops.clear();
    }

    /// Its name, if it carries data.
    pub(super) fn data(&self) -> Option<PacketId> {
        (self.ip.protocol != NO_NEXT_HEADER).then(|| self.ip.id())
    }

    pub(super) fn kind(&self) -> Kind {
        if self.data().is_some() {
            Kind::Data
        } else if self.request.is_some() {
            Kind::Request
        } else if self.reply.is_some() {
            Kind::Reply
        } else if !self.errors.is_empty() || self.unknown_flow.is_some() {
            Kind::Error
        } else {
            Kind::Other
        }
    }

    /// The nodes that it has come by, up to this hop's sender.
    pub(super) fn crossed(&self) -> &[NodeId] {
        match &self.request {
            Some(request) => &request.path,
            None => &self.route.path[..self.route.next.min(self.route.path.len())],
        }
    }

    pub(super) fn next_hop(&self) -> NodeId {
        self.route
            .path
            .get(self.route.next)
            .copied()
            .unwrap_or(BROADCAST)
    }

    /// Every path in the result is free of loops and fits the wire again, and `route.next` is
    /// inside a route that is not empty. No input makes this panic.
    pub(super) fn parse(octets: &Bytes) -> Result<Self, ParseError> {
        let (ip, payload) = Datagram::parse_header(octets)?;
        let mut packet = Self::new(ip);
        packet.read(octets, payload)?;
        Ok(packet)
    }

    /// Takes in the `payload` of its IP header, which lies within `octets`.
    pub(super) fn read(&mut self, octets: &Bytes, payload: &[u8]) -> Result<(), ParseError> {
        let mut rest = Reader(payload);
        if self.ip.protocol == IP_PROTOCOL {
            let [mut next_header, mut flags] = rest.array()?;
            if flags & FLOW_STATE_FLAG != 0 && next_header == IP_PROTOCOL {
                self.flow = FlowMark::Advert(rest.u16()?);
                [next_header, flags] = rest.array()?;
            }
            if flags & FLOW_STATE_FLAG != 0 || next_header == IP_PROTOCOL {
                return Err(ParseError::Foreign);
            }
            let length = usize::from(rest.u16()?);
            self.parse_options(Reader(rest.take(length)?))?;
            self.ip.protocol = next_header;
        }
        if !rest.is_empty() {
            self.ip.payload = octets.slice_ref(rest.0);
        }
        if self.flow != FlowMark::None && (self.data().is_none() || self.route.salvages > 0) {
            return Err(ParseError::Invalid("only a source's data can be on a flow"));
        }
        if self.ip.destination == BROADCAST {
            if !self.route.path.is_empty() || self.reply.is_some() || self.data().is_some() {
                return Err(ParseError::Invalid("a broadcast carries a route or data"));
            }
        } else if self.request.is_some() && !self.is_link_test() {
            return Err(ParseError::Invalid("a request is not a broadcast"));
        } else if self.route.path.is_empty() {
            self.route.path = checked([self.ip.source, self.ip.destination][..].into())?;
            self.route.next = 1;
        }
        Ok(())
    }

    /// Whether what has been read is a lone request, for the neighbour that it is sent to.
    fn is_link_test(&self) -> bool {
        let is_direct = |it: &Request| it.target == self.ip.destination && it.path.len() == 1;
        self.request.as_ref().is_some_and(is_direct)
            && self.route.path.is_empty()
            && self.reply.is_none()
            && self.data().is_none()
    }

    fn parse_options(&mut self, mut options: Reader<'_>) -> Result<(), ParseError> {
        while !options.is_empty() {
            let option = options.u8()?;
            if option == PAD_1 {
                continue;
            }
            let length = options.u8()?;
            let mut body = Reader(options.take(length.into())?);
            match option {
                ROUTE_REQUEST => {
                    let (id, target) = (body.u16()?, body.node()?);
                    let path = read_path(&[self.ip.source], body)?;
                    if path.len() > 1 && !is_route(&path) {
                        return Err(LOOP);
                    }
                    self.request = Some(Request { id, target, path });
                }
                ROUTE_REPLY => {
                    body.u8()?;
                    self.reply = Some(checked(read_path(&[self.ip.destination], body)?)?);
                }
                ROUTE_ERROR => self.parse_error(body)?,
                SOURCE_ROUTE => self.parse_source_route(body)?,
                _ if option & DROP_IF_UNKNOWN == DROP_IF_UNKNOWN => {
                    return Err(ParseError::Foreign);
                }
                _ => self.extensions.parse(option, body)?,
            }
        }
        Ok(())
    }

    fn parse_error(&mut self, mut body: Reader<'_>) -> Result<(), ParseError> {
        let [error_type, salvages] = body.array()?;
        if error_type == NODE_UNREACHABLE && self.errors.len() < MAX_ERRORS {
            let (from, destination, to) = (body.node()?, body.node()?, body.node()?);
            self.errors.push(RouteError {
                link: Link { from, to },
                destination,
                salvages: salvages & 0x0f,
            });
        } else if error_type == DEFAULT_FLOW_UNKNOWN {
            let _source_and_destination: [u8; 8] = body.array()?;
            self.unknown_flow = Some(body.node()?);
        }
        Ok(())
    }

    fn parse_source_route(&mut self, mut body: Reader<'_>) -> Result<(), ParseError> {
        let control = body.u16()?;
        let (salvages, segments_left) = ((control >> 6) as u8 & 0x0f, usize::from(control & 0x3f));
        // A node that salvages lists itself first, and the source is no longer on the route.
        let head = if salvages == 0 {
            &[self.ip.source][..]
        } else {
            &[]
        };
        let mut path = read_path(head, body)?;
        path.push(self.ip.destination);
        if segments_left + 2 > path.len() {
            return Err(ParseError::Invalid(
                "more segments are left than the route has",
            ));
        }
        let next = path.len() - 1 - segments_left;
        self.route = SourceRoute {
            path: checked(path)?,
            next,
            salvages,
        };
        Ok(())
    }

    pub(super) fn emit(&self) -> Bytes {
        let listed = self.listed();
        let has_options = match self.flow {
            FlowMark::None => {
                !listed.is_empty() || self.kind() != Kind::Data || !self.errors.is_empty()
            }
            FlowMark::Advert(_) => true,
            FlowMark::Bare => false,
        };
        if !has_options {
            return self.ip.emit();
        }
        self.ip.emit_with(IP_PROTOCOL, |out| {
            if let FlowMark::Advert(id) = self.flow {
                out.extend([IP_PROTOCOL, FLOW_STATE_FLAG | self.route.next as u8]);
                out.extend(id.to_be_bytes());
            }
            out.extend([self.ip.protocol, 0, 0, 0]);
            let start = out.len();
            self.emit_options(out);
            // The RFC aligns whatever header follows to four octets.
            match (out.len() - start) % 4 {
                _ if self.data().is_none() => {}
                0 => {}
                3 => out.push(PAD_1),
                over => put_option(out, PAD_N, |out| out.resize(out.len() + 2 - over, 0)),
            }
            let length = (out.len() - start) as u16;
            out[start - 2..start].copy_from_slice(&length.to_be_bytes());
        })
    }

    /// The nodes of the source route that the IP header does not name.
    fn listed(&self) -> &[NodeId] {
        let SourceRoute { path, salvages, .. } = &self.route;
        let first = usize::from(*salvages == 0);
        path.get(first..path.len().saturating_sub(1))
            .unwrap_or_default()
    }

    fn emit_options(&self, out: &mut Vec<u8>) {
        if let Some(request) = &self.request {
            put_option(out, ROUTE_REQUEST, |out| {
                out.extend(request.id.to_be_bytes());
                put_node(out, request.target);
                put_nodes(out, &request.path[1..]);
            });
        }
        if let Some(route) = &self.reply {
            put_option(out, ROUTE_REPLY, |out| {
                out.push(0);
                put_nodes(out, &route[1..]);
            });
        }
        for error in &self.errors {
            put_option(out, ROUTE_ERROR, |out| {
                out.extend([NODE_UNREACHABLE, error.salvages]);
                put_nodes(out, &[error.link.from, error.destination, error.link.to]);
            });
        }
        if let Some(destination) = self.unknown_flow {
            put_option(out, ROUTE_ERROR, |out| {
                out.extend([DEFAULT_FLOW_UNKNOWN, 0]);
                put_nodes(out, &[self.ip.source, self.ip.destination, destination]);
            });
        }
        if self.flow != FlowMark::None {
            put_option(out, TIMEOUT, |out| out.extend(FLOW_TIMEOUT_S.to_be_bytes()));
        }
        self.extensions.emit(out);
        if !self.listed().is_empty() {
            let SourceRoute {
                path,
                next,
                salvages,
            } = &self.route;
            put_option(out, SOURCE_ROUTE, |out| {
                let segments_left = (path.len() - 1 - next) as u16;
                out.extend((u16::from(*salvages) << 6 | segments_left).to_be_bytes());
                put_nodes(out, self.listed());
            });
        }
    }
}

pub(super) fn has_header(ip: &Datagram) -> bool {
    ip.protocol == IP_PROTOCOL
}

pub(crate) fn is_message(protocol: u8, payload: &[u8]) -> bool {
    protocol == IP_PROTOCOL && payload.first() == Some(&NO_NEXT_HEADER)
}

const LOOP: ParseError = ParseError::Invalid("a route has a loop or an impossible length");

pub(super) fn checked(path: Path) -> Result<Path, ParseError> {
    if is_route(&path) { Ok(path) } else { Err(LOOP) }
}

fn read_path(head: &[NodeId], mut addresses: Reader<'_>) -> Result<Path, ParseError> {
    let mut path = Path::from_slice(head);
    while !addresses.is_empty() && path.len() <= MAX_NODES {
        path.push(addresses.node()?);
    }
    Ok(path)
}

fn put_nodes(out: &mut Vec<u8>, nodes: &[NodeId]) {
    nodes.iter().for_each(|&node| put_node(out, node));
}

pub(super) fn put_option(out: &mut Vec<u8>, option: u8, body: impl FnOnce(&mut Vec<u8>)) {
    out.extend([option, 0]);
    let start = out.len();
    body(out);
    debug_assert!(out.len() - start <= 255);
    out[start - 1] = (out.len() - start) as u8;
}
