//! `hopbench decode`: IQ samples in, frames out.

use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::path::PathBuf;
use std::time::Duration;

use hopbench_phy::iq::{self, OpenError, Piece, Source};
use hopbench_phy::{Counters, Frame, Receiver, frontend, gfsk, ofdm};
use hopbench_testbed::capture::{self, LinkType, Packet};

use crate::failure::{Failure, note};
use crate::files::{Output, Sink, is_standard_stream, progress_bar, show_progress};
use crate::signal::{GIVE_FORMAT, Phy, Signal};

/// As late as pcapng's nanoseconds reach.
const LATEST_S: f64 = 1.8e10;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A SigMF recording or archive, an IQ WAV file, raw samples, or - for standard input
    file: PathBuf,

    #[command(flatten)]
    signal: Signal,

    /// Which channel of a SigMF recording that has several, from 0
    #[arg(long, value_name = "N")]
    channel: Option<usize>,

    /// Which recording of a SigMF archive that has several
    #[arg(long, value_name = "NAME")]
    recording: Option<String>,

    /// Also write the frames as pcapng; - sends that to standard output in place of the list
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,

    /// Print one JSON object per frame
    #[arg(long)]
    json: bool,

    /// Add each frame's channel estimate to the JSON
    #[arg(long, requires = "json")]
    csi: bool,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    let name = match is_standard_stream(&args.file) {
        true => "standard input".into(),
        false => args.file.display().to_string(),
    };
    let mut source =
        open(args).map_err(|problem| Failure::BadInput(format!("{name}: {problem}")))?;
    let sample_rate = source.sample_rate_hz();
    let mut receiver = receiver(&args.signal, sample_rate)?;
    let mut printer = Printer::new(args, sample_rate)?;
    let len = source.progress().1;
    let progress = progress_bar(len);
    // A pipe may keep us waiting, so output is not held back.
    let prompt = len.is_none() || io::stdout().is_terminal();
    let (mut frames, mut sample_count) = (Vec::new(), 0);
    let is_frame_cut = loop {
        let piece = source
            .read()
            .map_err(|error| Failure::Failed(format!("cannot read {name}: {error}")))?;
        let was_receiving = receiver.is_receiving();
        // Frames are numbered by their place in the file, so a gap adds only to their times.
        match piece {
            Piece::Samples(samples) => {
                sample_count += samples.len() as u64;
                receiver.push(samples, &mut frames);
            }
            Piece::Gap(_) | Piece::End => receiver.gap(0, &mut frames),
        }
        for frame in &frames {
            printer.print(frame)?;
        }
        if prompt && !frames.is_empty() {
            progress.suspend(|| printer.flush())?;
        }
        match piece {
            Piece::Samples(_) if len.is_some() => show_progress(&progress, source.progress().0),
            Piece::Samples(_) => {}
            Piece::Gap(missing) => printer.missing = printer.missing.saturating_add(missing),
            Piece::End => break was_receiving && frames.is_empty(),
        }
        frames.clear();
    };
    progress.finish_and_clear();
    printer.flush()?;
    let cut = is_frame_cut.then_some("ends within a frame, which is left out: it may be cut short");
    for warning in source.warnings().iter().map(String::as_str).chain(cut) {
        note(format_args!("warning: {name} {warning}"));
    }
    summarise(
        &args.signal,
        (sample_count, sample_rate),
        &receiver.counters(),
    );
    Ok(())
}

/// The error says what to do about it.
fn open(args: &Args) -> Result<Source, String> {
    let mut options = iq::Options::default();
    (options.format, options.sample_rate_hz) = (args.signal.format, args.signal.sample_rate);
    (options.channel, options.recording) = (args.channel, args.recording.clone());
    let opened = match is_standard_stream(&args.file) {
        true => Source::from_stream(io::stdin(), &options),
        false => Source::open(&args.file, &options),
    };
    let source = opened.map_err(|error| match error {
        OpenError::NeedsFormat => format!("{error}; {GIVE_FORMAT}"),
        OpenError::NeedsSampleRate => format!("{error}; give --sample-rate"),
        OpenError::NeedsChannel(_) => format!("{error}; pick one with --channel, from 0"),
        OpenError::NeedsRecording(_) => format!("{error}; pick one with --recording"),
        _ => error.to_string(),
    })?;
    if source.is_real() && args.signal.offset == 0.0 {
        return Err(
            "it holds real samples, not IQ; if they are a signal at an intermediate \
                    frequency, give that with --offset"
                .into(),
        );
    }
    Ok(source)
}

