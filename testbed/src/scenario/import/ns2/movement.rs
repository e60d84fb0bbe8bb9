//! Movement files, as setdest, BonnMotion and SUMO's traceExporter write them.

use std::path::Path;

use super::{node, not_understood, number, read_statements};
use crate::scenario::ScenarioError;
use crate::scenario::limits::{COORDINATE_M, SPEED_MPS, TIME_S};
use crate::scenario::settings::Point;
use crate::types::NodeId;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Step {
    /// `setdest`.
    Head { to_m: Point, speed_mps: f64 },
    /// A timed `set X_` (axis 0) or `set Y_` (axis 1).
    Jump { axis: usize, to_m: f64 },
}

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Movement {
    /// Where each node begins.
    pub(crate) start: Vec<Point>,
    /// In order of their times, which are in seconds.
    pub(crate) steps: Vec<(f64, NodeId, Step)>,
}

pub(crate) fn read_movement(path: &Path) -> Result<Movement, ScenarioError> {
    let mut start: Vec<[Option<f64>; 2]> = Vec::new();
    let mut steps = Vec::new();
    read_statements(path, |_, words| {
        let (time_s, command) = match words {
            [_, "at", time, command @ ..] => (Some(number(time, TIME_S)?), command),
            _ => (None, words),
        };
        let (id, step) = match command {
            // The hop counts that setdest precomputes, and heights, which a flat world lacks.
            ["$god_", ..] | ["set", "god_", ..] | [_, "set", "Z_", _] => return Ok(()),
            [who, "set", name @ ("X_" | "Y_"), value] => {
                let axis = usize::from(*name == "Y_");
                (
                    node(who)?,
                    Step::Jump {
                        axis,
                        to_m: number(value, COORDINATE_M)?,
                    },
                )
            }
            [who, "setdest", x, y, speed] => {
                let to_m = [number(x, COORDINATE_M)?, number(y, COORDINATE_M)?];
                (
                    node(who)?,
                    Step::Head {
                        to_m,
                        speed_mps: number(speed, SPEED_MPS)?,
                    },
                )
            }
            _ => return Err(not_understood(words, "movement")),
        };
        start.resize(start.len().max(usize::from(id) + 1), [None; 2]);
        match (time_s, step) {
            (None, Step::Jump { axis, to_m }) => start[usize::from(id)][axis] = Some(to_m),
            _ => steps.push((time_s.unwrap_or(0.0), id, step)),
        }
        Ok(())
    })?;
    let fault = |problem: String| ScenarioError::in_file(path.display(), None, problem);
    if start.is_empty() {
        return Err(fault("places no node".into()));
    }
    let start = start.iter().enumerate().map(|(id, point)| match *point {
        [Some(x), Some(y)] => Ok([x, y]),
        _ => Err(fault(format!(
            "node {id} lacks its first position (`$node_({id}) set X_` and `Y_`)"
        ))),
    });
    steps.sort_by(|one, other| one.0.total_cmp(&other.0));
    Ok(Movement {
        start: start.collect::<Result<_, _>>()?,
        steps,
    })
}
