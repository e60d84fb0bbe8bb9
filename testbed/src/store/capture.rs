//! Frames as pcapng, with the radio's measurements in the header that Wireshark expects.

use std::io::{self, Write};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcapng::blocks::enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption};
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption, InterfaceTsResolution,
};
use pcap_file::pcapng::blocks::opt_common::CommonOption;
use pcap_file::pcapng::{PcapNgWriteError, PcapNgWriter};

/// What the frames of a capture are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinkType {
    /// IEEE 802.11 frames, behind a radiotap header.
    Radiotap,
    /// IEEE 802.15.4 frames, behind a TAP header.
    Ieee802154Tap,
}

/// Which way a frame passed the node that captured it.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Direction {
    Received = 1,
    Sent = 2,
}

/// One frame to record.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Packet<'a> {
    /// When the frame began, from the capture's origin.
    pub time: Duration,
    /// The frame, FCS included.
    pub psdu: &'a [u8],
    /// Bit rate on the air.
    pub rate_mbps: f64,
    /// Length of the FCS: 4, or for 802.15.4 also 2.
    pub fcs_octets: usize,
    /// Whether the FCS matched.
    pub fcs_ok: bool,
    /// Signal power, if the frame was received. Both headers call it dBm; from a radio that is
    /// not calibrated it is dBFS.
    pub rssi_db: Option<f32>,
    pub(crate) noise_db: Option<f32>,
    pub(crate) direction: Option<Direction>,
}

impl<'a> Packet<'a> {
    /// A frame with a good 4-octet FCS, and no measurements.
    pub fn new(time: Duration, psdu: &'a [u8], rate_mbps: f64) -> Self {
        Self {
            time,
            psdu,
            rate_mbps,
            fcs_octets: 4,
            fcs_ok: true,
            rssi_db: None,
            noise_db: None,
            direction: None,
        }
    }
}

/// Writes a pcapng file with one interface. Give it a buffered sink.
pub struct Writer<W: Write> {
    pcapng: PcapNgWriter<W>,
    link: LinkType,
    data: Vec<u8>,
}

impl<W: Write> Writer<W> {
    /// Writes the file's header.
    pub fn new(sink: W, link: LinkType) -> io::Result<Self> {
        Self::named(sink, link, None)
    }

    pub(crate) fn named(sink: W, link: LinkType, name: Option<&str>) -> io::Result<Self> {
        let resolution = InterfaceDescriptionOption::IfTsResol(InterfaceTsResolution::NANO);
        let name = name.map(|name| InterfaceDescriptionOption::IfName(name.into()));
        let mut pcapng = PcapNgWriter::new(sink).map_err(io_error)?;
        let interface = InterfaceDescriptionBlock {
            linktype: match link {
                LinkType::Radiotap => DataLink::IEEE802_11_RADIOTAP,
                LinkType::Ieee802154Tap => DataLink::IEEE802_15_4_TAP,
            },
            snaplen: 0,
            options: [resolution].into_iter().chain(name).collect(),
        };
        pcapng.write_pcapng_block(interface).map_err(io_error)?;
        Ok(Self {
            pcapng,
            link,
            data: Vec::new(),
        })
    }

    /// Appends a frame.
    pub fn write(&mut self, packet: &Packet<'_>) -> io::Result<()> {
        // Both headers begin with a version of 0, a spare octet and their own length.
        self.data.clear();
        self.data.extend([0; 4]);
        let flags = packet.direction.map(|direction| direction as u32);
        let mut options = Vec::from_iter(flags.map(EnhancedPacketOption::Flags));
        match self.link {
            LinkType::Radiotap => {
                let rate = radiotap_rate(packet.rate_mbps);
                radiotap_fields(packet, rate, &mut self.data);
                if rate.is_none() {
                    let comment = format!("{} Mb/s", packet.rate_mbps).into();
                    options.push(EnhancedPacketOption::Common(CommonOption::Comment(comment)));
                }
            }
            LinkType::Ieee802154Tap => tap_fields(packet, &mut self.data),
        }
        let header_len = self.data.len() as u16;
        self.data[2..4].copy_from_slice(&header_len.to_le_bytes());
        self.data.extend(packet.psdu);
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: packet.time,
            original_len: self.data.len() as u32,
            data: self.data.as_slice().into(),
            options,
        };
        self.pcapng.write_pcapng_block(block).map_err(io_error)?;
        Ok(())
    }

    /// Flushes the sink.
    pub fn flush(&mut self) -> io::Result<()> {
        self.sink().flush()
    }

    pub(crate) fn sink(&mut self) -> &mut W {
        self.pcapng.get_mut()
    }
}

/// The rate in radiotap's one octet of 500 kb/s steps, if it fits exactly.
fn radiotap_rate(rate_mbps: f64) -> Option<u8> {
    let steps = (2.0 * rate_mbps).round();
    // Dissectors read values from 128 up as MCS indices.
    let fits = (1.0..128.0).contains(&steps) && (2.0 * rate_mbps - steps).abs() < 1e-6;
    fits.then_some(steps as u8)
}

fn radiotap_fields(packet: &Packet<'_>, rate: Option<u8>, out: &mut Vec<u8>) {
    const FLAGS: u32 = 1;
    const RATE: u32 = 2;
    const ANTENNA_SIGNAL: u32 = 5;
    const ANTENNA_NOISE: u32 = 6;
    const FLAG_FCS_AT_END: u8 = 0x10;
    const FLAG_BAD_FCS: u8 = 0x40;

    let flags = FLAG_FCS_AT_END | if packet.fcs_ok { 0 } else { FLAG_BAD_FCS };
    let level = |db: Option<f32>| db.map(|db| db.round() as i8 as u8);
    let fields = [
        (FLAGS, Some(flags)),
        (RATE, rate),
        (ANTENNA_SIGNAL, level(packet.rssi_db)),
        (ANTENNA_NOISE, level(packet.noise_db)),
    ];
    let present = fields.map(|(bit, value)| u32::from(value.is_some()) << bit);
    out.extend(present.iter().sum::<u32>().to_le_bytes());
    out.extend(fields.iter().filter_map(|(_, value)| *value));
}

fn tap_fields(packet: &Packet<'_>, out: &mut Vec<u8>) {
    const FCS_TYPE: u16 = 0;
    const RSS: u16 = 1;
    const BIT_RATE: u16 = 2;

    let mut field = |kind: u16, value: &[u8]| {
        out.extend(kind.to_le_bytes());
        out.extend((value.len() as u16).to_le_bytes());
        out.extend(value);
        out.resize(out.len().next_multiple_of(4), 0);
    };
    field(FCS_TYPE, &[if packet.fcs_octets == 2 { 1 } else { 2 }]);
    if let Some(db) = packet.rssi_db {
        field(RSS, &db.to_le_bytes());
    }
    let bits_per_second = (packet.rate_mbps * 1e6).round() as u32;
    field(BIT_RATE, &bits_per_second.to_le_bytes());
}

fn io_error(error: PcapNgWriteError) -> io::Error {
    match error {
        PcapNgWriteError::Io(error) => error,
        other => io::Error::other(other),
    }
}