fn receiver(signal: &Signal, sample_rate: f64) -> Result<Box<dyn Receiver>, Failure> {
    let front_end = signal.front_end(sample_rate)?;
    let modem: Box<dyn Receiver> = match signal.phy {
        Phy::Ofdm => Box::new(ofdm::Receiver::new(front_end.modem_rate_hz)),
        Phy::Gfsk => Box::new(gfsk::Receiver::new(&signal.gfsk(sample_rate)?)?),
    };
    Ok(frontend::receiver(modem, &front_end)?)
}

/// Sends frames to standard output and to the capture file.
struct Printer<'a> {
    args: &'a Args,
    list: Option<BufWriter<StdoutLock<'static>>>,
    pcap: Option<(capture::Writer<Sink>, String)>,
    hex: Vec<u8>,
    sample_rate: f64,
    /// Samples so far that the file says were not recorded.
    missing: u64,
}

impl<'a> Printer<'a> {
    fn new(args: &'a Args, sample_rate: f64) -> Result<Self, Failure> {
        let pcap_on_stdout = args.pcap.as_deref().is_some_and(is_standard_stream);
        if pcap_on_stdout && args.json {
            return Err(Failure::BadInput(
                "--json and --pcap - cannot share standard output".into(),
            ));
        }
        let link = match args.signal.phy {
            Phy::Ofdm => LinkType::Radiotap,
            Phy::Gfsk => LinkType::Ieee802154Tap,
        };
        let pcap = args.pcap.as_deref().map(|path| {
            let extension = path.extension().unwrap_or_default().to_string_lossy();
            if extension.starts_with("sigmf") {
                let problem =
                    "--pcap names a part of a SigMF recording, which would be overwritten";
                return Err(Failure::BadInput(problem.into()));
            }
            let Output { sink, name } = Output::create(path, &args.file)?;
            match capture::Writer::new(sink, link) {
                Ok(writer) => Ok((writer, name)),
                Err(error) => Err(Failure::writing(name, error)),
            }
        });
        Ok(Self {
            args,
            list: (!pcap_on_stdout).then(|| BufWriter::with_capacity(1 << 16, io::stdout().lock())),
            pcap: pcap.transpose()?,
            hex: Vec::new(),
            sample_rate,
            missing: 0,
        })
    }

    fn print(&mut self, frame: &Frame) -> Result<(), Failure> {
        let seconds = (frame.start as f64 + self.missing as f64) / self.sample_rate;
        if let Some((pcap, name)) = &mut self.pcap {
            let time = Duration::from_secs_f64(seconds.min(LATEST_S));
            let mut packet = Packet::new(time, &frame.psdu, frame.rate_mbps);
            packet.fcs_octets = frame.fcs_octets;
            packet.fcs_ok = frame.fcs_ok;
            packet.rssi_db = Some(frame.rssi_dbfs);
            pcap.write(&packet)
                .map_err(|error| Failure::writing(name, error))?;
        }
        let Some(list) = &mut self.list else {
            return Ok(());
        };
        self.hex.resize(2 * frame.psdu.len(), 0);
        let psdu = const_hex::encode_to_str(&frame.psdu, &mut self.hex)
            .expect("the buffer holds two digits an octet");
        let written = match self.args.json {
            true => write_json(list, frame, seconds, psdu, self.args.csi),
            false => write_text(list, frame, seconds, psdu),
        };
        self.listed(written)
    }

    fn flush(&mut self) -> Result<(), Failure> {
        if let Some((pcap, name)) = &mut self.pcap {
            pcap.flush()
                .map_err(|error| Failure::writing(name, error))?;
        }
        let flushed = self.list.as_mut().map_or(Ok(()), Write::flush);
        self.listed(flushed)
    }

