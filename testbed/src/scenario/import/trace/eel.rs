//! EMANE's Emulation Event Log: lines of `TIME nem:N TYPE ...`, each of which holds until the next.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::sheet::MAX_LINES_ABOVE;
use super::{Fault, Level, Measurements, Row};
use crate::scenario::import::ns2::{Movement, Step};
use crate::scenario::limits::FILE_TIME_S;
use crate::scenario::settings::Point;
use crate::types::{MAX_NODES, NodeId};

/// WGS 84's equatorial radius, and its eccentricity squared.
const EARTH_RADIUS_M: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 0.006_694_38;

/// Earlier than any event.
const BEFORE_S: f64 = -1.0;

#[derive(Clone, Copy)]
struct Location {
    time_s: f64,
    node: NodeId,
    latitude_deg: f64,
    longitude_deg: f64,
    altitude_m: f64,
}

#[derive(Default)]
struct Log {
    found: Measurements,
    locations: Vec<Location>,
    /// For each kind of event that is not modelled, its first line and its count.
    left_out: BTreeMap<String, (usize, usize)>,
}

fn words(line: &str) -> impl Iterator<Item = &str> {
    let code = line.split('#').next().unwrap_or_default();
    code.split_whitespace().map(|word| word.trim_matches('"'))
}

pub(super) fn is_eel(text: &str) -> bool {
    let modules = text.lines().filter_map(|line| words(line).nth(1));
    (modules.take(MAX_LINES_ABOVE)).any(|module| nem_number(module).is_some())
}

pub(super) fn parse(text: &str) -> Result<Measurements, Fault> {
    let mut log = Log::default();
    for (line, sentence) in (1..).zip(text.lines()) {
        let words: Vec<_> = words(sentence).collect();
        (log.take(line, &words)).map_err(|problem| (Some(line), problem))?;
    }
    let mut found = log.found;
    if found.rows.is_empty() && log.locations.is_empty() {
        return Err((None, "it has no pathloss or location event".into()));
    }
    for (kind, (line, count)) in log.left_out {
        let warning =
            format!("`{kind}` events are not modelled, and are left out ({count} in all)");
        found.warnings.push((Some(line), warning));
    }
    found.movement = movement(log.locations, &mut found)?;
    // EMANE drops what crosses a link whose path loss it has not yet been told.
    let mut links: Vec<_> = found.rows.iter().map(|row| (row.from, row.to)).collect();
    links.sort_unstable();
    links.dedup();
    let unborn = links.into_iter();
    (found.rows).extend(unborn.map(|(from, to)| Row::gone(BEFORE_S, from, to)));
    found.holds = true;
    Ok(found)
}

impl Log {
    fn take(&mut self, line: usize, words: &[&str]) -> Result<(), String> {
        let (time, module, kind, fields) = match words {
            [] => return Ok(()),
            [time, module, kind, fields @ ..] => (time, module, kind.to_lowercase(), fields),
            _ => return Err("an EEL line has a time, a module such as nem:1, and an event".into()),
        };
        // Some tools date the starting state so.
        let time_s = match time.eq_ignore_ascii_case("-inf") {
            true => 0.0,
            false => number("time", time, FILE_TIME_S)?.abs(),
        };
        self.found.end_s = self.found.end_s.max(time_s);
        match kind.as_str() {
            "pathloss" => self.path_loss(time_s, module, fields),
            "location" => self.location(time_s, module, fields),
            _ => {
                self.left_out.entry(kind).or_insert((line, 0)).1 += 1;
                Ok(())
            }
        }
    }

