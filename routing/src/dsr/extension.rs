//! Our own DSR options. Their types tell a node that does not know them to skip them. They name
//! nodes by number, in two octets.
//!
//! Wireshark takes an unknown option to be empty, and reads its body as further options. So a body
//! begins with two octets that look like the header of a PadN option around the rest.

use smallvec::SmallVec;

use super::path::{MAX_NODES, Path};
use super::wire::{PAD_N, checked, put_option};
use crate::wire::Reader;
use crate::{NodeId, PacketId, ParseError};

const REFERENCE_LIST: u8 = 16;
const LOST_PACKETS: u8 = 17;
const CONFIRM: u8 = 18;
const ROUTE_OK: u8 = 19;
const LINK_BROKEN: u8 = 20;
const HOST_NEEDS_RECOVERY: u8 = 21;
const NEIGHBOR: u8 = 22;
const LINK_MARGINS: u8 = 23;
const LINK_REPORT: u8 = 24;
const REJOIN: u8 = 25;
const THOROUGH: u8 = 26;

// What fits in one option.
const MAX_NOTIFIED: usize = 126;
const MAX_LOST: usize = 63;

/// In one packet.
pub(super) const MAX_NOTICES: usize = 12;

/// A message of stale marking, between neighbours. Its route starts at the node that is asked.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Notice {
    Confirm(Path),
    RouteOk(Path),
    /// The sender can no longer reach this node.
    LinkBroken(NodeId),
    HostNeedsRecovery,
    Neighbor,
}

/// What a node knows of the links along a route.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct LinkReport {
    pub(super) path: Path,
    /// For each link, its margin and the age of that reading, both in quarters.
    pub(super) readings: SmallVec<[[u8; 2]; 16]>,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Extensions {
    /// On a cache update: nodes that are being told already. On a request: nodes that an answer
    /// must avoid.
    pub(super) notified: Vec<NodeId>,
    /// On an error: packets that an upstream node should send again.
    pub(super) lost: Vec<PacketId>,
    pub(super) notices: Vec<Notice>,
    /// The margins of the links that the packet has crossed, in quarters of a decibel. The last
    /// is that of the link into this hop's sender.
    pub(super) margins: SmallVec<[u8; 16]>,
    pub(super) link_report: Option<Box<LinkReport>>,
    /// On a request: the rest of a route, which a detour may rejoin at any node.
    pub(super) rejoin: Vec<NodeId>,
    /// On a request: an earlier flood failed, so no node should hold this one back.
    pub(super) thorough: bool,
}

impl Extensions {
    /// Whether it would mean nothing to any other node, so that the packet is not worth salvaging.
    pub(super) fn is_for_next_hop_only(&self) -> bool {
        !self.notices.is_empty()
    }

    /// Options of other types are skipped.
    pub(super) fn parse(&mut self, option: u8, mut body: Reader<'_>) -> Result<(), ParseError> {
        if (REFERENCE_LIST..=THOROUGH).contains(&option) && !body.is_empty() {
            let _padding: [u8; 2] = body.array()?;
        }
        let notice = match option {
            CONFIRM => Notice::Confirm(read_part(body)?),
            ROUTE_OK => Notice::RouteOk(read_part(body)?),
            LINK_BROKEN => Notice::LinkBroken(number(&mut body)?),
            HOST_NEEDS_RECOVERY => Notice::HostNeedsRecovery,
            NEIGHBOR => Notice::Neighbor,
            _ => return self.parse_field(option, body),
        };
        if self.notices.len() < MAX_NOTICES {
            self.notices.push(notice);
        }
        Ok(())
    }

    fn parse_field(&mut self, option: u8, mut body: Reader<'_>) -> Result<(), ParseError> {
        match option {
            REFERENCE_LIST => self.notified = read_all(body, number)?,
            LOST_PACKETS => {
                self.lost = read_all(body, |body| {
                    Ok(PacketId {
                        source: number(body)?,
                        ident: body.u16()?,
                    })
                })?;
            }
            LINK_MARGINS => {
                self.margins = SmallVec::from_slice(&body.0[..body.0.len().min(MAX_NODES)])
            }
            LINK_REPORT => {
                let (mut path, mut readings) =
                    (Path::from_slice(&[number(&mut body)?]), SmallVec::new());
                while !body.is_empty() {
                    readings.push(body.array()?);
                    path.push(number(&mut body)?);
                }
                self.link_report = Some(Box::new(LinkReport {
                    path: checked(path)?,
                    readings,
                }));
            }
            REJOIN => self.rejoin = read_part(body)?.to_vec(),
            THOROUGH => self.thorough = true,
            _ => {}
        }
        Ok(())
    }

    /// Lists that are too long for their option are cut short.
    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        if !self.notified.is_empty() {
            put_numbers(
                out,
                REFERENCE_LIST,
                &self.notified[..self.notified.len().min(MAX_NOTIFIED)],
            );
        }
        if !self.lost.is_empty() {
            let words: Vec<_> = self
                .lost
                .iter()
                .take(MAX_LOST)
                .flat_map(|id| [id.source, id.ident])
                .collect();
            put_numbers(out, LOST_PACKETS, &words);
        }
        for notice in &self.notices {
            match notice {
                Notice::Confirm(route) => put_numbers(out, CONFIRM, route),
                Notice::RouteOk(route) => put_numbers(out, ROUTE_OK, route),
                Notice::LinkBroken(node) => put_numbers(out, LINK_BROKEN, &[*node]),
                Notice::HostNeedsRecovery => put_numbers(out, HOST_NEEDS_RECOVERY, &[]),
                Notice::Neighbor => put_numbers(out, NEIGHBOR, &[]),
            }
        }
        if !self.margins.is_empty() {
            put_padded(out, LINK_MARGINS, |out| {
                out.extend_from_slice(&self.margins)
            });
        }
        if let Some(link_report) = &self.link_report {
            put_padded(out, LINK_REPORT, |out| {
                out.extend(link_report.path[0].to_be_bytes());
                for (reading, node) in link_report.readings.iter().zip(&link_report.path[1..]) {
                    out.extend(reading.iter().chain(&node.to_be_bytes()));
                }
            });
        }
        if !self.rejoin.is_empty() {
            put_numbers(out, REJOIN, &self.rejoin);
        }
        if self.thorough {
            put_numbers(out, THOROUGH, &[]);
        }
    }
}

fn number(body: &mut Reader<'_>) -> Result<NodeId, ParseError> {
    Some(body.u16()?)
        .filter(|&node| node != crate::BROADCAST)
        .ok_or(ParseError::Address)
}

fn read_all<T>(
    mut body: Reader<'_>,
    read: impl Fn(&mut Reader<'_>) -> Result<T, ParseError>,
) -> Result<Vec<T>, ParseError> {
    std::iter::from_fn(|| (!body.is_empty()).then(|| read(&mut body))).collect()
}

/// The end of a route, which may be a single node.
fn read_part(body: Reader<'_>) -> Result<Path, ParseError> {
    let path = Path::from_vec(read_all(body, number)?);
    if path.len() == 1 {
        Ok(path)
    } else {
        checked(path)
    }
}

fn put_numbers(out: &mut Vec<u8>, option: u8, numbers: &[u16]) {
    if numbers.is_empty() {
        return put_option(out, option, |_| {});
    }
    put_padded(out, option, |out| {
        out.extend(numbers.iter().flat_map(|number| number.to_be_bytes()))
    });
}

fn put_padded(out: &mut Vec<u8>, option: u8, body: impl FnOnce(&mut Vec<u8>)) {
    put_option(out, option, |out| put_option(out, PAD_N, body));
}
