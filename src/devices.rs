//! `hopbench devices`: the radios that SoapySDR finds.

use hopbench_phy::radio::{self, Device};

use crate::failure::{Failure, note};
use crate::scenario;

/// These searches stay on USB. Others can broadcast on the network, so the user must ask for them.
pub(crate) const ON_USB: [&str; 2] = ["driver=hackrf", "driver=uhd,type=b200"];

pub(crate) const NONE_FOUND: &str = "no radio found: check the cable, your permission to use the USB \
    device, and that its SoapySDR module is installed. For other kinds, see `hopbench devices --help`";

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// SoapySDR arguments to search by, such as driver=lime or driver=uhd,addr=192.168.10.2.
    /// Without them: HackRFs and B200-series USRPs, on USB
    #[arg(value_name = "ARGS")]
    searches: Vec<String>,
    /// Let every SoapySDR module search. Some broadcast on the network
    #[arg(long, conflicts_with = "searches")]
    all: bool,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    let searches = match &args.searches[..] {
        [] if args.all => vec![""],
        [] => ON_USB.to_vec(),
        given => given.iter().map(String::as_str).collect(),
    };
    let found = find(&searches)?;
    if found.is_empty() {
        note(NONE_FOUND);
    }
    let lines = found.iter().map(|device| line(device) + "\n");
    scenario::print(&lines.collect::<String>())
}

pub(crate) fn find(searches: &[&str]) -> Result<Vec<Device>, Failure> {
    let found: Result<Vec<_>, _> = searches.iter().map(|args| radio::devices(args)).collect();
    let found = found.map_err(|error| Failure::Failed(error.to_string()))?;
    Ok(found.concat())
}

/// The line of TOML that names it.
pub(crate) fn line(device: &Device) -> String {
    let label = device.label.replace(char::is_control, " ");
    format!("device = {}  # {label}", serde_json::json!(device.args))
}
