//! A check of a scenario's radios before a run: each by itself, and then each pair.

mod advice;
mod monitor;
mod options;

use std::time::{Duration, Instant};

use hopbench_mac::{Frame, Rate};
use hopbench_phy::radio::{self, Config, Radio};
use serde::Serialize;

pub use self::options::{OptionReport, try_options};

use self::monitor::{Heard, Monitor};
use crate::medium::RadioError;
use crate::scenario::devices::open_order;
use crate::scenario::modem::Modem;
use crate::scenario::radio::TYPICAL_OCTETS;
use crate::scenario::timing::{of_radios, send_delay};
use crate::scenario::{Scenario, ScenarioError};
use crate::types::NodeId;

/// The version of the report's JSON format.
const VERSION: u32 = 2;

/// Frames that each radio sends.
const PROBES: u16 = 10;

/// What the doctor found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of this format.
    pub version: u32,
    /// Each radio, by its node's number.
    pub radios: Vec<RadioReport>,
    /// From each radio that may transmit to each other one.
    pub links: Vec<LinkReport>,
    /// What to change, in plain sentences. Empty if all is well.
    pub advice: Vec<String>,
    /// Timing that these radios kept on this host, if any heard another.
    pub timing: Option<MeasuredTiming>,
    /// What [`try_options`] found, if its caller puts that here.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub options: Vec<OptionReport>,
}

/// One radio. Levels are measured before any probe is sent, and are `None` without samples.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RadioReport {
    /// The SoapySDR arguments that name it.
    pub device: String,
    /// The rate that it is set to.
    pub sample_rate_hz: f64,
    /// The samples that reached the modem in a second.
    pub sustained_rate_hz: f64,
    /// The median power in the channel.
    pub noise_dbfs: Option<f32>,
    /// The power of the DC spike, which lies outside the channel unless the offset is small.
    pub dc_dbfs: Option<f32>,
    /// The share of the time that something else was in the channel.
    pub busy_share: f64,
    /// The device's samples at full scale, probes included.
    pub clipped: u64,
    /// Times that received samples were lost.
    pub overflows: u64,
    /// Bursts that were late or ran dry.
    pub late: u64,
    /// Probes that the duty cycle or a lost device held back.
    pub withheld: u64,
    /// Times that it stalled or failed.
    pub outages: u64,
}

/// The probes of one radio, as another heard them. The figures are medians.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LinkReport {
    /// The sender.
    pub from: NodeId,
    /// The hearer.
    pub to: NodeId,
    /// Probes handed to the sender.
    pub sent: usize,
    /// Those that arrived whole.
    pub received: usize,
    /// Their level.
    pub rssi_dbfs: Option<f64>,
    /// The same, above the noise.
    pub snr_db: Option<f64>,
    /// The sender's carrier minus the hearer's.
    pub cfo_hz: Option<f64>,
    /// From handing a frame to the sender until the hearer has decoded it, less its air time.
    pub turnaround_s: Option<f64>,
    /// The longest of those.
    pub worst_turnaround_s: Option<f64>,
}

/// Values for the scenario keys of the same names.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct MeasuredTiming {
    /// For `[radio]`.
    pub host_delay_s: f64,
    /// For `[mac]`.
    pub slot_s: f64,
    /// For `[mac]`.
    pub ack_timeout_s: f64,
}

/// Fields drop in order: closing the radio is what ends the monitor's thread.
struct OpenRadio {
    radio: Radio,
    monitor: Monitor,
}

