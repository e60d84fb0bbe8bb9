//! A TUN device, in a network namespace of the user's choice.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::net::Ipv4Addr;

use nix::net::if_::if_nametoindex;
use nix::sched::{CloneFlags, setns};
use tun_rs::DeviceBuilder;
pub(super) use tun_rs::SyncDevice as Device;

use crate::scenario::tun::Tun;

/// The error is advice for the user.
pub(super) fn open(tun: &Tun, address: Ipv4Addr, prefix: u8) -> Result<Device, String> {
    // A device stays in the namespace of the thread that made it.
    let work = || {
        tun.namespace.as_deref().map_or(Ok(()), enter)?;
        create(tun, address, prefix).map_err(|error| {
            let advice = match error.kind() {
                ErrorKind::PermissionDenied => {
                    "; it needs root, or an interface made for this user"
                }
                ErrorKind::ResourceBusy => "; another program has it",
                _ => "",
            };
            format!("cannot open {}: {error}{advice}", tun.name)
        })
    };
    std::thread::scope(|scope| scope.spawn(work).join())
        .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

fn enter(namespace: &str) -> Result<(), String> {
    let entered = File::open(format!("/run/netns/{namespace}"))
        .and_then(|file| Ok(setns(file, CloneFlags::CLONE_NEWNET)?));
    entered.map_err(|error| match error.kind() {
        ErrorKind::NotFound => {
            format!("there is no network namespace {namespace}: run `ip netns add {namespace}`")
        }
        ErrorKind::PermissionDenied => format!("only root may enter the namespace {namespace}"),
        _ => format!("cannot enter the namespace {namespace}: {error}"),
    })
}

/// An interface that exists is used as it was set up, which needs no privilege.
fn create(tun: &Tun, address: Ipv4Addr, prefix: u8) -> io::Result<Device> {
    let builder = DeviceBuilder::new().name(&tun.name).inherit_enable_state();
    let device = if if_nametoindex(tun.name.as_str()).is_ok() {
        builder.build_sync()?
    } else {
        let builder = builder.mtu(tun.mtu_octets).ipv4(address, prefix, None);
        let device = builder.build_sync()?;
        // If this fails, IPv6's solicitations merely count as unroutable.
        let _ = fs::write(
            format!("/proc/sys/net/ipv6/conf/{}/disable_ipv6", tun.name),
            "1",
        );
        device.enabled(true)?;
        device
    };
    device.set_nonblocking(true)?;
    Ok(device)
}
