//! `hopbench encode`: frames in, IQ samples out.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::PathBuf;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use hopbench_phy::gfsk::Fcs;
use hopbench_phy::{Sample, Transmitter, frontend, gfsk, iq, ofdm};

use crate::failure::{Failure, note};
use crate::files::{Input, Output};
use crate::signal::{Phy, Signal};

/// Far more than the longest frame takes, however it is spaced.
const MAX_LINE_BYTES: u64 = 1 << 16;

/// A frame is made whole in memory. This is 1 GiB; only a slip in a rate comes near it.
const MAX_FRAME_SAMPLES: usize = 1 << 27;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Frames, one a line, in hex or as `decode --json` prints them; - for standard input
    frames: PathBuf,

    /// Where to write the raw IQ samples; - for standard output
    output: PathBuf,

    #[command(flatten)]
    signal: Signal,

    /// OFDM: bit rate as named at 20 MHz: 6, 9, 12, 18, 24, 36, 48 or 54 [default: 6]
    #[arg(long, value_name = "MBPS", value_parser = rate)]
    rate: Option<ofdm::Rate>,

    /// GFSK: FCS length [default: 4]
    #[arg(long, value_name = "OCTETS")]
    #[arg(value_parser = PossibleValuesParser::new(["2", "4"]).map(fcs))]
    fcs: Option<Fcs>,

    /// GFSK: do not whiten the PSDU
    #[arg(long)]
    no_whitening: bool,

    /// The hex already ends with its FCS: send it as it is
    #[arg(long)]
    has_fcs: bool,

    /// Mean power of a frame; OFDM peaks are some 11 dB higher
    #[arg(long, value_name = "DBFS", default_value_t = -14.0, value_parser = level)]
    #[arg(allow_negative_numbers = true)]
    level: f32,

    /// Silence before, between and after the frames
    #[arg(long, value_name = "SAMPLES", default_value_t = 1000)]
    gap: u32,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    let sample_rate =
        (args.signal.sample_rate).ok_or_else(|| Failure::BadInput("give --sample-rate".into()))?;
    let mut transmitter = transmitter(args, sample_rate)?;
    let format = args.signal.format(&args.output)?;
    let mut input = BufReader::new(Input::open(&args.frames)?);
    let Output { sink, name } = Output::create(&args.output, &args.frames)?;
    let cannot_write = |error| Failure::writing(&name, error);
    let mut writer = iq::Writer::new(sink, format);
    let gain = 10f32.powf(args.level / 20.0);
    let (mut line, mut samples) = (Vec::new(), Vec::new());
    let (mut frame_count, mut sample_count, mut clipped) = (0, u64::from(args.gap), 0);
    write_silence(&mut writer, args.gap).map_err(cannot_write)?;
    for number in 1u64.. {
        line.clear();
        let read = (&mut input)
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut line);
        let source = &input.get_ref().name;
        if read.map_err(|error| Failure::Failed(format!("cannot read {source}: {error}")))? == 0 {
            break;
        }
        let bad_line = |why: String| Failure::BadInput(format!("{source}, line {number}: {why}"));
        let Some(psdu) = psdu(&line, args).map_err(bad_line)? else {
            continue;
        };
        let len = transmitter.airtime_samples(psdu.len().min(transmitter.max_psdu_octets()));
        if len > MAX_FRAME_SAMPLES {
            return Err(bad_line(format!(
                "the frame would be {len} samples long, and the limit is {MAX_FRAME_SAMPLES}; \
                 lower --sample-rate"
            )));
        }
        samples.clear();
        transmitter
            .modulate(&psdu, &mut samples)
            .map_err(|error| bad_line(error.to_string()))?;
        for sample in &mut samples {
            *sample *= gain;
            clipped += u64::from(sample.re.abs().max(sample.im.abs()) > 1.0);
        }
        writer.write(&samples).map_err(cannot_write)?;
        write_silence(&mut writer, args.gap).map_err(cannot_write)?;
        if input.get_ref().is_live {
            writer.flush().map_err(cannot_write)?;
        }
        frame_count += 1;
        sample_count += samples.len() as u64 + u64::from(args.gap);
    }
    input.get_ref().progress.finish_and_clear();
    writer.flush().map_err(cannot_write)?;
    let seconds = sample_count as f64 / sample_rate;
    note(format_args!(
        "{sample_count} samples ({seconds:.6} s): {frame_count} encoded"
    ));
    if clipped > 0 && format.is_integer() {
        note(format_args!(
            "warning: {clipped} samples were clipped; lower --level"
        ));
    }
    Ok(())
}

