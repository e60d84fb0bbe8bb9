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
// 23 and 24 are taken: recordings have them, with levels in another form.
const REJOIN: u8 = 25;
const THOROUGH: u8 = 26;
const HOP_READINGS: u8 = 27;
const LINK_REPORT: u8 = 28;

// What fits in one option.
const MAX_NOTIFIED: usize = 126;
const MAX_LOST: usize = 63;
const MAX_REPORTED_LINKS: usize = 41;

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
    pub(super) readings: Vec<LinkReading>,
}

/// What a node knows of one link of a route.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct LinkReading {
    /// How far frames are above the failing point, along the route and against it.
    pub(super) margins_db: [Option<f32>; 2],
    /// The transmissions that a packet has needed.
    pub(super) etx: Option<f32>,
    pub(super) age_s: f32,
}

impl LinkReading {
    pub(super) const UNKNOWN: Self = Self {
        margins_db: [None; 2],
        etx: None,
        age_s: f32::INFINITY,
    };

    fn parse([ahead, back, etx, age]: [u8; 4]) -> Self {
        Self {
            margins_db: [ahead, back].map(parse_margin),
            etx: parse_etx(etx),
            age_s: f32::from(age).powi(2) / 64.0,
        }
    }

    fn emit(self) -> [u8; 4] {
        let [ahead, back] = self.margins_db.map(emit_margin);
        // Rounding up keeps a reading from growing younger as it is passed around.
        let age = (64.0 * self.age_s).sqrt().ceil() as u8;
        [ahead, back, emit_etx(self.etx), age]
    }
}

/// The margin at which a node heard a packet, and the transmissions that its link has needed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct HopReading([u8; 2]);

impl From<LinkReading> for HopReading {
    fn from(reading: LinkReading) -> Self {
        Self([emit_margin(reading.margins_db[0]), emit_etx(reading.etx)])
    }
}

impl From<HopReading> for LinkReading {
    fn from(HopReading([margin, etx]): HopReading) -> Self {
        Self::parse([margin, NO_MARGIN, etx, 0])
    }
}

/// Margins go in eighths of a decibel, from 8 dB under the failing point.
const NO_MARGIN: u8 = 0;

fn parse_margin(octet: u8) -> Option<f32> {
    (octet != NO_MARGIN).then(|| f32::from(octet) / 8.0 - 8.0)
}

fn emit_margin(margin_db: Option<f32>) -> u8 {
    margin_db.map_or(NO_MARGIN, |db| ((8.0 * (db + 8.0)).round() as u8).max(1))
}

/// Transmissions go in eighths. Less than one means that none were counted.
fn parse_etx(octet: u8) -> Option<f32> {
    (octet >= 8).then(|| f32::from(octet) / 8.0)
}

fn emit_etx(etx: Option<f32>) -> u8 {
    etx.map_or(0, |etx| (8.0 * etx).round() as u8)
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Extensions {
    /// On a cache update: nodes that are being told already. On a request: nodes that an answer
    /// must avoid.
    pub(super) notified: Vec<NodeId>,
    /// On an error: packets that an upstream node should send again.
    pub(super) lost: Vec<PacketId>,
    pub(super) notices: Vec<Notice>,
    /// For the links that the packet has crossed. The last is the link into this hop's sender.
    pub(super) hops: SmallVec<[HopReading; 12]>,
    /// The transmissions that this hop's sender has needed to reach its receiver.
    pub(super) etx: Option<f32>,
    /// The longest queue that this hop's sender knows of, from itself to the destination.
    pub(super) backlog: u8,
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
        if (REFERENCE_LIST..=LINK_REPORT).contains(&option) && !body.is_empty() {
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
            HOP_READINGS => {
                self.etx = parse_etx(body.u8()?);
                self.backlog = body.u8()?;
                let hops = body.0.as_chunks().0.iter().take(MAX_NODES);
                self.hops = hops.copied().map(HopReading).collect();
            }
            LINK_REPORT => {
                let (mut path, mut readings) =
                    (Path::from_slice(&[number(&mut body)?]), Vec::new());
                while !body.is_empty() {
                    readings.push(LinkReading::parse(body.array()?));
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
        if !self.hops.is_empty() || self.etx.is_some() || self.backlog > 0 {
            put_padded(out, HOP_READINGS, |out| {
                out.extend([emit_etx(self.etx), self.backlog]);
                out.extend(self.hops.iter().flat_map(|hop| hop.0));
            });
        }
        if let Some(link_report) = &self.link_report {
            put_padded(out, LINK_REPORT, |out| {
                out.extend(link_report.path[0].to_be_bytes());
                for (reading, node) in link_report
                    .readings
                    .iter()
                    .zip(&link_report.path[1..])
                    .take(MAX_REPORTED_LINKS)
                {
                    out.extend(reading.emit().iter().chain(&node.to_be_bytes()));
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
