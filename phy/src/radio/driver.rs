//! The SoapySDR drivers whose ways are known, from their source.

use super::Profile;
use super::config::argument;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Driver {
    HackRf,
    Uhd,
    Lime,
    BladeRf,
    Pluto,
    RtlSdr,
    Other,
}

/// An RTL-SDR takes up to 3.2 MS/s, but loses samples above this.
pub(super) const RTL_SDR_RATE_HZ: f64 = 2.4e6;

pub(super) const REMOTE_HACKRF: &str = "a HackRF cannot send through SoapyRemote, whose server \
    turns it back to listening before a burst has aired: run its node on that computer with \
    [[host]], or set listen_only";

impl Driver {
    /// Of SoapySDR's arguments.
    pub(super) fn of(device: &str) -> Self {
        match argument(device, "driver") {
            Some("hackrf") => Self::HackRf,
            Some("uhd") => Self::Uhd,
            Some("lime") => Self::Lime,
            Some("bladerf") => Self::BladeRf,
            Some("plutosdr") => Self::Pluto,
            Some("rtlsdr") => Self::RtlSdr,
            _ => Self::Other,
        }
    }

    pub(super) fn profile(self) -> Profile {
        match self {
            Self::HackRf => Profile::HackRf,
            Self::Uhd => Profile::Usrp,
            // A Lime takes 100 ms to stop a stream, and a bladeRF does not stop one at all.
            Self::Lime | Self::BladeRf => Profile::Timed,
            Self::Pluto | Self::RtlSdr | Self::Other => Profile::Generic,
        }
    }

    pub(super) fn usual_rate_hz(self, width_hz: f64) -> f64 {
        match self {
            // Its maker advises 8 MS/s or more: below that, its filter lets aliases in.
            Self::HackRf => (4.0 * width_hz).clamp(8e6, 20e6),
            // A USRP tunes off centre by itself, and a Pluto's USB 2 carries about 5 MS/s.
            Self::Uhd | Self::Pluto => (2.0 * width_hz).max(1e6),
            Self::RtlSdr => (4.0 * width_hz).clamp(1e6, RTL_SDR_RATE_HZ),
            Self::Lime | Self::BladeRf | Self::Other => (4.0 * width_hz).max(1e6),
        }
    }

    /// For the receive stream, whose reads are to take `read_samples` each.
    pub(super) fn rx_stream_args(self, read_samples: usize) -> String {
        match self {
            // In octets, and whole USB packets.
            Self::RtlSdr => format!(
                "bufflen={},buffers=64",
                (2 * read_samples).next_multiple_of(512)
            ),
            Self::Pluto => format!("bufflen={read_samples}"),
            // The usual 32 hold 16 ms.
            Self::BladeRf => "buffers=256".into(),
            Self::Lime => "latency=0".into(),
            Self::HackRf | Self::Uhd | Self::Other => String::new(),
        }
    }

    pub(super) fn tx_stream_args(self) -> &'static str {
        match self {
            // Otherwise the rest of a late burst would go on the air without its start.
            Self::Uhd => "underflow_policy=next_burst",
            Self::Lime => "latency=0",
            // Half a second, so that a burst is written whole before its time.
            Self::BladeRf => "buffers=1024",
            _ => "",
        }
    }
}

/// Why the device cannot transmit, if its arguments already tell.
pub(super) fn why_it_cannot_send(device: &str) -> Option<&'static str> {
    let is_remote = argument(device, "driver") == Some("remote");
    match argument(device, if is_remote { "remote:driver" } else { "driver" })? {
        "rtlsdr" => Some("an RTL-SDR cannot send: set listen_only"),
        "hackrf" if is_remote => Some(REMOTE_HACKRF),
        _ => None,
    }
}

/// Whether the arguments name a USRP that may be of the B200 series.
pub(super) fn may_be_b200(device: &str) -> bool {
    let is_elsewhere = ["addr", "mgmt_addr", "resource"]
        .iter()
        .any(|key| argument(device, key).is_some());
    Driver::of(device) == Driver::Uhd
        && argument(device, "type").map_or(!is_elsewhere, |kind| kind == "b200")
}