fn transmitter(args: &Args, sample_rate: f64) -> Result<Box<dyn Transmitter>, Failure> {
    let signal = &args.signal;
    signal.only_for(Phy::Ofdm, "--rate", args.rate.is_some())?;
    signal.only_for(Phy::Gfsk, "--fcs", args.fcs.is_some())?;
    signal.only_for(Phy::Gfsk, "--no-whitening", args.no_whitening)?;
    let front_end = signal.front_end(sample_rate)?;
    let modem: Box<dyn Transmitter> = match signal.phy {
        Phy::Ofdm => Box::new(ofdm::Transmitter::new(
            args.rate.unwrap_or(ofdm::Rate::ALL[0]),
        )),
        Phy::Gfsk => {
            let mut config = signal.gfsk(sample_rate)?;
            config.fcs = args.fcs.unwrap_or_default();
            config.whitening = !args.no_whitening;
            Box::new(gfsk::Transmitter::new(&config)?)
        }
    };
    Ok(frontend::transmitter(modem, &front_end)?)
}

/// The PSDU that a line asks for, FCS included. `None` for a blank line or a comment.
fn psdu(line: &[u8], args: &Args) -> Result<Option<Vec<u8>>, String> {
    #[derive(serde::Deserialize)]
    struct Decoded {
        psdu: String,
    }
    if line.len() as u64 == MAX_LINE_BYTES {
        return Err("too long for a frame".into());
    }
    let line = line
        .strip_prefix("\u{feff}".as_bytes())
        .unwrap_or(line)
        .trim_ascii();
    match line.first() {
        None | Some(b'#') => Ok(None),
        Some(b'{') => {
            let frame: Decoded = serde_json::from_slice(line)
                .map_err(|error| format!("not a frame in JSON: {error}"))?;
            octets(frame.psdu.as_bytes()).map(Some)
        }
        Some(_) => {
            let mut psdu = octets(line)?;
            match args.signal.phy {
                _ if args.has_fcs => {}
                Phy::Ofdm => psdu.extend(crc32fast::hash(&psdu).to_le_bytes()),
                Phy::Gfsk => args.fcs.unwrap_or_default().append(&mut psdu),
            }
            Ok(Some(psdu))
        }
    }
}

fn octets(hex: &[u8]) -> Result<Vec<u8>, String> {
    let mut digits = hex.to_vec();
    digits.retain(|digit| !digit.is_ascii_whitespace() && *digit != b':');
    const_hex::decode(digits).map_err(|error| format!("not a frame in hex: {error}"))
}

fn write_silence(writer: &mut iq::Writer<impl Write>, count: u32) -> io::Result<()> {
    const ZEROS: &[Sample] = &[Sample::ZERO; 1024];
    let count = count as usize;
    (0..count)
        .step_by(ZEROS.len())
        .try_for_each(|done| writer.write(&ZEROS[..ZEROS.len().min(count - done)]))
}

fn rate(text: &str) -> Result<ofdm::Rate, &'static str> {
    let rate = text.parse().ok().and_then(ofdm::Rate::from_mbps);
    rate.ok_or("choose from 6, 9, 12, 18, 24, 36, 48 and 54")
}

fn fcs(octets: String) -> Fcs {
    if octets == "2" {
        Fcs::Crc16
    } else {
        Fcs::Crc32
    }
}

fn level(text: &str) -> Result<f32, &'static str> {
    let level = text.parse().ok().filter(|db| (-120.0..=0.0).contains(db));
    level.ok_or("expected -120 to 0 dBFS")
}
