//! Each radio in a process of its own. A driver may abort or hang, as UHD does when a B200 is
//! unplugged, and then takes only that process with it.
//!
//! The process's standard input is a socket, which carries requests to it and samples from it. Its
//! standard output carries its status, and its standard error what the driver prints.

mod child;
mod server;
mod supervisor;
mod wire;

pub(super) use self::server::serve;
pub(super) use self::supervisor::open;

use self::child::Child;
use self::wire::{Request, Status};
use super::{Device, Error, Launch, worker};

/// What drivers print when they pass a device over, and what that means.
const HINTS: [(&str, &str); 3] = [
    (
        "uhd_images_downloader",
        "a USRP is plugged in, but UHD lacks its firmware: install uhd-host, and run \
         `sudo uhd_images_downloader`",
    ),
    ("insufficient permissions", NO_PERMISSION),
    ("LIBUSB_ERROR_ACCESS", NO_PERMISSION),
];

const NO_PERMISSION: &str = "a radio is plugged in, but you have no permission to use it: install \
    its udev rules (in uhd-host for a USRP), and plug it in again";

/// A search that finds nothing fails if the driver has printed why.
pub(super) fn search(launch: Launch, args: &str) -> Result<Vec<Device>, Error> {
    let mut child = Child::start(launch(), &Request::Search(args.into()), true)?;
    let Status::Found(found) = child.answer(|| !worker::is_shut_down())? else {
        return Err(Error::Device("the radio's process is out of step".into()));
    };
    let printed = child.end();
    match HINTS.iter().find(|(sign, _)| printed.contains(sign)) {
        Some(&(_, hint)) if found.is_empty() => Err(Error::Device(hint.into())),
        _ => Ok(found),
    }
}
