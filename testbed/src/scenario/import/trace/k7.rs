//! k7, the connectivity traces of Inria's Mercator and the 6TiSCH simulator: a line of JSON, then
//! CSV. One node after another sends a burst on a channel, and each that heard it has a row. So a
//! link that has died shows only by the row that it lacks.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;
use toml::value::{Datetime, Offset};

use super::sheet::{Cells, Column, Header, LEVEL_DB, Sheet};
use super::{Fault, Level, Measurements, NO_DELIVERY, Row, count_nodes, counted};
use crate::types::{MAX_NODES, NodeId};

pub(super) const NO_HEADER: &str =
    "k7 needs a header here, with the columns datetime, src, dst, channel, mean_rssi and pdr";

/// The hearers of one burst date their rows some seconds apart.
const BURST_SPREAD_S: f64 = 60.0;

#[derive(Debug, PartialEq)]
pub(super) struct Columns {
    datetime: Column,
    src: Column,
    dst: Column,
    channel: Column,
    mean_rssi: Column,
    pdr: Column,
}

#[derive(Deserialize)]
struct Metadata {
    node_count: Option<usize>,
}

/// What the hearers of one sender's burst reported.
struct Burst {
    time_s: f64,
    heard: BTreeMap<NodeId, Row>,
}

pub(super) fn find(text: &str) -> Option<Sheet<'_, Columns>> {
    Sheet::find(text, |header: &Header| {
        Some(Columns {
            datetime: header.column("datetime")?,
            src: header.column("src")?,
            dst: header.column("dst")?,
            channel: header.column("channel")?,
            mean_rssi: header.column("mean_rssi")?,
            pdr: header.column("pdr")?,
        })
    })
}

/// Times count from the earliest row, whatever its channel.
pub(super) fn parse(sheet: &Sheet<Columns>, wanted: Option<u32>) -> Result<Measurements, Fault> {
    let declared = node_count(sheet)?;
    let (mut endless, mut unknown) = (Vec::new(), Vec::new());
    let read = sheet.rows(|cells| {
        let row = sheet.columns.row(cells)?;
        match row {
            None => endless.push(cells.line),
            Some((_, Row { delivery: None, .. })) => unknown.push(cells.line),
            Some(_) => {}
        }
        Ok(row)
    })?;
    let mut read: Vec<_> = read.into_iter().flatten().collect();
    read.sort_by(|one, other| one.1.time_s.total_cmp(&other.1.time_s));
    let (channels, mut rows): (Vec<_>, Vec<_>) = read.into_iter().unzip();
    let first = rows.first();
    let first_s = (first.ok_or((None, "no row has both a src and a dst".into()))?).time_s;
    rows.iter_mut().for_each(|row| row.time_s -= first_s);

    let mut found = Measurements {
        nodes: count_nodes(&rows).max(declared),
        end_s: rows.last().map_or(0.0, |row| row.time_s),
        holds: true,
        ..Measurements::default()
    };
    let problem = "rows without a src or a dst are not of one link, and are left out";
    found.warnings.extend(counted(&endless, problem));
    found.warnings.extend(counted(&unknown, NO_DELIVERY));
    choose_channel(&channels, wanted, &mut found)?;
    let on = |channel| {
        let all = rows.iter().zip(&channels);
        all.filter_map(move |(row, other)| (*other == channel).then_some(*row))
    };
    if found.k7_channel.is_some() {
        found.rows = with_dead_links(on(found.k7_channel), found.end_s);
    }
    // A row of an unknown channel is part of no burst, so it tells nothing of other links.
    found.rows.extend(on(None));
    Ok(found)
}

fn node_count(sheet: &Sheet<Columns>) -> Result<usize, Fault> {
    let mut above = sheet.above();
    let Some((line, json)) = above.find(|(_, text)| text.contains("node_count")) else {
        return Ok(0);
    };
    let fault = |problem| (Some(line), problem);
    let metadata: Metadata = serde_json::from_str(json)
        .map_err(|error| fault(format!("k7's line of JSON cannot be read: {error}")))?;
    match metadata.node_count.unwrap_or(0) {
        count @ ..=MAX_NODES => Ok(count),
        count => Err(fault(format!(
            "node_count is {count}, and the limit is {MAX_NODES}"
        ))),
    }
}

fn choose_channel(
    channels: &[Option<u32>],
    wanted: Option<u32>,
    found: &mut Measurements,
) -> Result<(), Fault> {
    let channels: BTreeSet<_> = channels.iter().flatten().copied().collect();
    let Some(&lowest) = channels.first() else {
        return Ok(());
    };
    let names: Vec<_> = channels.iter().map(u32::to_string).collect();
    let names = names.join(", ");
    match wanted {
        Some(wanted) if !channels.contains(&wanted) => {
            let problem = format!("channel.k7_channel is {wanted}, but it has only {names}");
            return Err((None, problem));
        }
        None if channels.len() > 1 => found.warn(format!(
            "channel {lowest} is taken: set channel.k7_channel to choose from {names}"
        )),
        _ => {}
    }
    found.k7_channel = Some(wanted.unwrap_or(lowest));
    Ok(())
}

