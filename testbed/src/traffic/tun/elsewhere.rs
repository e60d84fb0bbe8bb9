//! Where there are no TUN devices.

use std::io;
use std::net::Ipv4Addr;

use crate::scenario::tun::Tun;

pub(super) enum Device {}

pub(super) fn open(_: &Tun, _: Ipv4Addr, _: u8) -> Result<Device, String> {
    Err("TUN interfaces need Linux".into())
}

impl Device {
    pub(super) fn recv(&self, _: &mut [u8]) -> io::Result<usize> {
        match *self {}
    }

    pub(super) fn send(&self, _: &[u8]) -> io::Result<usize> {
        match *self {}
    }
}
