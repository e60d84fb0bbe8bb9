//! Measured links as a channel: a table such as a run writes, a k7 file, or EMANE's EEL.

mod channel;
mod eel;
mod k7;
mod sheet;
mod table;

use std::io::Read;
use std::path::Path;

use flate2::read::MultiGzDecoder;

pub(crate) use self::channel::Trace;

use super::ns2::Movement;
use crate::scenario::ScenarioError;
use crate::scenario::devices::EmulationKind;
use crate::scenario::document::{decode, read_octets};
use crate::scenario::error::require;
use crate::scenario::radio::Radio;
use crate::scenario::settings::{MediumKind, Settings};
use crate::types::NodeId;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

/// Two days of 50 nodes on 16 channels take 5 MiB.
const MAX_UNPACKED_MIB: u64 = 256;

const UNKNOWN_FORMAT: &str = "it is not k7 or EEL, and no header names the columns from, to, and \
                              delivery, snr_db, rssi_dbm or margin_db";

const NO_DELIVERY: &str = "rows without a delivery go by their level, and without one are dead";

/// A problem, with its line if one is at fault.
type Fault = (Option<usize>, String);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Level {
    AboveNoise(f64),
    Absolute(f64),
    /// Above the level at which the measuring radio lost half its frames.
    Margin(f64),
    PathLoss(f64),
}

/// One direction of a link. With neither a level nor a delivery, it is gone.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Row {
    time_s: f64,
    from: NodeId,
    to: NodeId,
    level: Option<Level>,
    delivery: Option<f64>,
}

impl Row {
    fn gone(time_s: f64, from: NodeId, to: NodeId) -> Self {
        Self {
            time_s,
            from,
            to,
            level: None,
            delivery: None,
        }
    }
}

/// What a file says, whatever its format.
#[derive(Debug, Default)]
struct Measurements {
    rows: Vec<Row>,
    nodes: usize,
    /// The time of its last line.
    end_s: f64,
    /// Whether a row holds until the next, and does not ramp to it.
    holds: bool,
    /// Whether a direction without rows is like the other, and not dead.
    is_mirrored: bool,
    movement: Option<Movement>,
    /// The channel that was taken from a k7 file.
    k7_channel: Option<u32>,
    warnings: Vec<Fault>,
}

/// What `channel.file` gives a scenario.
#[derive(Debug, Default)]
pub(crate) struct Imported {
    /// `None` if the file has only locations, which leave the links to `[channel]`.
    pub(crate) trace: Option<Trace>,
    pub(crate) nodes: usize,
    pub(crate) movement: Option<Movement>,
    /// What the name of a copy should end in.
    pub(crate) extension: String,
    pub(crate) warnings: Vec<String>,
}

/// Also fills in `channel.k7_channel`.
pub(crate) fn read(settings: &mut Settings, radio: &Radio) -> Result<Imported, ScenarioError> {
    let Some(path) = settings.channel.file.clone() else {
        let channel = &settings.channel;
        let is_set = channel.file_start_s.is_some() || channel.k7_channel.is_some();
        let idle = "channel.file_start_s and channel.k7_channel do nothing without channel.file";
        return Ok(Imported {
            warnings: Vec::from_iter(is_set.then(|| idle.into())),
            ..Imported::default()
        });
    };
    let locate = |(line, problem): Fault| ScenarioError::in_file(path.display(), line, problem);
    let (text, is_packed) = read_text(&path)?;
    let (mut found, extension) = parse(&text, settings.channel.k7_channel).map_err(locate)?;
    check_medium(settings, &found)?;

    let start_s = settings.channel.file_start_s.unwrap_or_default();
    found.start_at(start_s);
    if settings.channel.k7_channel.is_some() && found.k7_channel.is_none() {
        found.warn("it has no channels, so channel.k7_channel does nothing");
    }
    if settings.mobility.file.is_some() && found.movement.take().is_some() {
        found.warn("its locations are left out, since mobility.file places the nodes");
    }
    settings.channel.k7_channel = settings.channel.k7_channel.or(found.k7_channel);
    Ok(Imported {
        trace: (!found.rows.is_empty()).then(|| Trace::new(&found, settings, radio)),
        nodes: found.nodes,
        movement: found.movement,
        extension: format!("{extension}{}", if is_packed { ".gz" } else { "" }),
        warnings: (found.warnings.into_iter())
            .map(|warning| locate(warning).to_string())
            .collect(),
    })
}

