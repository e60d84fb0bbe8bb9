//! The radios' processes, and what a run prints about its radios.

use std::path::PathBuf;
use std::process::Command;

use hopbench_phy::radio;
use hopbench_testbed::{Event, RadioError, RadioSummary, What};

use crate::failure::Failure;
use crate::{devices, guard};

impl From<RadioError> for Failure {
    fn from(error: RadioError) -> Self {
        match error {
            RadioError::Setting(_) => Self::BadInput(error.to_string()),
            _ => {
                let (text, hints) = (error.to_string(), devices::usb_hints());
                match text.contains("no device matches") && !hints.is_empty() {
                    true => Self::Failed(format!("{text}\n{hints}")),
                    false => Self::Failed(text),
                }
            }
        }
    }
}

/// What cannot wait for the end of the run.
pub(crate) fn news(event: &Event) -> Option<String> {
    let news = match &event.what {
        What::RadioOpened { device, .. } => format!("has opened {device}"),
        What::RadioLost { reason, .. } => format!("has lost its radio, and will retry: {reason}"),
        What::GainRefused { reason, .. } => format!("keeps its gain: {reason}"),
        What::GainLowered { by_db: 0.0, .. } => "is back at the receive gain that was set".into(),
        What::GainLowered { by_db, .. } => {
            format!("has its receive gain {by_db} dB lower, so that frames do not clip")
        }
        What::Clipping { .. } => {
            "clips: add attenuation, or lower its receive gain or the senders' gains".into()
        }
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
    let (name, faults, heard) = (
        format!("Radio {}", radio.node),
        radio.faults,
        radio.receiver,
    );
    format!(
        "{name:20}{} detected, {} with a good header, {} with a good FCS; {} samples clipped, {} lost\n\
         {:20}{} overflows, {} underflows, {} late, {} withheld, {} outages\n",
        heard.detected,
        heard.header_good,
        heard.fcs_good,
        heard.clipped,
        faults.lost_samples,
        "",
        faults.overflows,
        faults.underflows,
        faults.late,
        faults.withheld,
        faults.outages
    )
}

/// Gives each radio a process of its own: this program, with the subcommand that calls [`serve`].
pub(crate) fn isolate() {
    radio::isolate(|| {
        // This name outlasts an upgrade of the file.
        let running = PathBuf::from("/proc/self/exe");
        let path = match running.exists() {
            true => running,
            false => std::env::current_exe().unwrap_or_default(),
        };
        let mut command = Command::new(path);
        #[cfg(unix)]
        std::os::unix::process::CommandExt::arg0(&mut command, "hopbench");
        command.arg("radio");
        command
    });
}

pub(crate) fn serve() -> Result<(), Failure> {
    guard::install(guard::Then::Exit);
    radio::serve().map_err(|error| Failure::Failed(error.to_string()))
}
