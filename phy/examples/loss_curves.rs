//! Measures frame loss against signal-to-noise ratio, in white noise, and plots it.
//!
//! ```text
//! cargo run --release -p hopbench-phy --example loss_curves -- ofdm|gfsk PLOT.svg [FRAMES]
//! ```
//!
//! The points go to standard output as CSV, and each curve's 10% point to standard error.

use std::error::Error;
use std::f32::consts::TAU;
use std::process::ExitCode;

use hopbench_phy::channel::{Noise, Path};
use hopbench_phy::{Receiver, Sample, Transmitter, gfsk, ofdm};
use plotters::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

type Result<T> = std::result::Result<T, Box<dyn Error>>;
/// The share of frames lost at each ratio in dB, rising.
type Curve = Vec<(f64, f64)>;

const USAGE: &str = "usage: loss_curves ofdm|gfsk PLOT.svg [FRAMES at each point, 1000 by default]";
/// The carrier offset, in cycles a sample.
const OFFSET: f64 = 0.002;
const AMPLITUDE: f32 = 0.05;
const STEP_DB: f64 = 0.25;
/// The plot's lower edge.
const MIN_LOSS: f64 = 0.003;
/// Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
const COLOURS: [u32; 8] = [
    0x0072b2, 0xe69f00, 0x009e73, 0xd55e00, 0x56b4e9, 0xcc79a7, 0x999933, 0x000000,
];

/// One curve's modem.
struct Link {
    name: String,
    transmitter: Box<dyn Transmitter>,
    receiver: Box<dyn Receiver>,
}

/// One plot's links and conditions.
struct Study {
    modem: &'static str,
    links: Vec<Link>,
    psdu_octets: usize,
    axis: &'static str,
    /// The sample rate over the width in which the axis counts the noise.
    oversampling: f64,
}

impl Study {
    fn ofdm() -> Self {
        let link = |rate: ofdm::Rate| Link {
            name: format!("{} Mb/s", rate.mbps()),
            transmitter: Box::new(ofdm::Transmitter::new(rate)),
            receiver: Box::new(ofdm::Receiver::new(20e6)),
        };
        Self {
            modem: "OFDM",
            links: ofdm::Rate::ALL.map(link).into(),
            psdu_octets: 1000,
            axis: "SNR over the whole channel (dB)",
            oversampling: 1.0,
        }
    }

    fn gfsk() -> Result<Self> {
        let mut config = gfsk::Config::new(2e6, 250e3);
        let mut links = Vec::new();
        for index in [0.5, 1.0] {
            config.index = index;
            links.push(Link {
                name: format!("h = {index}"),
                transmitter: Box::new(gfsk::Transmitter::new(&config)?),
                receiver: Box::new(gfsk::Receiver::new(&config)?),
            });
        }
        Ok(Self {
            modem: "GFSK",
            links,
            psdu_octets: 250,
            axis: "Eb/N0 (dB)",
            oversampling: config.sample_rate_hz / config.symbol_rate_hz,
        })
    }
}

impl Link {
    /// The share of `count` frames that do not arrive intact under noise of this relative power.
    fn loss(&mut self, psdu_octets: usize, noise_power: f64, count: usize) -> Result<f64> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(noise_power.to_bits());
        let mut noise = Noise::new(AMPLITUDE * AMPLITUDE * noise_power as f32, rng.random());
        let (mut burst, mut samples) = (Vec::new(), Vec::new());
        let (mut frames, mut lost) = (Vec::new(), 0);
        for _ in 0..count {
            let mut psdu: Vec<u8> = (4..psdu_octets).map(|_| rng.random()).collect();
            psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
            burst.clear();
            self.transmitter.modulate(&psdu, &mut burst)?;

            let mut path = Path::new(Sample::from_polar(AMPLITUDE, rng.random_range(0.0..TAU)));
            path.frequency_offset = OFFSET;
            path.delay = rng.random_range(400..464).into();
            samples.clear();
            path.add_to(&burst, &mut samples);
            samples.extend([Sample::ZERO; 400]);
            noise.add_to(&mut samples);

            frames.clear();
            self.receiver.push(&samples, &mut frames);
            self.receiver.gap(0, &mut frames);
            lost += usize::from(
                !frames
                    .iter()
                    .any(|frame| frame.fcs_ok && frame.psdu == psdu),
            );
        }
        Ok(lost as f64 / count as f64)
    }

    /// Finds the edge of the cliff with a few frames, then walks down it with `count` a step.
    fn curve(&mut self, psdu_octets: usize, oversampling: f64, count: usize) -> Result<Curve> {
        let mut loss =
            |db: f64, count| self.loss(psdu_octets, oversampling / 10_f64.powf(db / 10.0), count);
        let (mut db, mut curve) = (-5.0, Vec::new());
        while db < 40.0 && loss(db + 0.5, 20)? > 0.8 {
            db += 0.5;
        }
        while db < 40.0 && curve.last().is_none_or(|&(_, last)| last > MIN_LOSS) {
            curve.push((db, loss(db, count)?));
            db += STEP_DB;
        }
        Ok(curve)
    }
}