/// With whether it was packed.
fn read_text(path: &Path) -> Result<(String, bool), ScenarioError> {
    let mut octets = read_octets(path)?;
    let is_packed = octets.starts_with(&GZIP_MAGIC);
    if is_packed {
        octets = unpack(&octets, MAX_UNPACKED_MIB)
            .map_err(|problem| ScenarioError::in_file(path.display(), None, problem))?;
    }
    // Text without its byte-order mark reads as having a NUL beside each letter.
    let text = decode(&octets).replace('\0', "");
    Ok((text.replace("\r\n", "\n").replace('\r', "\n"), is_packed))
}

fn unpack(packed: &[u8], max_mib: u64) -> Result<Vec<u8>, String> {
    let (mut octets, max_octets) = (Vec::new(), max_mib << 20);
    (MultiGzDecoder::new(packed).take(max_octets + 1))
        .read_to_end(&mut octets)
        .map_err(|error| format!("its gzip data is damaged or cut short: {error}"))?;
    match octets.len() as u64 > max_octets {
        true => Err(format!(
            "it unpacks to more than the limit of {max_mib} MiB"
        )),
        false => Ok(octets),
    }
}

/// With the usual extension of the format.
fn parse(text: &str, k7_channel: Option<u32>) -> Result<(Measurements, &'static str), Fault> {
    if let Some(table) = table::find(text) {
        Ok((table::parse(&table)?, "csv"))
    } else if let Some(table) = k7::find(text) {
        Ok((k7::parse(&table, k7_channel)?, "k7"))
    } else if eel::is_eel(text) {
        Ok((eel::parse(text)?, "eel"))
    } else if text.trim_start().starts_with('{') {
        Err((Some(2), k7::NO_HEADER.into()))
    } else {
        Err((None, UNKNOWN_FORMAT.into()))
    }
}

/// Radios that do not emulate the channel would deliver what the air does.
fn check_medium(settings: &Settings, found: &Measurements) -> Result<(), ScenarioError> {
    require(
        settings.medium != MediumKind::Radio
            || settings.radio.emulation == EmulationKind::Channel
            || found.rows.iter().all(|row| {
                row.delivery.is_none() && !matches!(row.level, Some(Level::PathLoss(_)))
            }),
        "channel.file",
        "on radios, measured links are emulated: ask for that with radio.emulation = \"channel\"",
    )
}

impl Measurements {
    fn warn(&mut self, text: impl Into<String>) {
        self.warnings.push((None, text.into()));
    }

    /// What came before `start_s` gets a time before the run, and so still sets the start.
    fn start_at(&mut self, start_s: f64) {
        let end_s = self.end_s;
        if start_s > end_s {
            self.warn(format!(
                "it ends at {end_s} s, before channel.file_start_s, so its last values hold"
            ));
        }
        for row in &mut self.rows {
            row.time_s -= start_s;
        }
        for step in self.movement.iter_mut().flat_map(|it| &mut it.steps) {
            step.0 -= start_s;
        }
    }
}

/// One warning for all these lines, at the first.
fn counted(lines: &[usize], problem: &str) -> Option<Fault> {
    let text = format!("{problem} ({} in all)", lines.len());
    Some((Some(*lines.first()?), text))
}

/// One more than the highest node that the rows name.
fn count_nodes(rows: &[Row]) -> usize {
    let counts = rows.iter().map(|row| usize::from(row.from.max(row.to)) + 1);
    counts.max().unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use flate2::write::GzEncoder;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn gzip_is_bounded_and_checked() {
        let mut encoder = GzEncoder::new(Vec::new(), Default::default());
        encoder.write_all(&vec![b' '; 1 << 20]).unwrap();
        let packed = encoder.finish().unwrap();
        assert_eq!(unpack(&packed, 1).unwrap().len(), 1 << 20);
        assert!(unpack(&packed.repeat(2), 1).unwrap_err().contains("1 MiB"));
        let cut = &packed[..packed.len() - 4];
        assert!(unpack(cut, 1).unwrap_err().contains("cut short"));
    }

    proptest! {
        #[test]
        fn a_damaged_file_never_panics(
            format in 0..3usize,
            damage in prop::collection::vec((0..200usize, "[-0-9,:.\n\"#eé ]{0,3}|inf|nan"), 1..4),
        ) {
            let text = [
                "time_s,from,to,delivery,margin_db\n0,0,1,0.5,3\n1,1,0,1,\n",
                "{\"node_count\": 3}\ndatetime,src,dst,channel,mean_rssi,pdr\n\
                 2020-01-01 00:00:00,0,1,11,-70,1\n2020-01-01 01:00:00,0,2,11,-70,0.5\n",
                "0 nem:1 pathloss nem:2,80,90\n1 nem:2 location gps 40,-74,3\n",
            ][format];
            let mut letters: Vec<_> = text.chars().map(String::from).collect();
            for (at, other) in damage {
                letters[at % text.len()] = other;
            }
            let _ = parse(&letters.concat(), None);
        }
    }
}
