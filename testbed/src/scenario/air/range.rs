//! The longest link that a network can have, and the time that the MAC allows for it.

use hopbench_mac::Timing;

use crate::scenario::import::ns2::{Movement, Step};
use crate::scenario::path_loss::{PathLoss, stepped_flight};
use crate::scenario::settings::{MediumKind, MobilityKind, PathLossKind, Point, Settings};
use crate::types::{Command, from_db};

/// An answer comes later by the way there and back. So does a turn that is timed by a
/// neighbour's. Nothing under `floor_dbm` is decoded.
pub(crate) fn allow_for(
    timing: &mut Timing,
    settings: &Settings,
    movement: Option<&Movement>,
    floor_dbm: f64,
) {
    let usual_m = || longest_link_m(settings, movement, floor_dbm);
    let round_trip = 2 * stepped_flight(settings.mac.range_m.unwrap_or_else(usual_m));
    timing.guard += round_trip;
    if settings.mac.ack_timeout_s.is_none() {
        timing.slack += round_trip;
    }
}

fn longest_link_m(settings: &Settings, movement: Option<&Movement>, floor_dbm: f64) -> f64 {
    let channel = &settings.channel;
    if channel.time_of_flight == Some(false)
        || channel.model == PathLossKind::Links
        || settings.medium == MediumKind::Radio
    {
        return 0.0;
    }
    let extent_m = diagonal_m(&places(settings, movement));
    if channel.link.iter().any(|link| link.loss_db.is_some()) {
        return extent_m;
    }
    let powers_dbm = (settings.event.iter()).filter_map(|event| match event.command {
        Command::Power { tx_power_dbm, .. } => Some(tx_power_dbm),
        _ => None,
    });
    let powers_dbm = powers_dbm.chain(settings.node.iter().filter_map(|node| node.tx_power_dbm));
    let power_dbm = powers_dbm.fold(settings.phy.tx_power_dbm, f64::max);
    let path_loss = PathLoss::new(channel, settings.phy.frequency_hz);
    extent_m.min(path_loss.reach_m(from_db(floor_dbm - power_dbm)))
}

/// Nodes stay within the box around these.
fn places(settings: &Settings, movement: Option<&Movement>) -> Vec<Point> {
    let mobility = &settings.mobility;
    let mut places = movement
        .map_or(&mobility.positions_m, |it| &it.start)
        .clone();
    let is_placed = !places.is_empty() && mobility.nodes.is_none_or(|it| it <= places.len());
    if movement.is_none() && (!is_placed || mobility.model != MobilityKind::Static) {
        places.extend([[0.0; 2], mobility.area_m]);
    }
    for (.., step) in movement.iter().flat_map(|it| &it.steps) {
        let mut place = places.first().copied().unwrap_or_default();
        match *step {
            Step::Head { to_m, .. } => place = to_m,
            Step::Jump { axis, to_m } => place[axis] = to_m,
        }
        places.push(place);
    }
    places.extend(settings.event.iter().filter_map(|it| match it.command {
        Command::Place { at_m: place, .. } | Command::Move { to_m: place, .. } => Some(place),
        _ => None,
    }));
    places
}

/// Events are not checked yet, so the result is kept within what a time can hold.
fn diagonal_m(places: &[Point]) -> f64 {
    let side = |axis: usize| {
        let values = places.iter().map(|place| place[axis]);
        values.clone().fold(f64::MIN, f64::max) - values.fold(f64::MAX, f64::min)
    };
    side(0).hypot(side(1)).min(MAX_RANGE_M)
}

/// Beyond the corners of the largest field.
pub(crate) const MAX_RANGE_M: f64 = 1e9;
