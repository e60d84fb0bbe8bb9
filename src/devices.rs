//! `hopbench devices`: the radios that SoapySDR finds.

use hopbench_phy::radio::{self, Device};

use crate::failure::{Failure, note};
use crate::{scenario, usb};

/// These searches stay on USB. Others can broadcast on the network, so the user must ask for them.
pub(crate) const TRANSCEIVERS: [&str; 4] = [
    "driver=hackrf",
    "driver=uhd,type=b200",
    "driver=lime",
    "driver=bladerf",
];
pub(crate) const RECEIVERS: [&str; 1] = ["driver=rtlsdr"];

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// SoapySDR arguments to search by, such as driver=plutosdr or driver=uhd,addr=192.168.10.2.
    /// Without them: HackRFs, B200-series USRPs, LimeSDRs, bladeRFs and RTL-SDRs, on USB
    #[arg(value_name = "ARGS")]
    searches: Vec<String>,
    /// Let every SoapySDR module search. Some broadcast on the network
    #[arg(long, conflicts_with = "searches")]
    all: bool,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    let searches = match &args.searches[..] {
        [] if args.all => vec![""],
        [] => [&TRANSCEIVERS[..], &RECEIVERS].concat(),
        given => given.iter().map(String::as_str).collect(),
    };
    let found = find(&searches)?;
    if found.is_empty() {
        note(none_found());
    }
    let lines = found.iter().map(|device| line(device) + "\n");
    scenario::print(&lines.collect::<String>())
}

/// A search that fails is only a warning if another has found something.
pub(crate) fn find(searches: &[&str]) -> Result<Vec<Device>, Failure> {
    let (mut found, mut errors) = (Vec::new(), Vec::new());
    for args in searches {
        match radio::devices(args) {
            Ok(devices) => found.extend(devices),
            Err(error) => errors.push(error.to_string()),
        }
    }
    errors.dedup();
    if found.is_empty() && !errors.is_empty() {
        return Err(Failure::Failed(errors.join("; ")));
    }
    errors
        .iter()
        .for_each(|error| note(format_args!("warning: {error}")));
    Ok(found)
}

pub(crate) fn none_found() -> String {
    let hints = usb_hints();
    let usual = "check the cable, your permission to use the USB device, and that its SoapySDR \
        module is installed. For other kinds, see `hopbench devices --help`";
    format!(
        "no radio found: {}",
        if hints.is_empty() { usual } else { &hints }
    )
}

/// What the system sees on USB, where a driver has found nothing.
pub(crate) fn usb_hints() -> String {
    let mut hints: Vec<_> = usb::radios().iter().map(usb::UsbRadio::hint).collect();
    hints.dedup();
    hints.join("; ")
}

/// The line of TOML that names it.
pub(crate) fn line(device: &Device) -> String {
    let label = device.label.replace(char::is_control, " ");
    format!("device = {}  # {label}", serde_json::json!(device.args))
}