/// Where the curve falls through 10%, interpolated on a logarithmic scale.
fn ten_percent_db(curve: &Curve) -> Option<f64> {
    curve
        .array_windows()
        .find_map(|&[(db, above), (_, below)]| {
            let share = || (above / 0.1).ln() / (above / below.max(MIN_LOSS)).ln();
            (above > 0.1 && below <= 0.1).then(|| db + STEP_DB * share())
        })
}

fn plot(path: &str, study: &Study, curves: &[Curve]) -> Result<()> {
    let ratios = || curves.iter().flatten().map(|&(db, _)| db);
    let low = ratios().reduce(f64::min).ok_or("no frame arrived")?.floor();
    let high = ratios().fold(low, f64::max);
    // The legend stands to the right of the last curve.
    let high = (high + 0.17 * (high - low)).ceil();

    let area = SVGBackend::new(path, (860, 420)).into_drawing_area();
    area.fill(&WHITE)?;
    let title = format!(
        "{}: {}-octet frames in white noise",
        study.modem, study.psdu_octets
    );
    let mut chart = ChartBuilder::on(&area)
        .caption(title, ("sans-serif", 20))
        .margin(14)
        .x_label_area_size(44)
        .y_label_area_size(60)
        .build_cartesian_2d(low..high, (MIN_LOSS..1.0).log_scale())?;
    chart
        .configure_mesh()
        .x_desc(study.axis)
        .y_desc("Frames lost")
        .x_labels(14)
        .x_max_light_lines(1)
        .x_label_formatter(&|db| format!("{db}"))
        .y_label_formatter(&|loss| format!("{:.0}%", 100.0 * loss))
        .label_style(("sans-serif", 16))
        .draw()?;
    for ((link, curve), colour) in study.links.iter().zip(curves).zip(COLOURS) {
        let [_, red, green, blue] = colour.to_be_bytes();
        let style = RGBColor(red, green, blue).filled().stroke_width(2);
        let shown = curve.iter().copied().filter(|&(_, loss)| loss >= MIN_LOSS);
        chart
            .draw_series(LineSeries::new(shown, style).point_size(2))?
            .label(&link.name)
            .legend(move |(x, y)| PathElement::new([(x, y), (x + 18, y)], style));
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .background_style(WHITE)
        .label_font(("sans-serif", 16))
        .draw()?;
    Ok(area.present()?)
}

fn run(arguments: &[String]) -> Result<()> {
    let (modem, path, count) = match arguments {
        [modem, path] => (modem, path, 1000),
        [modem, path, count] => (
            modem,
            path,
            count.parse().ok().filter(|&n| n > 0).ok_or(USAGE)?,
        ),
        _ => return Err(USAGE.into()),
    };
    let mut study = match modem.as_str() {
        "ofdm" => Study::ofdm(),
        "gfsk" => Study::gfsk()?,
        _ => return Err(USAGE.into()),
    };
    println!("link,db,loss");
    let mut curves = Vec::new();
    for link in &mut study.links {
        let curve = link.curve(study.psdu_octets, study.oversampling, count)?;
        for (db, loss) in &curve {
            println!("{},{db},{loss}", link.name);
        }
        if let Some(db) = ten_percent_db(&curve) {
            eprintln!("{}: 10% lost at {db:.1} dB", link.name);
        }
        curves.push(curve);
    }
    plot(path, &study, &curves)
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    run(&arguments).map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
