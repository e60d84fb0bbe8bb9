//! What a bug report needs to know about the computer. Nothing here names it or its user.

use std::collections::BTreeSet;
use std::fs;

use serde_json::{Value, json};

use crate::usb;

/// The starts of the names of Debian's packages that take part in driving a radio.
const PACKAGES: [&str; 8] = [
    "libbladerf",
    "libhackrf",
    "liblimesuite",
    "librtlsdr",
    "libsoapysdr",
    "libuhd",
    "soapysdr",
    "uhd-",
];

pub(super) fn describe() -> Value {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let value = |path, key: &str, separator| {
        let text = read(path);
        let (_, value) = text
            .lines()
            .find(|line| line.starts_with(key))?
            .split_once(separator)?;
        Some(value.trim().trim_matches('"').to_owned())
    };
    json!({
        "os": value("/etc/os-release", "PRETTY_NAME", '=').unwrap_or(std::env::consts::OS.into()),
        "kernel": read("/proc/sys/kernel/osrelease").trim(),
        "architecture": std::env::consts::ARCH,
        "processor": value("/proc/cpuinfo", "model name", ':'),
        "cores": std::thread::available_parallelism().ok(),
        "debug_build": cfg!(debug_assertions),
        "packages": packages(&read("/var/lib/dpkg/status")),
        "usb": usb::radios(),
    })
}

/// From dpkg's list of what is installed.
fn packages(status: &str) -> BTreeSet<String> {
    let package = |entry: &str| {
        let field = |name| entry.lines().find_map(|line| line.strip_prefix(name));
        let name = field("Package: ")
            .filter(|name| PACKAGES.iter().any(|start| name.starts_with(start)))?;
        field("Status: install ok installed")?;
        Some(format!("{name} {}", field("Version: ")?))
    };
    status.split("\n\n").filter_map(package).collect()
}
