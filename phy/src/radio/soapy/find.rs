//! Finding devices, and keeping two nodes from taking the same one.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use soapysdr::Args;

use super::{OPEN_LOCK, failed};
use crate::radio::config::argument;
use crate::radio::{Device, Error, lock, search};

/// The keys of a search's result that tell one device from another.
const IDENTITY: [&str; 10] = [
    "driver",
    "type",
    "addr",
    "resource",
    "remote",
    "remote:driver",
    "remote:type",
    "uri",
    "hostname",
    "serial",
];

/// By default a B200 buffers 16 packets each way, which a busy host soon overruns.
const B200_BUFFERS: &str = "num_recv_frames=256,num_send_frames=256";

/// A run that is being replaced gets this long to let go of its devices.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(1);

/// The devices in use. SoapySDR would hand one out twice.
static CLAIMED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());

/// A search in this process.
pub(in crate::radio) fn enumerate(args: &str) -> Result<Vec<Device>, Error> {
    let _guard = lock(&OPEN_LOCK);
    let describe = |found: Args| {
        // A Lime's address is its place on USB, with characters that arguments cannot hold.
        let is_lime = found.get("driver") == Some("lime");
        let keys = IDENTITY
            .into_iter()
            .filter(|&key| !(is_lime && key == "addr"));
        let value = |key| found.get(key).filter(|value| !value.is_empty());
        let pairs = keys.filter_map(|key| Some(format!("{key}={}", value(key)?)));
        Device {
            args: pairs.collect::<Vec<_>>().join(","),
            label: found.get("label").unwrap_or_default().into(),
        }
    };
    let found = soapysdr::enumerate(args).map_err(failed("search"))?;
    Ok(found.into_iter().map(describe).collect())
}

/// One device, known by its serial number so that it is found again in another socket.
pub(in crate::radio) struct Claim {
    identity: String,
    args: String,
}

impl Claim {
    pub(in crate::radio) fn new(args: &str) -> Result<Self, Error> {
        let began = Instant::now();
        let identity = loop {
            let found = search(args)?;
            let mut identities = found.iter().map(|device| &device.args);
            if let Some(identity) = identities.find(|&it| lock(&CLAIMED).insert(it.clone())) {
                break identity.clone();
            }
            // A driver does not list the devices that another process holds.
            let count = found.len().max(claimed_matches(args));
            if count == 0 {
                return Err(Error::Device(format!(
                    "no device matches {args}: check its cable, its permissions, that no other \
                     program has it, and that its SoapySDR module is installed"
                )));
            }
            if began.elapsed() > RELEASE_TIMEOUT {
                let problem = format!("every device that matches {args} is in use");
                return Err(Error::Device(format!("{problem} ({count} found)")));
            }
            std::thread::sleep(RELEASE_TIMEOUT / 10);
        };
        // What comes later wins, so the user's own choice stands.
        let args = match argument(&identity, "type") {
            Some("b200") => format!("{B200_BUFFERS},{args},{identity}"),
            _ => format!("{args},{identity}"),
        };
        Ok(Self { identity, args })
    }

    /// For the process that is given the `args` of its program's claim.
    pub(in crate::radio) fn granted(args: String) -> Self {
        let identity = String::new();
        Self { identity, args }
    }

    pub(in crate::radio) fn identity(&self) -> &str {
        &self.identity
    }

    /// What opens it.
    pub(in crate::radio) fn args(&self) -> &str {
        &self.args
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        lock(&CLAIMED).remove(&self.identity);
    }
}

fn claimed_matches(args: &str) -> usize {
    let matches = |identity: &&String| {
        let agrees = |key| argument(args, key).is_none_or(|it| argument(identity, key) == Some(it));
        IDENTITY.into_iter().all(agrees)
    };
    lock(&CLAIMED).iter().filter(matches).count()
}
