//! The SUN FSK PPDU: preamble, SFD, PHY header (PHR), whitening and FCS.
//!
//! Words here hold bits in the order of the air, the first as the most significant.

use crc::{CRC_16_KERMIT, Crc};

use super::fec;

pub(super) const PREAMBLE_OCTET: u8 = 0x55;
pub(super) const SFD_OCTETS: usize = 2;
const PHR_OCTETS: usize = 2;
pub(super) const MAX_PSDU_OCTETS: usize = 2047;
/// The most that is whitened: the code of the longest PSDU and its tail.
const MAX_WHITENED_OCTETS: usize = 2 * (MAX_PSDU_OCTETS + 1);

/// How all that follows the SFD, a frame's body, is protected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Coding {
    None,
    Convolutional,
}

impl Coding {
    /// The start-of-frame delimiter.
    pub(super) const fn sfd(self) -> u16 {
        match self {
            Self::None => 0x904E,
            Self::Convolutional => 0x6F4E,
        }
    }

    /// The shortest preamble and the SFD: the 48 bits that every frame has.
    pub(super) fn sync(self) -> u64 {
        0x5555_5555 << 16 | u64::from(self.sfd())
    }

    /// Bits of data in a symbol.
    pub(super) fn rate(self) -> f64 {
        match self {
            Self::None => 1.0,
            Self::Convolutional => 0.5,
        }
    }

    pub(super) fn body_octets(self, psdu_octets: usize) -> usize {
        match self {
            Self::None => PHR_OCTETS + psdu_octets,
            Self::Convolutional => fec::coded_octets(PHR_OCTETS + psdu_octets),
        }
    }

    /// How much of a body [`Self::header`] needs. A coded bit also shows in those after it.
    pub(super) fn header_octets(self) -> usize {
        match self {
            Self::None => PHR_OCTETS,
            Self::Convolutional => 2 * fec::BLOCK_OCTETS,
        }
    }

    /// Reads the header from the start of a body.
    pub(super) fn header(self, body: &[u8]) -> Option<Header> {
        let phr = |data: &[u8]| data.first_chunk().map(|phr| u16::from_be_bytes(*phr));
        if self == Self::None {
            return Header::parse(phr(body)?);
        }
        // The flag comes early enough to be read from the one block that is never whitened.
        let first_block = fec::decode(body.get(..fec::BLOCK_OCTETS)?);
        let whitened = phr(&first_block)? & Header::WHITENED != 0;
        Header::parse(phr(&self.decode(body.to_vec(), whitened))?)
    }

    /// The PSDU in a whole body.
    pub(super) fn psdu(self, header: Header, body: Vec<u8>) -> Vec<u8> {
        let mut psdu = self.decode(body, header.whitened);
        psdu.drain(..PHR_OCTETS);
        psdu.truncate(header.psdu_octets);
        psdu.iter_mut()
            .for_each(|octet| *octet = octet.reverse_bits());
        psdu
    }

    /// Replaces `air` with the octets of a whole PPDU.
    pub(super) fn assemble(
        self,
        preamble_octets: usize,
        header: Header,
        psdu: &[u8],
        air: &mut Vec<u8>,
    ) {
        air.clear();
        air.resize(preamble_octets, PREAMBLE_OCTET);
        air.extend(self.sfd().to_be_bytes());
        let start = air.len();
        air.extend(header.emit().to_be_bytes());
        air.extend(psdu.iter().map(|octet| octet.reverse_bits()));
        if self == Self::Convolutional {
            let data = air.split_off(start);
            air.extend(fec::encode(&data));
        }
        if header.whitened {
            self.whiten(&mut air[start..]);
        }
    }

    fn decode(self, mut body: Vec<u8>, whitened: bool) -> Vec<u8> {
        if whitened {
            self.whiten(&mut body);
        }
        match self {
            Self::None => body,
            Self::Convolutional => fec::decode(&body),
        }
    }

    /// Whitens all of a body but its PHR, or undoes that.
    fn whiten(self, body: &mut [u8]) {
        let phr_octets = match self {
            Self::None => PHR_OCTETS,
            Self::Convolutional => fec::BLOCK_OCTETS,
        };
        for (octet, noise) in body[phr_octets..].iter_mut().zip(&PN9) {
            *octet ^= noise;
        }
    }
}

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
    fn parse(phr: u16) -> Option<Self> {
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

    fn emit(self) -> u16 {
        let flag = |set: bool, bit: u16| if set { bit } else { 0 };
        flag(self.fcs == Fcs::Crc16, Self::SHORT_FCS)
            | flag(self.whitened, Self::WHITENED)
            | self.psdu_octets as u16
    }
}

/// The whitening sequence, as octets on the air.
static PN9: [u8; MAX_WHITENED_OCTETS] = {
    let mut octets = [0; MAX_WHITENED_OCTETS];
    let mut state = 0x1FF_u16;
    let mut n = 0;
    while n < 8 * MAX_WHITENED_OCTETS {
        let bit = ((state >> 8) ^ (state >> 3)) & 1;
        state = (state << 1) | bit;
        octets[n / 8] |= (bit as u8) << (7 - n % 8);
        n += 1;
    }
    octets
};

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
            Coding::None.assemble(1, header, &psdu, &mut air);
            let hex: String = air.iter().map(|octet| format!("{octet:02X}")).collect();
            assert_eq!(hex, format!("55904E{expected}"));

            assert_eq!(Coding::None.header(&air[3..]), Some(header));
            assert_eq!(Coding::None.psdu(header, air[3..].to_vec()), psdu);
            assert!(fcs.matches(&psdu));
            psdu[0] ^= 1;
            assert!(!fcs.matches(&psdu));
        }
    }

    #[test]
    fn the_standards_coded_example_matches_in_both_directions() {
        let psdu = [0x02, 0x00, 0x6a, 0xba, 0x94, 0x5f, 0x14];
        let header = Header::parse(0x0007).unwrap();
        let (coding, mut air) = (Coding::Convolutional, Vec::new());
        coding.assemble(1, header, &psdu, &mut air);
        let expected = "556F4EBF7F3FFFFCFDFCF237AABCB75E13A45DB2F0B43C";
        assert_eq!(const_hex::encode_upper(&air), expected);
        assert_eq!(
            coding.header(&air[3..][..coding.header_octets()]),
            Some(header)
        );
        assert_eq!(coding.psdu(header, air[3..].to_vec()), psdu);
    }

    #[test]
    fn mode_switches_and_lengths_below_the_fcs_are_refused() {
        for phr in [0x8806, 0x0000, 0x0803, 0x1001] {
            assert_eq!(Header::parse(phr), None, "{phr:04x}");
        }
    }
}
