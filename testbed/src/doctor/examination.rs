//! Measuring radios as a scenario sets them: each by itself, and then each pair.

use std::time::Duration;

use hopbench_phy::radio::Counters;

use super::bench::{Bench, Quiet, Tones};
use super::probes::{Easy, Probe, Prober, arrivals, median};
use super::report::{Excerpt, VERSION};
use super::spectrum::{decibels, loudest};
use super::{LinkReport, RadioReport, Report, advice, trials};
use crate::medium::RadioError;
use crate::scenario::Scenario;
use crate::types::NodeId;

/// A radio that hears nothing this far above a weak link's level may have its cable on another
/// port, and hear only what leaks across.
const PORT_TRIAL_DB: f64 = 10.0;

/// Of a radio that only listens, this many samples are recorded.
const RECORDED_SAMPLES: usize = 1 << 16;

/// Opens the scenario's radios and listens for a while. Then those that the scenario lets
/// transmit send a tone and some frames in turn, with the scenario's gains.
pub fn examine(scenario: &Scenario, listen: Duration) -> Result<Report, RadioError> {
    let mut bench = Bench::open(scenario)?;
    // What is lost while the others are still being opened does not count.
    bench.listen(trials::GLANCE);
    let before: Vec<_> = bench.nodes().map(|node| bench.counters(node)).collect();
    let quiet = bench.listen(listen);
    let losing: Vec<_> = bench.nodes().filter(|&node| quiet[node].lost > 0).collect();
    let senders = bench.senders(&quiet);
    let tones = bench.tones(&senders, &quiet);

    let mut report = probe(&bench, &senders, (&quiet, &before), &tones);
    let weak_db = f64::from(scenario.radio.mac.link.weak_snr_db);
    for node in bench.nodes() {
        let (radio, best_db) = (&mut report.radios[node], trials::best_snr_db(&tones, node));
        if senders.iter().all(|&from| from == node)
            || radio.noise_dbfs.is_none()
            || radio.outages > 0
        {
            continue;
        }
        if best_db < Some(weak_db) {
            radio.snr_with_more_gain_db = trials::snr_with_more_gain_db(&bench, node, &senders)?;
        }
        if best_db < Some(weak_db + PORT_TRIAL_DB) {
            radio.better_port = trials::better_port(&mut bench, node, &senders, &tones)?;
        }
    }
    let (configs, modem): (Vec<_>, _) = (
        bench.radios.iter().map(|it| it.config()).collect(),
        bench.modem,
    );
    drop(bench);
    for &node in losing.iter().filter(|_| losing.len() > 1) {
        let lost = trials::lost_alone(node, &configs[node], modem, listen)?;
        report.radios[node].lost_samples_alone = Some(lost);
    }
    report.findings = advice::findings(&report, scenario);
    report.advice = report.findings.iter().map(|it| it.text.clone()).collect();
    report.timing = advice::timing(&report, scenario);
    Ok(report)
}

fn probe(
    bench: &Bench,
    senders: &[usize],
    (quiet, before): (&[Quiet], &[Counters]),
    tones: &Tones,
) -> Report {
    let mut prober = Prober::new(bench);
    let at_ease = |node| match senders.contains(&node) {
        true => prober.at_ease(node),
        false => Easy::default(),
    };
    let easy: Vec<_> = bench.nodes().map(at_ease).collect();
    let lead_ins: Vec<_> = bench
        .nodes()
        .map(|node| prober.lead_in(node, &easy[node].probes))
        .collect();
    let paced = prober.at_pace(senders);

    let pairs = senders
        .iter()
        .flat_map(|&from| bench.nodes().map(move |to| (from, to)));
    let pairs: Vec<_> = pairs.filter(|(from, to)| from != to).collect();
    let radio = |node: usize| RadioReport {
        lead_in_s: lead_ins[node].map(|span| span.as_secs_f64()),
        turn_s: Some(easy[node].turn_s).filter(|&s| s > 0.0),
        ..radio(bench, node, &quiet[node], before[node])
    };
    let link =
        |&ends: &(usize, usize)| link(bench, ends, [&easy[ends.0].probes, &paced[ends.0]], tones);
    Report {
        version: VERSION,
        radios: bench.nodes().map(radio).collect(),
        links: pairs.iter().map(link).collect(),
        advice: Vec::new(),
        findings: Vec::new(),
        timing: None,
        options: Vec::new(),
        recording: recording(bench, &pairs, &easy),
    }
}

