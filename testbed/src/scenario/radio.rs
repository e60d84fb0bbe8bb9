//! The radio that every node has: its modem, its levels, and the MAC settings that follow.

use std::sync::Arc;

use hopbench_mac::{self as mac, Airtime, Rate, Scheme, Timing};
use hopbench_phy::radio::Config as Device;
use hopbench_routing::LinkRates;
use serde::{Deserialize, Serialize};

use crate::scenario::ScenarioError;
use crate::scenario::air::range;
use crate::scenario::choice::Choice;
use crate::scenario::error::require;
use crate::scenario::import::ns2::Movement;
use crate::scenario::ladders::{Ladders, slowest_adaptive_mbps};
use crate::scenario::modem::{ByRate, ErrorCurves, FrameRate, Modem, one_rate};
use crate::scenario::nodes::DataRate;
use crate::scenario::settings::{Mac, MediumKind, Settings, TimingKind};
use crate::scenario::tdma;
use crate::scenario::timing::{self, HostDelays};
use crate::types::{Command, Nanos, NodeId, from_db, nanos, seconds};

const THERMAL_NOISE_DBM_PER_HZ: f64 = -174.0;

/// Typical of a HackRF or a B200 at high gain.
const NOISE_FIGURE_DB: f64 = 8.0;

/// ns-2 has no noise. RSSI needs a floor, so one is put this far below its receive threshold.
const THRESHOLD_SNR_DB: f64 = 10.0;

/// A signal this far under the noise adds 0.4 dB to it, and fainter ones are left out.
const NEGLIGIBLE_DB: f64 = 10.0;

/// By default a link is weak this far above the level at which it fails.
const WEAK_MARGIN_DB: f64 = 4.0;

/// The packet by which links and hop times are judged.
pub(crate) const TYPICAL_OCTETS: usize = 512;

/// A link takes a rate from about this far above the level at which that fails.
const RATE_MARGIN_DB: f32 = 1.5;

/// A ping, with a routing header.
const MIN_MTU_OCTETS: usize = 128;

/// On the air the channel model means nothing, so every link that is not blocked counts.
const ANY_SIGNAL_MW: f64 = 1e-30;

/// A busy neighbour is heard once in a cycle of turns, which takes about four hop times. A link's
/// level is smoothed over two cycles.
const SMOOTHING_HOPS: Nanos = 8;
const MIN_SMOOTHING: Nanos = 250_000_000;

/// A setting that changes during a run.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Tuning {
    DataRate(u32),
    WeakSnrDb(f32),
}

impl Tuning {
    pub(crate) fn of(command: &Command) -> Option<Self> {
        match *command {
            Command::Rate { data_rate } => Some(Self::DataRate(data_rate)),
            Command::Threshold { weak_snr_db } => Some(Self::WeakSnrDb(weak_snr_db as f32)),
            _ => None,
        }
    }
}

#[derive(Clone)]
pub(crate) struct Radio {
    /// `None` for ns-2's radio, which has no waveform.
    pub(crate) modem: Option<Modem>,
    /// Each node's SoapySDR device, if the scenario names them.
    pub(crate) devices: Vec<Device>,
    /// The delays that a simulated medium adds, if any.
    pub(crate) hosts: Vec<HostDelays>,
    pub(crate) timing_warning: Option<String>,
    /// Without a ladder, which [`mac_of`](Self::mac_of) adds.
    pub(crate) mac: mac::Config,
    pub(crate) ladders: Option<Ladders>,
    /// What routers are told of the rates.
    pub(crate) link_rates: LinkRates,
    /// The bit rates on the air.
    pub(crate) rates_mbps: ByRate<f64>,
    pub(crate) noise_dbm: f64,
    /// Where half of all typical frames arrive.
    pub(crate) usable_snr_db: f64,
    /// Less than this has no effect on a receiver.
    pub(crate) audible_mw: f64,
}

