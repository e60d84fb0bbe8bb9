//! `hopbench decode`: IQ samples in, frames out.

use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};
use std::path::PathBuf;
use std::time::Duration;

use hopbench_phy::{Counters, Frame, Receiver, frontend, gfsk, iq, ofdm};
use hopbench_testbed::capture::{self, LinkType, Packet};

use crate::failure::{Failure, note};
use crate::files::{Input, Output, Sink, is_standard_stream};
use crate::signal::{Phy, Signal};

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Raw IQ samples, or - for standard input
    file: PathBuf,

    #[command(flatten)]
    signal: Signal,

    /// Also write the frames as pcapng; - sends that to standard output in place of the list
    #[arg(long, value_name = "FILE")]
    pcap: Option<PathBuf>,

    /// Print one JSON object per frame
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    let mut receiver = receiver(&args.signal)?;
    let input = Input::open(&args.file)?;
    let format = args.signal.format(&args.file)?;
    let mut printer = Printer::new(args)?;
    let (name, progress) = (input.name.clone(), input.progress.clone());
    let prompt = input.is_live || io::stdout().is_terminal();
    let mut reader = iq::Reader::new(input, format);
    let mut frames = Vec::new();
    let mut sample_count = 0;
    loop {
        let samples = reader
            .read()
            .map_err(|error| Failure::Failed(format!("cannot read {name}: {error}")))?;
        sample_count += samples.len() as u64;
        match samples {
            [] => receiver.gap(0, &mut frames),
            _ => receiver.push(samples, &mut frames),
        }
        for frame in frames.drain(..) {
            printer.print(&frame)?;
            if prompt {
                progress.suspend(|| printer.flush())?;
            }
        }
        if samples.is_empty() {
            break;
        }
    }
    progress.finish_and_clear();
    printer.flush()?;
    if reader.leftover_bytes() > 0 {
        note(format_args!(
            "warning: {name} ends {} bytes into a sample of {}: it is cut short, or is not {format}",
            reader.leftover_bytes(),
            format.sample_bytes()
        ));
    }
    summarise(&args.signal, sample_count, &receiver.counters());
    Ok(())
}

fn receiver(signal: &Signal) -> Result<Box<dyn Receiver>, Failure> {
    let front_end = signal.front_end()?;
    let modem: Box<dyn Receiver> = match signal.phy {
        Phy::Ofdm => Box::new(ofdm::Receiver::new(front_end.modem_rate_hz)),
        Phy::Gfsk => Box::new(gfsk::Receiver::new(&signal.gfsk()?)?),
    };
    Ok(frontend::receiver(modem, &front_end)?)
}

/// Sends frames to standard output and to the capture file.
struct Printer<'a> {
    args: &'a Args,
    list: Option<BufWriter<StdoutLock<'static>>>,
    pcap: Option<(capture::Writer<Sink>, String)>,
    hex: Vec<u8>,
}

impl<'a> Printer<'a> {
    fn new(args: &'a Args) -> Result<Self, Failure> {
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
        })
    }

    fn print(&mut self, frame: &Frame) -> Result<(), Failure> {
        let seconds = frame.start as f64 / self.args.signal.sample_rate;
        if let Some((pcap, name)) = &mut self.pcap {
            let time = Duration::from_secs_f64(seconds);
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
            true => write_json(list, frame, psdu),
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

fn write_json(out: &mut impl Write, frame: &Frame, psdu: &str) -> io::Result<()> {
    #[derive(serde::Serialize)]
    struct Line<'a> {
        start: u64,
        end: u64,
        rate_mbps: f64,
        length: usize,
        fcs_octets: usize,
        fcs_ok: bool,
        rssi_dbfs: f32,
        snr_db: f32,
        evm_db: f32,
        cfo_hz: f32,
        psdu: &'a str,
    }
    let hundredths = |value: f32| (value * 100.0).round() / 100.0;
    let line = Line {
        start: frame.start,
        end: frame.end,
        rate_mbps: frame.rate_mbps,
        length: frame.psdu.len(),
        fcs_octets: frame.fcs_octets,
        fcs_ok: frame.fcs_ok,
        rssi_dbfs: hundredths(frame.rssi_dbfs),
        snr_db: hundredths(frame.snr_db),
        evm_db: hundredths(frame.evm_db),
        cfo_hz: frame.cfo_hz.round(),
        psdu,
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
fn summarise(signal: &Signal, sample_count: u64, counters: &Counters) {
    note(format_args!(
        "{sample_count} samples ({:.6} s): {} detected, {} header good, {} FCS good; \
         {} samples clipped, {} invalid",
        sample_count as f64 / signal.sample_rate,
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