/// Opens the scenario's radios and listens for a while. Then those that the scenario lets
/// transmit send a few frames in turn.
pub fn examine(scenario: &Scenario, listen: Duration) -> Result<Report, RadioError> {
    let devices = &scenario.radio.devices;
    let Some(modem) = (scenario.radio.modem.as_ref()).filter(|_| scenario.is_on_radios()) else {
        let problem = "must be radio, for there to be anything to examine";
        return Err(RadioError::Setting(ScenarioError::at_key(
            "medium", problem,
        )));
    };
    let mut radios = Vec::new();
    for node in open_order(devices, (0..devices.len() as NodeId).collect()) {
        let open = radio::open(&devices[usize::from(node)]).and_then(|(radio, samples)| {
            Monitor::start(samples, modem).map(|monitor| OpenRadio { radio, monitor })
        });
        radios.push((node, open.map_err(|error| RadioError::new(node, error))?));
    }
    radios.sort_by_key(|(node, _)| *node);
    let radios: Vec<_> = radios.into_iter().map(|(_, open)| open).collect();

    radios
        .iter()
        .for_each(|open| open.monitor.begin_measuring());
    std::thread::sleep(listen);
    radios.iter().for_each(|open| open.monitor.end_measuring());
    let handed = probe(scenario, modem, &radios);

    let airtime =
        (scenario.radio.mac.airtime).airtime(probe_frame(scenario, 0, 0).psdu_octets(), Rate::Data);
    let mut report = Report {
        version: VERSION,
        radios: Vec::new(),
        links: Vec::new(),
        advice: Vec::new(),
        timing: None,
        options: Vec::new(),
    };
    for (to, OpenRadio { radio, monitor }) in (0..).zip(radios) {
        let (counters, device) = (radio.counters(), radio.device().to_owned());
        let sample_rate_hz = radio.sample_rate_hz();
        drop(radio);
        let mut readings = monitor.finish();
        let (noise_dbfs, busy_share) = readings.noise();
        report.radios.push(RadioReport {
            device,
            sample_rate_hz,
            sustained_rate_hz: readings.rate_hz(),
            noise_dbfs,
            dc_dbfs: readings.dc_dbfs(),
            busy_share,
            clipped: readings.clipped,
            overflows: counters.overflows,
            late: counters.late + counters.underflows,
            withheld: counters.withheld,
            outages: counters.outages,
        });
        for (from, handed) in (0..).zip(&handed) {
            if from != to && !handed.is_empty() {
                let airtime = Duration::from_nanos(airtime);
                (report.links).push(link(scenario, [from, to], handed, &readings.heard, airtime));
            }
        }
    }
    report.links.sort_by_key(|link| (link.from, link.to));
    report.advice = advice::advise(&report, scenario);
    report.timing = advice::timing(&report, scenario, of_radios(devices, Some(modem)).slot);
    Ok(report)
}

fn probe_frame(scenario: &Scenario, from: NodeId, sequence: u16) -> Frame {
    Frame::Data {
        duration: 0,
        to: None,
        from,
        sequence,
        retry: false,
        packet: vec![0; TYPICAL_OCTETS.min(scenario.radio.mac.mtu_octets())].into(),
    }
}

/// Each frame follows the one before as an answer would, so a radio that turns too slowly loses
/// it. Returns when each node's frames were handed over.
fn probe(scenario: &Scenario, modem: &Modem, radios: &[OpenRadio]) -> Vec<Vec<Instant>> {
    let devices: &[Config] = &scenario.radio.devices;
    let mut handed = vec![Vec::new(); devices.len()];
    let senders: Vec<_> = (0..devices.len())
        .filter(|&i| devices[i].transmit)
        .collect();
    if devices.len() < 2 || senders.is_empty() {
        return handed;
    }
    let (lead, slot) = (send_delay(devices), scenario.radio.mac.timing.slot);
    // No radio ever has to answer itself.
    let pause = Duration::from_nanos(if senders.len() > 1 { slot } else { 2 * slot });
    let mut transmitter = modem.transmitter(Rate::Data);
    for sequence in 0..PROBES {
        for &node in &senders {
            let (now, mut burst) = (Instant::now(), Vec::new());
            let psdu = probe_frame(scenario, node as NodeId, sequence).emit();
            (transmitter.modulate(&psdu, &mut burst)).expect("every modem takes a typical frame");
            burst
                .iter_mut()
                .for_each(|sample| *sample *= modem.amplitude());
            let next = now + Duration::from_nanos(modem.duration(burst.len() as f64)) + pause;
            radios[node].radio.send(burst, now + lead);
            handed[node].push(now);
            std::thread::sleep(next - Instant::now());
        }
    }
    std::thread::sleep(2 * pause);
    handed
}

fn link(
    scenario: &Scenario,
    [from, to]: [NodeId; 2],
    handed: &[Instant],
    heard: &[Heard],
    airtime: Duration,
) -> LinkReport {
    let first = |sequence| {
        let psdu = probe_frame(scenario, from, sequence).emit();
        heard.iter().find(|heard| heard.frame.psdu == psdu)
    };
    let probes: Vec<_> = ((0..).zip(handed))
        .filter_map(|(sequence, &handed)| Some((first(sequence)?, handed)))
        .collect();
    let sorted = |figure: &dyn Fn(&Heard, Instant) -> f64| {
        let mut figures: Vec<_> = probes.iter().map(|&(one, at)| figure(one, at)).collect();
        figures.sort_by(f64::total_cmp);
        figures
    };
    let median = |figures: &[f64]| figures.get(figures.len() / 2).copied();
    let turnarounds = sorted(&|one, handed| (one.decoded - (handed + airtime)).as_secs_f64());
    LinkReport {
        from,
        to,
        sent: handed.len(),
        received: probes.len(),
        rssi_dbfs: median(&sorted(&|one, _| one.frame.rssi_dbfs.into())),
        snr_db: median(&sorted(&|one, _| one.frame.snr_db.into())),
        cfo_hz: median(&sorted(&|one, _| one.frame.cfo_hz.into())),
        turnaround_s: median(&turnarounds),
        worst_turnaround_s: turnarounds.last().copied(),
    }
}