/// Takes one channel's rows in order of time, and adds those that say when a link is gone.
fn with_dead_links(rows: impl Iterator<Item = Row>, end_s: f64) -> Vec<Row> {
    let mut senders = gather_bursts(rows);
    add_unheard_bursts(&mut senders, end_s);
    let mut rows = Vec::new();
    for (&from, bursts) in &senders {
        for (i, burst) in bursts.iter().enumerate() {
            let time_s = burst.time_s;
            if let Some(before) = bursts[..i].last() {
                // A link that is new was dead at the burst before, and one that is missing is now.
                for (one, other) in [(burst, before), (before, burst)] {
                    let lacking = one.heard.keys().filter(|to| !other.heard.contains_key(to));
                    rows.extend(lacking.map(|&to| Row::gone(other.time_s, from, to)));
                }
            }
            rows.extend(burst.heard.values().map(|&row| Row { time_s, ..row }));
        }
    }
    rows
}

fn gather_bursts(rows: impl Iterator<Item = Row>) -> BTreeMap<NodeId, Vec<Burst>> {
    let mut senders = BTreeMap::<_, Vec<Burst>>::new();
    let rows: Vec<_> = rows.collect();
    for instant in rows.chunk_by(|one, other| one.time_s == other.time_s) {
        let time_s = instant[0].time_s;
        // All of an instant's rows belong to the new burst that any of them shows to have begun.
        for row in instant {
            let bursts = senders.entry(row.from).or_default();
            if bursts.last().is_none_or(|burst| {
                time_s - burst.time_s > BURST_SPREAD_S || burst.heard.contains_key(&row.to)
            }) {
                let heard = BTreeMap::new();
                bursts.push(Burst { time_s, heard });
            }
        }
        for row in instant {
            if let Some(burst) = senders.get_mut(&row.from).and_then(|all| all.last_mut()) {
                burst.heard.insert(row.to, *row);
            }
        }
    }
    senders
}

/// A burst that nobody heard has no row at all. It shows as a round that a sender missed while
/// others were measured.
fn add_unheard_bursts(senders: &mut BTreeMap<NodeId, Vec<Burst>>, end_s: f64) {
    let sorted = |mut values: Vec<f64>| {
        values.sort_by(f64::total_cmp);
        values
    };
    let pairs = senders.values().flat_map(|bursts| bursts.windows(2));
    let gaps_s = sorted(pairs.map(|pair| pair[1].time_s - pair[0].time_s).collect());
    let Some(&round_s) = gaps_s.get(gaps_s.len().saturating_sub(1) / 2) else {
        return;
    };
    let times_s = sorted(senders.values().flatten().map(|it| it.time_s).collect());
    let is_measured = |times_s: &[f64], due_s: f64| {
        let next = times_s.partition_point(|&time_s| time_s < due_s - round_s / 2.0);
        (times_s.get(next)).is_some_and(|&time_s| time_s <= due_s + round_s / 2.0)
    };
    for bursts in senders.values_mut() {
        let own_s: Vec<_> = bursts.iter().map(|burst| burst.time_s).collect();
        let later_s = own_s.iter().map(|time_s| time_s + round_s);
        let missed_s = later_s.chain([own_s[0] - round_s]).filter(|&due_s| {
            (0.0..=end_s).contains(&due_s)
                && is_measured(&times_s, due_s)
                && !is_measured(&own_s, due_s)
        });
        bursts.extend(missed_s.map(|time_s| Burst {
            time_s,
            heard: BTreeMap::new(),
        }));
        bursts.sort_by(|one, other| one.time_s.total_cmp(&other.time_s));
    }
}

impl Columns {
    /// With its channel. `None` is a mean over several links.
    fn row(&self, cells: &mut Cells) -> Result<Option<(Option<u32>, Row)>, String> {
        let datetime = cells.text(self.datetime)?;
        let time_s = seconds(datetime).ok_or_else(|| {
            format!("datetime: `{datetime}` is not of the form 2018-01-31 16:32:22")
        })?;
        let channel = cells.number(self.channel, 0.0..=u32::MAX.into())?;
        if channel.is_some_and(|channel| channel.fract() != 0.0) {
            return Err("channel must be a whole number".into());
        }
        let level = cells.number(self.mean_rssi, LEVEL_DB)?.map(Level::Absolute);
        let delivery = cells.number(self.pdr, 0.0..=1.0)?;
        Ok(cells.link(self.src, self.dst)?.map(|[from, to]| {
            let row = Row {
                time_s,
                from,
                to,
                level,
                delivery,
            };
            (channel.map(|channel| channel as u32), row)
        }))
    }
}

