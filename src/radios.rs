//! What a run prints about its radios.

use hopbench_testbed::{Event, RadioError, RadioSummary, What};

use crate::failure::Failure;

impl From<RadioError> for Failure {
    fn from(error: RadioError) -> Self {
        match error {
            RadioError::Setting(_) => Self::BadInput(error.to_string()),
            _ => Self::Failed(error.to_string()),
        }
    }
}

/// What cannot wait for the end of the run.
pub(crate) fn news(event: &Event) -> Option<String> {
    let news = match &event.what {
        What::RadioOpened { device, .. } => format!("has opened {device}"),
        What::RadioLost { reason, .. } => format!("has lost its radio, and will retry: {reason}"),
        What::GainRefused { reason, .. } => format!("keeps its gain: {reason}"),
        What::TunOpened { name, address, .. } => format!("is {address} on {name}"),
        What::HostJoined {
            host,
            clock_offset_ns,
            clock_error_ns,
            ..
        } => format!(
            "is on {host}, whose clock is {:.1} ± {:.1} ms ahead",
            *clock_offset_ns as f64 / 1e6,
            *clock_error_ns as f64 / 1e6
        ),
        What::HostLost { host, reason, .. } => format!("is lost with its host {host}: {reason}"),
        _ => return None,
    };
    let (time_s, news) = (
        event.time_ns as f64 / 1e9,
        news.replace(char::is_control, " "),
    );
    Some(format!("{time_s:.1} s: node {} {news}", event.node))
}

pub(crate) fn describe(radio: &RadioSummary) -> String {
    let (name, faults) = (format!("Radio {}", radio.node), radio.faults);
    format!(
        "{name:20}{} overflows, {} underflows, {} late, {} withheld, {} outages\n",
        faults.overflows, faults.underflows, faults.late, faults.withheld, faults.outages
    )
}