    /// As in EMANE, an entry sets both directions even if it gives only one loss.
    fn path_loss(&mut self, time_s: f64, module: &str, entries: &[&str]) -> Result<(), String> {
        const FORM: &str = "pathloss takes entries such as nem:2,90 or nem:2,90,95";
        let source = self.node(module)?;
        if entries.is_empty() {
            return Err(FORM.into());
        }
        for entry in entries {
            let (other, forward, reverse) = match entry.split(',').collect::<Vec<_>>()[..] {
                [other, both] => (other, both, both),
                [other, forward, reverse] => (other, forward, reverse),
                _ => return Err(format!("{FORM}, not `{entry}`")),
            };
            let other = self.node(other)?;
            for (from, to, loss) in [(source, other, forward), (other, source, reverse)] {
                let loss_db = number("path loss", loss, 0.0..=1e9)?;
                // A full matrix has a diagonal, which no frame crosses.
                self.found.rows.extend((from != to).then_some(Row {
                    level: Some(Level::PathLoss(loss_db)),
                    ..Row::gone(time_s, from, to)
                }));
            }
        }
        Ok(())
    }

    fn location(&mut self, time_s: f64, module: &str, fields: &[&str]) -> Result<(), String> {
        let parts: Vec<_> = match fields {
            [kind, place] if kind.eq_ignore_ascii_case("gps") => place.split(',').collect(),
            _ => Vec::new(),
        };
        let ([latitude, longitude, altitude] | [latitude, longitude, altitude, "msl" | "agl"]) =
            parts[..]
        else {
            return Err("location takes `gps LATITUDE,LONGITUDE,ALTITUDE[,msl|agl]`".into());
        };
        let node = self.node(module)?;
        self.locations.push(Location {
            time_s,
            node,
            latitude_deg: number("latitude", latitude, -90.0..=90.0)?,
            longitude_deg: number("longitude", longitude, -180.0..=180.0)?,
            altitude_m: number("altitude", altitude, -1e9..=1e9)?,
        });
        Ok(())
    }

    /// EMANE counts from 1.
    fn node(&mut self, module: &str) -> Result<NodeId, String> {
        let nem = nem_number(module).and_then(|digits| digits.parse().ok());
        let nem: usize = (nem.filter(|nem| (1..=MAX_NODES).contains(nem)))
            .ok_or_else(|| format!("`{module}` is not a node from nem:1 to nem:{MAX_NODES}"))?;
        self.found.nodes = self.found.nodes.max(nem);
        Ok((nem - 1) as NodeId)
    }
}

fn nem_number(module: &str) -> Option<&str> {
    let (kind, digits) = module.split_once(':')?;
    kind.eq_ignore_ascii_case("nem").then_some(digits)
}

fn number(name: &str, word: &str, range: RangeInclusive<f64>) -> Result<f64, String> {
    let (min, max) = (range.start(), range.end());
    (word.parse().ok().filter(|value| range.contains(value)))
        .ok_or_else(|| format!("the {name} `{word}` is not a number from {min} to {max}"))
}

/// Each node starts at its first location, and jumps to each later one.
fn movement(
    mut locations: Vec<Location>,
    found: &mut Measurements,
) -> Result<Option<Movement>, Fault> {
    locations.sort_by(|one, other| one.time_s.total_cmp(&other.time_s));
    let Some(&first) = locations.first() else {
        return Ok(None);
    };
    let points: Vec<_> = locations.iter().map(|it| it.seen_from(first)).collect();
    let corner = [0, 1].map(|axis| points.iter().map(|at| at[axis]).fold(0.0, f64::min));
    let (mut start, mut steps) = (vec![None; found.nodes], Vec::new());
    for (&Location { time_s, node, .. }, point) in locations.iter().zip(points) {
        let at_m = [0, 1].map(|axis| point[axis] - corner[axis]);
        start[usize::from(node)].get_or_insert(at_m);
        let jumps = (0..)
            .zip(at_m)
            .map(|(axis, to_m)| Step::Jump { axis, to_m });
        steps.extend(jumps.map(|jump| (time_s, node, jump)));
    }
    // Without path losses, the positions decide the links.
    let is_only_map = !found.rows.is_empty();
    if let Some(node) = start.iter().position(Option::is_none) {
        let lack = format!("nem:{} has no location", node + 1);
        match is_only_map {
            true => found.warn(format!("{lack}; such nodes are drawn in the map's corner")),
            false => return Err((None, format!("{lack}, and there are no path losses"))),
        }
    }
    if !is_only_map && locations.iter().any(|it| it.altitude_m != first.altitude_m) {
        found.warn("altitudes are left out of the distances, since the field is flat");
    }
    let start = start.into_iter().map(Option::unwrap_or_default).collect();
    Ok(Some(Movement { start, steps }))
}