/// From an ISO 8601 date and time, which TOML has too, to seconds since a fixed day.
fn seconds(text: &str) -> Option<f64> {
    let Datetime { date, time, offset } = text.parse().ok()?;
    let (date, time) = date.zip(time)?;
    // A year that starts in March has its leap day last.
    let months = 12 * i64::from(date.year) + i64::from(date.month) - 3;
    let (year, month) = (months / 12, months % 12);
    let leap_days = year / 4 - year / 100 + year / 400;
    let days = 365 * (year - 2000) + leap_days + (153 * month + 2) / 5 + i64::from(date.day);
    let ahead_min = match offset {
        Some(Offset::Custom { minutes }) => minutes.into(),
        _ => 0,
    };
    let minutes = (24 * days + i64::from(time.hour)) * 60 + i64::from(time.minute) - ahead_min;
    let whole_s = 60 * minutes + i64::from(time.second.unwrap_or(0));
    Some(whole_s as f64 + f64::from(time.nanosecond.unwrap_or(0)) / 1e9)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each row starts with its minutes and seconds.
    fn read(rows: &[&str], channel: Option<u32>) -> Result<Measurements, Fault> {
        let mut text =
            "{\"node_count\": 5}\ndatetime,src,dst,channel,mean_rssi,pdr,tx_count\n".to_owned();
        text.extend(rows.iter().map(|row| format!("2020-02-29T10:{row}\n")));
        parse(&find(&text).unwrap(), channel)
    }

    fn history(found: &Measurements, link: [NodeId; 2]) -> Vec<(f64, Option<f64>)> {
        let rows = found.rows.iter().filter(|row| [row.from, row.to] == link);
        let mut history: Vec<_> = rows.map(|row| (row.time_s, row.delivery)).collect();
        history.dedup();
        history
    }

    #[test]
    fn a_link_is_dead_from_the_burst_that_lacks_it() {
        let rows = [
            "00:00,0,1,11,-70,0.9,100",
            "00:07,0,2,11,-70,0.8,100",
            "00:10,1,0,11,-70,0.7,100",
            "05:00,0,1,12,-70,0.1,100",
            "10:00,0,3,11,-70,0.6,100",
            "10:00,0,1,11,-70,0.5,100",
            "10:20,2,0,11,-70,0.4,100",
            "20:00,0,1,11,-70,0.3,100",
            "20:10,1,0,11,-70,0.2,100",
        ];
        let found = read(&rows, None).unwrap();
        assert_eq!((found.nodes, found.k7_channel), (5, Some(11)));
        assert!(found.warnings[0].1.contains("11, 12"));
        for (link, expected) in [
            (
                [0, 1],
                &[(0.0, Some(0.9)), (600.0, Some(0.5)), (1200.0, Some(0.3))][..],
            ),
            ([0, 2], &[(0.0, Some(0.8)), (600.0, None)]),
            ([0, 3], &[(0.0, None), (600.0, Some(0.6)), (1200.0, None)]),
            // Nobody heard node 1 in the second round, nor node 2 in the first.
            (
                [1, 0],
                &[(10.0, Some(0.7)), (610.0, None), (1210.0, Some(0.2))],
            ),
            ([2, 0], &[(20.0, None), (620.0, Some(0.4))]),
        ] {
            assert_eq!(history(&found, link), expected, "{link:?}");
        }
        let found = read(&rows, Some(12)).unwrap();
        assert_eq!(history(&found, [0, 1]), [(300.0, Some(0.1))]);
        assert!(found.rows.len() == 1 && found.warnings.is_empty());
        assert!(read(&rows, Some(13)).unwrap_err().1.contains("only 11, 12"));
    }

    #[test]
    fn an_empty_channel_is_any_and_an_empty_end_is_reported() {
        let rows = [
            "00:00,0,1,11,-70,0.9",
            "01:00,,,11,-70,0.5",
            "05:00,0,7,,-70,0.8",
            "06:00,0,,11,-70,0.5",
        ];
        let found = read(&rows, None).unwrap();
        assert_eq!(history(&found, [0, 1]), [(0.0, Some(0.9))]);
        assert_eq!(history(&found, [0, 7]), [(300.0, Some(0.8))]);
        assert_eq!((found.nodes, found.warnings[0].0), (8, Some(4)));
        assert!(found.warnings[0].1.contains("2 in all"));
    }

    #[test]
    fn what_is_wrong_is_named_with_its_line() {
        for (row, words) in [
            ("61:00,0,1,11,-70,1", "datetime"),
            ("00:00,0,1,11,-70,1.5", "pdr is 1.5"),
            ("00:00,0,1,11.5,-70,1", "whole"),
            ("00:00,05-43-32,1,11,-70,1", "src"),
            ("00:00,0,1,11", "ends before"),
        ] {
            let error = read(&[row], None).unwrap_err();
            assert!(error.0 == Some(3) && error.1.contains(words), "{error:?}");
        }
    }

    #[test]
    fn dates_cross_months_leap_days_and_zones() {
        for (early, late, apart_s) in [
            ("2020-02-28 00:00:00", "2020-03-01T00:00:00.5", 172_800.5),
            ("2019-02-28 00:00:00", "2019-03-01 00:00:00", 86_400.0),
            ("1970-01-01 00:00:00", "2001-09-09 01:46:40", 1e9),
            ("2018-01-01T00:30:00+01:00", "2018-01-01T00:00:00Z", 1800.0),
        ] {
            assert_eq!(seconds(late).unwrap() - seconds(early).unwrap(), apart_s);
        }
    }
}
