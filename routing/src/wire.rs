//! Reading and writing the fields that every protocol's packets share.

use crate::NodeId;
use crate::ip::{address, node};

/// Why octets from the air are not a packet that a router can use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ParseError {
    /// It ends before its headers say that it should.
    #[error("the packet is cut short")]
    Truncated,
    /// The IP or UDP checksum is wrong.
    #[error("bad checksum")]
    Checksum,
    /// An address belongs to no node number.
    #[error("an address is outside the network")]
    Address,
    /// It is of another protocol or version.
    #[error("the packet is of another protocol")]
    Foreign,
    /// Its fields contradict each other, as the text says.
    #[error("{0}")]
    Invalid(&'static str),
}

/// Big-endian fields from a slice. No call panics, however short the slice.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn take(&mut self, octets: usize) -> Result<&'a [u8], ParseError> {
        self.0.split_off(..octets).ok_or(ParseError::Truncated)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], ParseError> {
        let (head, rest) = self.0.split_first_chunk().ok_or(ParseError::Truncated)?;
        self.0 = rest;
        Ok(*head)
    }

    pub(crate) fn u8(&mut self) -> Result<u8, ParseError> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, ParseError> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, ParseError> {
        self.array().map(u32::from_be_bytes)
    }

    /// The IP address of one node.
    pub(crate) fn node(&mut self) -> Result<NodeId, ParseError> {
        node(self.array()?).ok_or(ParseError::Address)
    }
}

pub(crate) fn put_node(out: &mut Vec<u8>, node: NodeId) {
    out.extend_from_slice(&address(node).octets());
}
