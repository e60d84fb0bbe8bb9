//! The SUN FSK PPDU: preamble, SFD, PHY header (PHR), whitening and FCS.
//!
//! Words here hold bits in the order of the air, the first as the most significant.

use crc::{CRC_16_KERMIT, Crc};

pub(super) const PREAMBLE_OCTET: u8 = 0x55;
/// Start-of-frame delimiter of an uncoded frame.
pub(super) const SFD: u16 = 0x904E;
/// The shortest preamble and the SFD: the 48 bits that every frame has.
pub(super) const SYNC: u64 = 0x5555_5555 << 16 | SFD as u64;
/// The SFD and the PHR.
pub(super) const HEADER_OCTETS: usize = 4;
pub(super) const MAX_PSDU_OCTETS: usize = 2047;

/// The frame check sequence that ends a PSDU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fcs {
    /// Two octets: CRC-16/KERMIT.
    Crc16,
    /// Four octets: the CRC-32 of Ethernet and 802.11.
    #[default]
    Crc32,
}

impl Fcs {
    /// Appends to `frame` its FCS, which makes it a PSDU.
    pub fn append(self, frame: &mut Vec<u8>) {
        let fcs = self.checksum(frame).to_le_bytes();
        frame.extend(&fcs[..self.octets()]);
    }

    pub(super) fn octets(self) -> usize {
        match self {
            Self::Crc16 => 2,
            Self::Crc32 => 4,
        }
    }

    /// Whether `psdu`, which is no shorter than an FCS, ends with the right one.
    pub(super) fn matches(self, psdu: &[u8]) -> bool {
        let (body, fcs) = psdu.split_at(psdu.len() - self.octets());
        self.checksum(body).to_le_bytes().starts_with(fcs)
    }

    fn checksum(self, body: &[u8]) -> u32 {
        static KERMIT: Crc<u16> = Crc::<u16>::new(&CRC_16_KERMIT);
        match self {
            Self::Crc16 => KERMIT.checksum(body).into(),
            Self::Crc32 => {
                let mut crc = crc32fast::Hasher::new();
                crc.update(body);
                // The standard pads a body of under four octets, for this sum only.
                crc.update(&[0; 4][body.len().min(4)..]);
                crc.finalize()
            }
        }
    }
}

/// What a PHR announces.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) fcs: Fcs,
    pub(super) whitened: bool,
    pub(super) psdu_octets: usize,
}

impl Header {
    const MODE_SWITCH: u16 = 0x8000;
    const SHORT_FCS: u16 = 0x1000;
    const WHITENED: u16 = 0x0800;
    const LENGTH: u16 = 0x07FF;

    /// `None` for a mode switch, and for a length with no room for the FCS. The two reserved
    /// bits are ignored.
    pub(super) fn parse(phr: u16) -> Option<Self> {
        let header = Self {
            fcs: match phr & Self::SHORT_FCS {
                0 => Fcs::Crc32,
                _ => Fcs::Crc16,
            },
            whitened: phr & Self::WHITENED != 0,
            psdu_octets: usize::from(phr & Self::LENGTH),
        };
        (phr & Self::MODE_SWITCH == 0 && header.psdu_octets >= header.fcs.octets())
            .then_some(header)
    }

    pub(super) fn emit(self) -> u16 {
        let flag = |set: bool, bit: u16| if set { bit } else { 0 };
        flag(self.fcs == Fcs::Crc16, Self::SHORT_FCS)
            | flag(self.whitened, Self::WHITENED)
            | self.psdu_octets as u16
    }

    /// Turns a PSDU into its octets on the air, or those back into the PSDU.
    pub(super) fn recode(self, octets: &mut [u8], direction: Direction) {
        for (octet, &noise) in octets.iter_mut().zip(&PN9) {
            let noise = if self.whitened { noise } else { 0 };
            *octet = match direction {
                Direction::ToAir => (*octet ^ noise).reverse_bits(),
                Direction::FromAir => octet.reverse_bits() ^ noise,
            };
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Direction {
    ToAir,
    FromAir,
}

/// The whitening sequence, as octets to add to a PSDU.
static PN9: [u8; MAX_PSDU_OCTETS] = {
    let mut octets = [0; MAX_PSDU_OCTETS];
    let mut state = 0x1FF_u16;
    let mut n = 0;
    while n < 8 * MAX_PSDU_OCTETS {
        let bit = ((state >> 8) ^ (state >> 3)) & 1;
        state = (state << 1) | bit;
        octets[n / 8] |= (bit as u8) << (n % 8);
        n += 1;
    }
    octets
};

/// Replaces `air` with the octets of a whole PPDU.
pub(super) fn assemble(preamble_octets: usize, header: Header, psdu: &[u8], air: &mut Vec<u8>) {
    air.clear();
    air.resize(preamble_octets, PREAMBLE_OCTET);
    air.extend(SFD.to_be_bytes());
    air.extend(header.emit().to_be_bytes());
    air.extend(psdu);
    header.recode(
        &mut air[preamble_octets + HEADER_OCTETS..],
        Direction::ToAir,
    );
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Three examples from the standard, and two frames from a Silicon Labs radio.
    #[test]
    fn published_frames_match_in_both_directions() {
        let examples: [(&[u8], _, _, &str); 5] = [
            (&[2, 0, 0x6a], Fcs::Crc32, false, "00074000565D29FA28"),
            (&[2, 0, 0x6a], Fcs::Crc32, true, "08074F70E5326A6260"),
            (&[2, 0, 0x6a], Fcs::Crc16, false, "1005400056279E"),
            (&[0x11, 0x22], Fcs::Crc32, true, "08068734A5D157D7"),
            (
                b"\x11\x22\x33\x44",
                Fcs::Crc32,
                true,
                "080887347F4DC8210740",
            ),
        ];
        for (body, fcs, whitened, expected) in examples {
            let mut psdu = body.to_vec();
            fcs.append(&mut psdu);
            let header = Header {
                fcs,
                whitened,
                psdu_octets: psdu.len(),
            };
            let mut air = Vec::new();
            assemble(1, header, &psdu, &mut air);
            let hex: String = air.iter().map(|octet| format!("{octet:02X}")).collect();
            assert_eq!(hex, format!("55904E{expected}"));

            let phr = u16::from_be_bytes([air[3], air[4]]);
            assert_eq!(Header::parse(phr), Some(header));
            header.recode(&mut air[5..], Direction::FromAir);
            assert_eq!(air[5..], psdu);
            assert!(fcs.matches(&psdu));
            psdu[0] ^= 1;
            assert!(!fcs.matches(&psdu));
        }
    }

    #[test]
    fn mode_switches_and_lengths_below_the_fcs_are_refused() {
        for phr in [0x8806, 0x0000, 0x0803, 0x1001] {
            assert_eq!(Header::parse(phr), None, "{phr:04x}");
        }
    }
}