    /// A closed pipe ends the work, unless a capture file is still to be completed.
    fn listed(&mut self, outcome: io::Result<()>) -> Result<(), Failure> {
        match outcome.map_err(|error| Failure::writing("standard output", error)) {
            Err(Failure::PipeClosed) if self.pcap.is_some() => {
                self.list = None;
                Ok(())
            }
            other => other,
        }
    }
}

fn write_json(
    out: &mut impl Write,
    frame: &Frame,
    time_s: f64,
    psdu: &str,
    has_csi: bool,
) -> io::Result<()> {
    #[derive(serde::Serialize)]
    struct Line<'a> {
        start: u64,
        end: u64,
        time_s: f64,
        rate_mbps: f64,
        length: usize,
        fcs_octets: usize,
        fcs_ok: bool,
        rssi_dbfs: f32,
        snr_db: f32,
        evm_db: f32,
        cfo_hz: f32,
        psdu: &'a str,
        #[serde(skip_serializing_if = "Option::is_none")]
        csi: Option<Vec<[f32; 2]>>,
    }
    let hundredths = |value: f32| (value * 100.0).round() / 100.0;
    let line = Line {
        start: frame.start,
        end: frame.end,
        time_s,
        rate_mbps: frame.rate_mbps,
        length: frame.psdu.len(),
        fcs_octets: frame.fcs_octets,
        fcs_ok: frame.fcs_ok,
        rssi_dbfs: hundredths(frame.rssi_dbfs),
        snr_db: hundredths(frame.snr_db),
        evm_db: hundredths(frame.evm_db),
        cfo_hz: frame.cfo_hz.round(),
        psdu,
        csi: has_csi.then(|| frame.csi.iter().map(|gain| [gain.re, gain.im]).collect()),
    };
    serde_json::to_writer(&mut *out, &line)?;
    out.write_all(b"\n")
}

fn write_text(out: &mut impl Write, frame: &Frame, seconds: f64, psdu: &str) -> io::Result<()> {
    const SHOWN_DIGITS: usize = 24;
    writeln!(
        out,
        "{seconds:10.6} s {:>4} Mb/s {:4} octets  FCS {:3} {:6.1} dBFS  SNR {:4.1} dB {:+7.1} kHz  {}{}",
        (frame.rate_mbps * 1e6).round() / 1e6,
        frame.psdu.len(),
        if frame.fcs_ok { "ok" } else { "BAD" },
        frame.rssi_dbfs,
        frame.snr_db,
        frame.cfo_hz / 1e3,
        &psdu[..psdu.len().min(SHOWN_DIGITS)],
        if psdu.len() > SHOWN_DIGITS { "..." } else { "" },
    )
}

/// Says on standard error how far signals got, and what to try if that was not far.
fn summarise(signal: &Signal, (sample_count, sample_rate): (u64, f64), counters: &Counters) {
    note(format_args!(
        "{sample_count} samples ({:.6} s): {} detected, {} header good, {} FCS good; \
         {} samples clipped, {} invalid",
        sample_count as f64 / sample_rate,
        counters.detected,
        counters.header_good,
        counters.fcs_good,
        counters.clipped,
        counters.invalid,
    ));
    if counters.fcs_good > 0 {
        return;
    }
    let (settings, foreign) = match signal.phy {
        Phy::Ofdm => (
            "--sample-rate, --bandwidth and --offset",
            "802.11n or later",
        ),
        Phy::Gfsk => (
            "--sample-rate, --symbol-rate, --index and --offset",
            "sent with a wrong FCS",
        ),
    };
    let hint = if sample_count == 0 {
        "the input is empty".into()
    } else if counters.invalid > sample_count / 100 {
        "many samples are NaN or huge; check --format".into()
    } else if counters.clipped > sample_count / 100 {
        "many samples are at full scale; check --format, or record with less gain".into()
    } else if counters.detected == 0 {
        format!("no preamble was found; check --phy, --format, {settings}")
    } else if counters.header_good == 0 {
        format!("no preamble led to a valid header; check {settings}")
    } else {
        format!("headers decode but no payload does; the frames may be weak, cut off, or {foreign}")
    };
    note(format_args!("hint: {hint}"));
}
