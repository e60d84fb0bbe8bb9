//! What a controller and a host say: after the host's greeting, one JSON object a line.

use std::io::{self, BufRead, Read, Write};
use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::detail::Detail;
use crate::stack::tape::Entry;
use crate::store::recording::{Mode, Selection};
use crate::types::{Command, Event, Nanos, NodeId, NodeState, PacketId};

pub(super) const GREETING: &str = "hopbench node ";

/// Both ends must have the same, since they must also make the same of a scenario.
pub(super) const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), " (protocol 2)");

const MAX_LINE_OCTETS: u64 = 64 << 20;

/// Files go in pieces of this size.
pub(super) const PIECE_OCTETS: u64 = 1 << 18;

/// From the controller.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ToHost {
    Ping {
        sent: Nanos,
    },
    /// Open these nodes' radios and interfaces. The log is to go in a new directory in `parent`.
    Open {
        name: String,
        scenario: String,
        nodes: Vec<NodeId>,
        parent: Option<PathBuf>,
    },
    /// Keep the log here. It is for the controller's own computer, which is given no `parent`.
    Keep(PathBuf),
    /// Run, so that the run's `time` falls at this moment of the host's steady clock. During a run
    /// it is a correction.
    Run {
        time: Nanos,
        steady: Nanos,
    },
    Hold,
    Command(Command),
    Select(Selection),
    Record(Option<Mode>),
    Inspect(NodeId),
    Stop,
    Fetch,
}

/// From a host.
#[derive(Debug, Serialize, Deserialize)]
pub(super) enum FromHost {
    Pong {
        sent: Nanos,
        seen: Nanos,
        epoch: i64,
    },
    Opened {
        directory: Option<String>,
    },
    Refused {
        is_setting: bool,
        key: Option<String>,
        problem: String,
    },
    Report(Report),
    Detail(NodeId, Box<Detail>),
    /// After the last report.
    Ended {
        fault: Option<String>,
    },
    /// `octets` of a file follow the line, as they are. A piece of none ends the file.
    Piece {
        name: String,
        octets: u64,
        #[serde(skip)]
        content: Vec<u8>,
    },
    Fetched {
        fault: Option<String>,
    },
}

/// All that a host's nodes did from its last report until `time`, and their state then.
#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Report {
    pub(super) time: Nanos,
    pub(super) events: Vec<Event>,
    pub(super) tape: Vec<Entry>,
    pub(super) nodes: Vec<(NodeId, NodeState)>,
    pub(super) held: Vec<PacketId>,
    pub(super) recorded_octets: u64,
    pub(super) recording_lost_s: f64,
}

pub(super) fn write(output: &mut impl Write, message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    output.write_all(&line)?;
    output.flush()
}

pub(super) fn read<T: DeserializeOwned>(input: &mut impl BufRead) -> io::Result<T> {
    Ok(serde_json::from_slice(&read_line(input)?)?)
}

pub(super) fn read_line(input: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let mut line = Vec::new();
    input.take(MAX_LINE_OCTETS).read_until(b'\n', &mut line)?;
    match line.pop() {
        Some(b'\n') => Ok(line),
        _ => Err(io::Error::new(
            io::ErrorKind::UnexpectedEof,
            "the connection closed",
        )),
    }
}