impl Location {
    /// East and north, with the earth taken as flat around `origin`.
    fn seen_from(self, origin: Self) -> Point {
        let (sin, cos) = origin.latitude_deg.to_radians().sin_cos();
        let squeeze = 1.0 - ECCENTRICITY_SQUARED * sin * sin;
        let east_radius_m = EARTH_RADIUS_M / squeeze.sqrt();
        let north_radius_m = east_radius_m * (1.0 - ECCENTRICITY_SQUARED) / squeeze;
        let east_deg =
            (self.longitude_deg - origin.longitude_deg + 180.0).rem_euclid(360.0) - 180.0;
        [
            east_radius_m * cos * east_deg.to_radians(),
            north_radius_m * (self.latitude_deg - origin.latitude_deg).to_radians(),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_sets_both_directions_and_other_events_are_reported() {
        let text = "# A note\n-Inf nem:1 pathLoss nem:1,0 nem:2,80 nem:3,90,95 # another\n\n\
                    1 nem:1 velocity 0,0,1\n2 nem:2 velocity 0,0,1";
        assert!(is_eel(text));
        let found = parse(text).unwrap();
        let rows = found.rows.iter();
        let losses: Vec<_> = (rows.filter_map(|it| Some((it.from, it.to, it.level?)))).collect();
        let expected = [(0, 1, 80.0), (1, 0, 80.0), (0, 2, 90.0), (2, 0, 95.0)];
        assert_eq!(
            losses,
            expected.map(|(from, to, db)| (from, to, Level::PathLoss(db)))
        );
        assert_eq!((found.nodes, found.warnings[0].0), (3, Some(4)));
        assert!(found.warnings[0].1.contains("`velocity`"));
    }

    /// At 45 degrees, a degree of longitude is 78,847 m and one of latitude 111,132 m.
    #[test]
    fn locations_become_metres_also_across_the_date_line() {
        let text = "0 nem:1 location gps 45,179.995,3\n0 nem:2 location gps 44.99,-179.995,3,agl";
        let start = parse(text).unwrap().movement.unwrap().start;
        let rounded: Vec<_> = start.iter().map(|at| at.map(f64::round)).collect();
        assert_eq!(rounded, [[0.0, 1111.0], [788.0, 0.0]]);
    }

    #[test]
    fn what_is_wrong_is_named_with_its_line() {
        for (sentence, line, words) in [
            ("0 nem:0 pathloss nem:1,80", Some(2), "`nem:0`"),
            ("0 nem:1 pathloss nem:2", Some(2), "not `nem:2`"),
            ("0 nem:1 pathloss nem:2,nan", Some(2), "`nan`"),
            ("0 nem:1 pathloss", Some(2), "entries"),
            ("soon nem:1 pathloss nem:2,80", Some(2), "`soon`"),
            ("0 nem:1", Some(2), "an event"),
            ("0 nem:1 location gps 91,0,0", Some(2), "latitude"),
            ("0 nem:1 location cart 1,2,3", Some(2), "gps"),
            ("0 nem:2 location gps 1,2,3", None, "nem:1 has no location"),
            ("0 nem:1 velocity 0,0,1", None, "no pathloss"),
        ] {
            let error = parse(&format!("# A note\n{sentence}")).unwrap_err();
            assert!(error.0 == line && error.1.contains(words), "{error:?}");
        }
    }
}
