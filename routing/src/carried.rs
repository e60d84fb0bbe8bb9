//! Telling data from routing messages, without a router.

use bytes::Bytes;

use crate::{Datagram, PacketId, aodv, champ, dsr};

/// The name of the data that a packet from the air carries, under any protocol of this crate.
pub fn carried_data(packet: &Bytes) -> Option<PacketId> {
    let datagram = Datagram::parse(packet).ok()?;
    let is_message = dsr::is_message(datagram.protocol, &datagram.payload)
        || champ::is_message(&datagram)
        || aodv::is_message(&datagram);
    (!is_message).then(|| datagram.id())
}