impl Radio {
    /// Also fills in the settings whose defaults depend on the modem.
    pub(crate) fn new(
        settings: &mut Settings,
        movement: Option<&Movement>,
    ) -> Result<Self, ScenarioError> {
        let mut modem = Modem::new(&settings.phy).map_err(|error| error.under("phy"))?;
        let data_rate = *settings.phy.data_rate.get_or_insert(DataRate::Auto);
        let mut ladders = None;
        if let Some(modem) = &mut modem {
            ladders = Ladders::new(settings, modem)?;
            if ladders.is_some() && data_rate == DataRate::Auto {
                *modem = modem.at_rate(slowest_adaptive_mbps(settings))?;
            }
        }
        let phy = &mut settings.phy;
        let noise_dbm = *phy.noise_dbm.get_or_insert(match &modem {
            Some(modem) => tenths(
                THERMAL_NOISE_DBM_PER_HZ + 10.0 * modem.sample_rate_hz.log10() + NOISE_FIGURE_DB,
            ),
            None => phy.rx_threshold_dbm - THRESHOLD_SNR_DB,
        });
        let (usable_snr_db, audible_dbm) = match &modem {
            Some(modem) => {
                // Samples are the reference, so they keep signals that the packet medium drops.
                let negligible_db = NEGLIGIBLE_DB
                    + if settings.medium == MediumKind::Iq {
                        3.0
                    } else {
                        0.0
                    };
                (usable_snr_db(modem), noise_dbm - negligible_db)
            }
            None => (phy.rx_threshold_dbm - noise_dbm, phy.cs_threshold_dbm),
        };

        let devices = (settings.radio).resolve(settings.phy.frequency_hz, modem.as_ref())?;
        let mut times = timing::resolve(settings, modem.as_ref(), &devices)?;
        // The same on both media, although samples keep fainter signals.
        let floor_dbm = modem
            .as_ref()
            .map_or(audible_dbm, |_| noise_dbm - NEGLIGIBLE_DB);
        range::allow_for(&mut times.timing, settings, movement, floor_dbm);
        let slowest = ladders.as_ref().map(|it| &it.slowest).or(modem.as_ref());
        let airtime: Arc<dyn Airtime> = match slowest {
            Some(modem) => Arc::new(modem.airtimes()),
            None => Arc::new(Wavelan),
        };
        let wanted = &mut settings.mac;
        let mut mac = mac::Config::new(times.timing, airtime);
        let is_chip = wanted.timing == Some(TimingKind::Chip);
        let usual = if is_chip { Scheme::DCF } else { Scheme::TURNS };
        mac.access = wanted.access.get_or_insert(Choice(usual)).0;
        mac.burst_limit = times.burst_limit;
        let is_dcf = mac.access == Scheme::DCF;
        let aggregates = *wanted.aggregation.get_or_insert(!is_chip || !is_dcf);
        // A turn is a burst even if it has only one packet.
        if aggregates || !is_dcf {
            let chip = modem.as_ref().map_or(Timing::wavelan(), Modem::chip_timing);
            let mut limits = mac.usual_aggregation(chip.sifs);
            // A burst that the duty cycle has no room for would be tried again and again.
            let budget = nanos(settings.radio.duty_cycle * settings.radio.duty_window_s);
            if settings.radio.duty_cycle < 1.0 {
                limits.max_burst = limits.max_burst.min(budget / 4);
            }
            limits.max_burst = match aggregates && mac.access != Scheme::TDMA {
                true => nanos(*wanted.max_burst_s.get_or_insert(seconds(limits.max_burst))),
                false => 0,
            };
            limits.max_burst = limits.max_burst.min(mac.burst_limit.unwrap_or(Nanos::MAX));
            mac.aggregation = Some(limits);
        }
        // A slot's length is checked with the schedule.
        require(
            mac.mtu_octets() >= MIN_MTU_OCTETS || mac.access == Scheme::TDMA,
            "radio.node",
            "a primed HackRF's burst must fit one block, and at this rate no packet does: lower \
             sample_rate_hz, or leave `primed` out",
        )?;
        mac.rts_threshold_octets = wanted.rts.then_some(wanted.rts_threshold_octets);
        mac.short_attempts = wanted.short_attempts;
        mac.long_attempts = wanted.long_attempts;
        mac.silent_turns = wanted.silent_turns;
        mac.queue_packets = wanted.queue_packets;
        mac.strict_deferral = modem.is_none();
        mac.link.weak_snr_db = *wanted
            .weak_snr_db
            .get_or_insert(tenths(usable_snr_db + WEAK_MARGIN_DB))
            as f32;
        mac.link.hysteresis_db = wanted.hysteresis_db as f32;
        Ok(Self {
            link_rates: LinkRates::default(),
            rates_mbps: modem.as_ref().map_or(ByRate::shared(1.0, 2.0), rates_mbps),
            ladders,
            modem,
            devices,
            hosts: times.hosts,
            timing_warning: times.warning,
            mac,
            noise_dbm,
            usable_snr_db,
            audible_mw: match settings.medium {
                MediumKind::Radio => ANY_SIGNAL_MW,
                _ => from_db(audible_dbm),
            },
        })
    }

