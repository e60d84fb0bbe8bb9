//! From a scenario's radios and its timing profile to the MAC's times, and to the delays of a
//! simulated host.

use std::time::Duration;

use hopbench_mac::Timing;
use hopbench_phy::radio::{Config, Profile};

use super::ScenarioError;
use super::error::require;
use super::settings::{Mac, MediumKind, Settings, TimingKind};
use crate::scenario::modem::Modem;
use crate::types::{Nanos, nanos, seconds};

/// A modem reports a frame within this many samples of its end, filters included.
const REPORT_SAMPLES: f64 = 320.0;

/// Frames start on whole samples, which can make a burst this much longer than the MAC meant.
const ROUNDING: Nanos = 10_000;

/// By this much the time of a packet across USB varies.
const USRP_JITTER: Duration = Duration::from_micros(400);

/// The width that a profile's radio is given when there is no modem to say.
const WAVELAN_WIDTH_HZ: f64 = 2e6;

/// The rate of the `hackrf` profile in version 1, unless the channel was wider.
const VERSION_1_HACKRF_RATE_HZ: f64 = 8e6;

/// How one node's radio and computer stand between its MAC and the air.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct HostDelays {
    /// From the MAC's decision to the air. The slowest radio sets it for all.
    pub(crate) send: Nanos,
    /// Samples reach the computer in reads of this length.
    pub(crate) read: Nanos,
    /// A half-duplex radio stops hearing this long before its burst. Zero for a full-duplex one.
    pub(crate) lead: Nanos,
    /// What `radio.host_delay_s` allows for the computer in each direction.
    pub(crate) allowance: Nanos,
}

/// A scenario's times.
pub(crate) struct Times {
    pub(crate) timing: Timing,
    /// What was changed to make them possible.
    pub(crate) warning: Option<String>,
    /// The longest burst that all radios can send, if any has a limit.
    pub(crate) burst_limit: Option<Nanos>,
    /// For each node, or one for all. Empty if the medium is to add no delays.
    pub(crate) hosts: Vec<HostDelays>,
}

/// Also fills in the settings whose defaults depend on the profile.
pub(crate) fn resolve(
    settings: &mut Settings,
    modem: Option<&Modem>,
    devices: &[Config],
) -> Result<Times, ScenarioError> {
    let usual = match devices.is_empty() {
        true => TimingKind::Chip,
        false => TimingKind::Radios,
    };
    let kind = *settings.mac.timing.get_or_insert(usual);
    let typical = |driver| {
        let width_hz = modem.map_or(WAVELAN_WIDTH_HZ, |modem| modem.sample_rate_hz);
        let mut config = Config::new(driver, settings.phy.frequency_hz, width_hz);
        config.host_delay = Duration::from_secs_f64(settings.radio.host_delay_s);
        vec![config]
    };
    let radios = match kind {
        TimingKind::Chip => Vec::new(),
        TimingKind::Usrp => typical("driver=uhd"),
        TimingKind::Hackrf => typical("driver=hackrf"),
        TimingKind::Radios => {
            let problem = "needs a modem, and radios in [[radio.node]]";
            require(!devices.is_empty(), "mac.timing", problem)?;
            devices.to_vec()
        }
    };
    let chip = modem.map_or(Timing::wavelan(), Modem::chip_timing);
    let profile = match radios.is_empty() {
        true => chip,
        false => of_radios(&radios, modem),
    };
    let on_air = settings.medium == MediumKind::Radio;
    let min_slot = if on_air {
        of_radios(devices, modem).slot
    } else {
        0
    };
    if settings.version == 1 {
        pin_version_1(&mut settings.mac, modem, min_slot)?;
    }
    let has_hosts = *settings.phy.host_model.get_or_insert(true) && !radios.is_empty();
    let mut timing = with_slot(profile, &settings.mac, min_slot)?;
    // Without a host's delays, only the modem's stand before an answer.
    let soonest_answer = match kind {
        _ if on_air => min_slot,
        TimingKind::Chip => chip.slack.min(timing.slot),
        _ => 0,
    };
    let mut warning = None;
    if let Some(timeout_s) = &mut settings.mac.ack_timeout_s
        && has_hosts
        && !on_air
        && nanos(*timeout_s) < 2 * timing.slot
    {
        *timeout_s = seconds(2 * timing.slot);
        warning = Some(format!(
            "mac.ack_timeout_s is raised to {timeout_s}, the soonest that such radios answer"
        ));
    }
    set_ack_timeout(&mut timing, &settings.mac, soonest_answer)?;
    if on_air {
        let min = of_radios(devices, modem);
        timing.deafness = timing.deafness.max(min.deafness);
        timing.guard = timing.guard.max(min.guard);
    }

    let scale = timing.slot as f64 / profile.slot as f64;
    let delays = radios.iter().map(|radio| delays(radio, &radios, scale));
    let limits = if on_air { devices } else { &radios }.iter();
    Ok(Times {
        timing,
        warning,
        burst_limit: limits
            .filter_map(Config::longest_burst)
            .min()
            .map(|max| span(max).saturating_sub(ROUNDING)),
        hosts: delays.filter(|_| has_hosts && !on_air).collect(),
    })
}