fn recording(bench: &Bench, pairs: &[(usize, usize)], easy: &[Easy]) -> Vec<Excerpt> {
    if pairs.is_empty() {
        let captures = bench.capture(|| std::thread::sleep(trials::GLANCE));
        let excerpts = (0..).zip(&captures).map(|(node, capture)| Excerpt {
            label: format!("radio {node}"),
            samples: loudest(&capture.samples, RECORDED_SAMPLES, 0).into(),
        });
        return excerpts.collect();
    }
    let excerpts = pairs.iter().map(|&(from, to)| Excerpt {
        label: format!("radio {from} at radio {to}"),
        samples: easy[from].recordings[to].clone(),
    });
    excerpts.collect()
}

fn radio(bench: &Bench, node: usize, quiet: &Quiet, before: Counters) -> RadioReport {
    let (open, counters) = (&bench.radios[node], bench.counters(node));
    let (noise_dbfs, carrier) = (quiet.background.noise_dbfs(), quiet.background.carrier());
    RadioReport {
        device: open.radio.device().into(),
        sample_rate_hz: open.radio.sample_rate_hz(),
        sustained_rate_hz: open.radio.sample_rate_hz() * quiet.taken as f64
            / (quiet.taken + quiet.lost).max(1) as f64,
        noise_dbfs,
        dc_dbfs: noise_dbfs.map(|_| decibels(quiet.dc.norm_sqr())),
        busy_share: quiet.background.busy_share(),
        clipped: open.monitor.readings().clipped,
        overflows: counters.overflows - before.overflows,
        late: counters.late + counters.underflows,
        withheld: counters.withheld,
        outages: counters.outages,
        lost_samples: counters.lost_samples - before.lost_samples,
        zero_samples: counters.zero_samples - before.zero_samples,
        bursts: counters.bursts + counters.withheld,
        carrier_dbfs: carrier.map(|line| line.dbfs),
        carrier_hz: carrier.map(|line| line.cycles * bench.modem.sample_rate_hz),
        lead_in_s: None,
        turn_s: None,
        better_port: None,
        snr_with_more_gain_db: None,
        lost_samples_alone: None,
        description: open.radio.description().clone(),
    }
}

fn link(
    bench: &Bench,
    (from, to): (usize, usize),
    probes: [&[Probe]; 2],
    tones: &Tones,
) -> LinkReport {
    let [easy, paced] = probes.map(|probes| arrivals(bench, to, probes));
    // The signal is the same at any pace.
    let any = if paced.is_empty() { &easy } else { &paced };
    let tone = tones.get(&(from, to));
    LinkReport {
        from: from as NodeId,
        to: to as NodeId,
        sent: probes[1].len(),
        received: paced.len(),
        rssi_dbfs: median(any, |it| it.frame.rssi_dbfs.into()),
        snr_db: median(any, |it| it.frame.snr_db.into()),
        cfo_hz: median(any, |it| it.frame.cfo_hz.into()).or(tone.map(|it| it.cfo_hz)),
        turnaround_s: median(&paced, |it| it.delay_s),
        worst_turnaround_s: paced.iter().map(|it| it.delay_s).reduce(f64::max),
        tone_snr_db: tone.map(|it| it.snr_db),
        easy_delivery: easy.len() as f64 / probes[0].len() as f64,
        easy_turnaround_s: easy.iter().map(|it| it.delay_s).reduce(f64::min),
    }
}