    /// Adds what depends on the number of nodes: TDMA's schedule, and so the hop time.
    pub(super) fn finish(&mut self, wanted: &mut Mac, nodes: usize) -> Result<(), ScenarioError> {
        let mac = &mut self.mac;
        tdma::resolve(&mut wanted.tdma, mac, nodes).map_err(|error| error.under("mac.tdma"))?;
        let hops = if mac.access == Scheme::DCF {
            0
        } else {
            SMOOTHING_HOPS
        };
        let smoothing = MIN_SMOOTHING.max(hops * mac.hop_time(TYPICAL_OCTETS));
        let usual_s = seconds(smoothing.next_multiple_of(10_000_000));
        mac.link.smoothing = nanos(*wanted.smoothing_s.get_or_insert(usual_s));
        if let (Some(modem), Some(ladders)) = (&self.modem, &self.ladders)
            && ladders.is_adaptive
        {
            self.link_rates = link_rates(modem, mac);
        }
        Ok(())
    }

    /// A rate that the modem lacks changes nothing.
    pub(crate) fn tune(&mut self, tuning: Tuning) {
        match tuning {
            Tuning::WeakSnrDb(snr_db) => self.mac.link.weak_snr_db = snr_db,
            Tuning::DataRate(mbps) => {
                if let Ok(modem) = self.modem_at(mbps) {
                    self.mac.airtime = Arc::new(modem.airtimes());
                    self.usable_snr_db = usable_snr_db(&modem);
                    (self.ladders, self.link_rates) = (None, LinkRates::default());
                    self.rates_mbps = rates_mbps(&modem);
                    self.modem = Some(modem);
                }
            }
        }
    }

    /// Its modem, with another data rate.
    pub(crate) fn modem_at(&self, mbps: u32) -> Result<Modem, ScenarioError> {
        self.modem.as_ref().ok_or_else(one_rate)?.at_rate(mbps)
    }

    /// One node's MAC settings.
    pub(crate) fn mac_of(&self, node: NodeId) -> mac::Config {
        let mut config = self.mac.clone();
        config.ladder = self.ladders.as_ref().map(|ladders| ladders.of(node));
        config
    }

    pub(crate) fn rate_mbps(&self, rate: Rate) -> f64 {
        self.rates_mbps[FrameRate::Shared(rate)]
    }

    /// The air time of a frame.
    pub(crate) fn airtime(&self, psdu_octets: usize, rate: FrameRate) -> Nanos {
        let psdu_octets = psdu_octets.min(self.mac.airtime.max_psdu_octets());
        let step = rate.step().zip(self.ladders.as_ref());
        let step = step.and_then(|(step, ladders)| ladders.steps.get(usize::from(step)));
        match (step, rate) {
            (Some(step), _) => step.airtime(psdu_octets),
            (None, FrameRate::Shared(rate)) => self.mac.airtime.airtime(psdu_octets, rate),
            (None, FrameRate::Step(_)) => self.mac.airtime.airtime(psdu_octets, Rate::Data),
        }
    }
}

fn rates_mbps(modem: &Modem) -> ByRate<f64> {
    ByRate::new(modem, |modem, rate| modem.rate_mbps(rate))
}

/// Of the rates from the modem's data rate up.
fn link_rates(modem: &Modem, mac: &mac::Config) -> LinkRates {
    let is_used = |step: &Modem| step.rate_mbps(Rate::Data) >= modem.rate_mbps(Rate::Data);
    let rate = |step: Modem| {
        let mut mac = mac.clone();
        mac.airtime = Arc::new(step.airtimes());
        let snr_db = usable_snr_db(&step) as f32 + RATE_MARGIN_DB;
        (snr_db, mac.hop_time(TYPICAL_OCTETS))
    };
    LinkRates::new(&Vec::from_iter(modem.steps().filter(is_used).map(rate)))
}

fn usable_snr_db(modem: &Modem) -> f64 {
    let needed_db = |rate| ErrorCurves::of(modem, rate).snr_db_for(0.5, TYPICAL_OCTETS);
    f64::from(needed_db(Rate::Data).max(needed_db(Rate::Basic)))
}

fn tenths(value: f64) -> f64 {
    (10.0 * value).round() / 10.0
}

/// 802.11 DSSS: a 192 µs preamble and header, then 1 or 2 Mb/s.
struct Wavelan;

impl Airtime for Wavelan {
    fn airtime(&self, psdu_octets: usize, rate: Rate) -> Nanos {
        let per_octet = if rate == Rate::Data { 4_000 } else { 8_000 };
        192_000 + per_octet * psdu_octets as Nanos
    }

    fn max_psdu_octets(&self) -> usize {
        4095
    }
}