/// How long before its time a frame must be handed to the slowest of these radios.
pub(crate) fn send_delay(devices: &[Config]) -> Duration {
    (devices.iter().map(Config::send_delay).max()).unwrap_or_default()
}

/// The timing of the slowest of these radios. In a slot one sends, and another has to notice.
pub(crate) fn of_radios(devices: &[Config], modem: Option<&Modem>) -> Timing {
    let longest =
        |time: fn(&Config) -> Duration| span(devices.iter().map(time).max().unwrap_or_default());
    let report = modem.map_or(0, |modem| modem.duration(REPORT_SAMPLES));
    let delay = longest(Config::send_delay) + longest(Config::receive_delay) + report;
    let half_duplex = devices.iter().find(|one| !one.profile().is_timed());
    let mut timing = half_duplex.map_or(Timing::usrp(), |slow| Timing::hackrf(slow.sample_rate_hz));
    // Whole tenths of a millisecond can be copied from a message without falling short.
    set_slot(&mut timing, delay.next_multiple_of(100_000));
    timing.deafness = longest(|radio| match radio.profile().is_timed() {
        true => Duration::ZERO,
        false => radio.lead() + radio.turnaround + radio.read_time(),
    });
    timing.guard = longest(|radio| match radio.profile() {
        // Its bursts are on time, but it dates what it hears by its reads.
        Profile::Usrp => (2 * radio.read_time()).max(radio.lead_in + USRP_JITTER),
        // Its clock reads late by an unknown share of the lead.
        Profile::Timed => radio.lead_in + radio.lead() / 2,
        Profile::HackRf => radio.host_delay / 2 + radio.turnaround,
        _ => radio.host_delay / 2 + radio.lead(),
    });
    timing
}

/// A measured slot stands for radios that are faster or slower by `scale` in every way.
fn delays(radio: &Config, all: &[Config], scale: f64) -> HostDelays {
    let scaled = |time: Duration| span(time.mul_f64(scale));
    HostDelays {
        send: scaled(send_delay(all)),
        read: scaled(radio.read_time()).max(1),
        lead: match radio.profile().is_timed() {
            true => 0,
            false => scaled(radio.lead()),
        },
        allowance: scaled(radio.host_delay / 2),
    }
}

fn span(time: Duration) -> Nanos {
    time.as_nanos() as Nanos
}

/// Of the slack, one slot is for hearing the answer, and one for a host that is late.
fn set_slot(timing: &mut Timing, slot: Nanos) {
    (timing.slot, timing.sifs, timing.slack) = (slot, slot, 2 * slot);
}

/// Puts a measured slot into a profile. On the air, the radios must be able to keep it.
fn with_slot(mut timing: Timing, wanted: &Mac, min_slot: Nanos) -> Result<Timing, ScenarioError> {
    if let Some(slot_s) = wanted.slot_s {
        let scale = nanos(slot_s) as f64 / timing.slot as f64;
        timing.deafness = (timing.deafness as f64 * scale) as Nanos;
        timing.guard = (timing.guard as f64 * scale) as Nanos;
        set_slot(&mut timing, nanos(slot_s));
    }
    require(
        timing.slot >= min_slot,
        wanted.slot_s.map_or("mac.timing", |_| "mac.slot_s"),
        format_args!(
            "gives a slot of {} s, but these radios need at least {} s: leave it out to get that",
            seconds(timing.slot),
            seconds(min_slot)
        ),
    )?;
    timing.slack = timing.slack.max(min_slot);
    Ok(timing)
}

fn set_ack_timeout(timing: &mut Timing, wanted: &Mac, soonest: Nanos) -> Result<(), ScenarioError> {
    if let Some(timeout_s) = wanted.ack_timeout_s {
        let min_timeout = timing.sifs + soonest;
        require(
            nanos(timeout_s) >= min_timeout,
            "mac.ack_timeout_s",
            format_args!(
                "is {timeout_s}, but no answer can be heard in less than {} s",
                seconds(min_timeout)
            ),
        )?;
        timing.slack = nanos(timeout_s) - timing.sifs;
    }
    Ok(())
}

/// In version 1, `usrp` and `hackrf` named shorter times than such radios get. They are kept by
/// spelling them out.
fn pin_version_1(
    mac: &mut Mac,
    modem: Option<&Modem>,
    min_slot: Nanos,
) -> Result<(), ScenarioError> {
    let old = match mac.timing {
        Some(TimingKind::Usrp) => Timing::usrp(),
        Some(TimingKind::Hackrf) => {
            let needed_hz = modem.map_or(0.0, |modem| modem.sample_rate_hz);
            Timing::hackrf(needed_hz.max(VERSION_1_HACKRF_RATE_HZ))
        }
        _ => return Ok(()),
    };
    let old = with_slot(old, mac, min_slot)?;
    if mac.slot_s.is_none() {
        mac.slot_s = Some(seconds(old.slot));
        (mac.ack_timeout_s).get_or_insert(seconds(old.sifs + old.slack));
    }
    Ok(())
}
