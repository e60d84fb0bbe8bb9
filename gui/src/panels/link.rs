//! RSSI over time, with the thresholds and each change of state.

use egui::{Align2, Color32, Ui};
use egui_plot::{HLine, LineStyle, MarkerShape, PlotUi, Points};
use hopbench_testbed::{LinkReading, Nanos, NodeId};

use super::{Panel, controls};
use crate::desk::{Desk, Selection};
use crate::export::{Table, cells};
use crate::history::{Links, Mark};
use crate::palette::Palette;
use crate::plot;
use crate::words::seconds;

/// A node with more neighbours shows only this many.
const MOST_CURVES: usize = 6;

/// Neighbours heard within this time come first.
const RECENT: Nanos = 10_000_000_000;

/// A curve is not drawn across a longer silence.
const SILENCE_S: f64 = 3.0;

const MARKS: [(Mark, &str, MarkerShape); 4] = [
    (Mark::Weak, "▼", MarkerShape::Down),
    (Mark::Stale, "◆", MarkerShape::Diamond),
    (Mark::Recovered, "▲", MarkerShape::Up),
    (Mark::Broken, "×", MarkerShape::Cross),
];

pub(super) struct Link;

impl Panel for Link {
    fn show(&mut self, ui: &mut Ui, desk: &mut Desk) {
        let palette = Palette::of(ui);
        let curves = curves(desk);
        heading(ui, desk, &curves, palette);
        let (links, Some(snapshot)) = (&desk.run.history.links, &desk.run.snapshot) else {
            return;
        };
        let latest = readings(desk)
            .iter()
            .filter(|link| link.snr_db.is_some())
            .max_by_key(|link| link.updated_ns);
        let Some(noise_dbm) = latest.and_then(|link| Some(link.rssi_dbm? - link.snr_db?)) else {
            return plot::empty(
                ui,
                &format!("Node {} has heard nobody yet.", desk.selection.node),
            );
        };
        let now_s = seconds(snapshot.time_ns);
        let starts = curves
            .iter()
            .filter_map(|&(node, neighbor)| links.levels(node, neighbor).next());
        let first_s = starts.map(|level| level[0]).fold(now_s, f64::min);
        // The thresholds' names stand to the right of the curves.
        let names_s = now_s.max(first_s + 10.0);
        let last_s = names_s
            + (names_s - first_s) * 75.0 / f64::from(ui.available_width() - 150.0).max(75.0);

        let name = format!(
            "link {} {:?} {:?}",
            desk.generation, desk.selection.node, desk.selection.peer
        );
        let unit = desk.run.unit(desk.selection.node);
        let axis = match desk.selection.peer.map(|peer| desk.run.unit(peer)) {
            Some(other) if other != unit => format!("RSSI ({unit} here, {other} there)"),
            _ => format!("RSSI ({unit})"),
        };
        let chart = plot::new(&name, "Time (s)", &axis)
            .include_x(first_s)
            .include_x(last_s);
        chart
            .include_y(noise_dbm - 1.5)
            .include_y(noise_dbm + snapshot.weak_snr_db + 6.0)
            .show(ui, |plot| {
                let (above, below) = (Align2::LEFT_BOTTOM, Align2::LEFT_TOP);
                for (name, snr_db, color, corner) in [
                    ("weak", snapshot.weak_snr_db, palette.weak, above),
                    ("fails", snapshot.usable_snr_db, palette.bad, below),
                    ("noise", 0.0, palette.faint, below),
                ] {
                    let level = f64::from(noise_dbm + snr_db);
                    plot.hline(
                        HLine::new(name, level)
                            .color(color)
                            .style(LineStyle::dashed_loose()),
                    );
                    plot::note(
                        plot,
                        [names_s, level],
                        corner,
                        &format!("  {name}: {level:.0} {unit}"),
                        color,
                    );
                }
                for (index, &(node, neighbor)) in curves.iter().enumerate() {
                    let name = format!("{neighbor} heard at {node}");
                    let points = broken_at_silences(links.levels(node, neighbor));
                    plot::curve(
                        plot,
                        &name,
                        &points,
                        palette.series(index),
                        LineStyle::Solid,
                    );
                    let fails_dbm = f64::from(noise_dbm + snapshot.usable_snr_db);
                    draw_marks(plot, links, (node, neighbor), fails_dbm, palette);
                }
            });
    }

    fn table(&self, desk: &Desk) -> Option<Table> {
        let (links, mut rows) = (&desk.run.history.links, Vec::new());
        for (node, neighbor) in curves(desk) {
            let (levels, unit) = (links.levels(node, neighbor), desk.run.unit(node));
            rows.extend(levels.map(|[time, dbm]| {
                (
                    time,
                    cells![time as f32, node, neighbor, dbm as f32, unit, ""],
                )
            }));
            let marks = links
                .marks(node, neighbor)
                .map(|(time, mark)| (seconds(time), mark));
            rows.extend(
                marks.map(|(time, mark)| (time, cells![time, node, neighbor, "", "", mark.name()])),
            );
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let columns = ["time_s", "node", "neighbor", "rssi", "unit", "mark"];
        Some(Table::new(&columns, rows.into_iter().map(|(_, row)| row)))
    }
}

fn readings(desk: &Desk) -> &[LinkReading] {
    let node = desk
        .run
        .snapshot
        .as_ref()
        .and_then(|all| all.nodes.get(usize::from(desk.selection.node)));
    node.map_or(&[], |node| &node.links)
}

/// Each as the node that listens, and its neighbour.
fn curves(desk: &Desk) -> Vec<(NodeId, NodeId)> {
    let Selection { node, peer, .. } = desk.selection;
    if let Some(peer) = peer {
        return vec![(node, peer), (peer, node)];
    }
    let mut heard: Vec<_> = readings(desk).iter().collect();
    // In coarse steps, or the choice would change with every frame.
    heard.sort_by_key(|link| {
        std::cmp::Reverse((desk.run.now() < link.updated_ns + RECENT, link.works))
    });
    let mut curves: Vec<_> = heard
        .iter()
        .take(MOST_CURVES)
        .map(|link| (node, link.neighbor))
        .collect();
    curves.sort_unstable();
    curves
}

fn heading(ui: &mut Ui, desk: &mut Desk, curves: &[(NodeId, NodeId)], palette: &Palette) {
    let Selection { node, peer, .. } = desk.selection;
    ui.horizontal_wrapped(|ui| match peer {
        Some(peer) => {
            ui.strong(format!("Link {node} – {peer}"));
            controls::link(ui, &desk.run, node, peer);
            if ui.button(format!("All links of {node}")).clicked() {
                desk.selection.peer = None;
            }
        }
        None => {
            ui.strong(format!("Node {node} hears"));
            for (index, &(_, neighbor)) in curves.iter().enumerate() {
                let text =
                    egui::RichText::new(format!("━ {neighbor}")).color(palette.series(index));
                if ui.button(text).on_hover_text("Select this link").clicked() {
                    desk.selection.peer = Some(neighbor);
                }
            }
            if readings(desk).len() > curves.len() {
                ui.weak(format!("and {} more", readings(desk).len() - curves.len()))
                    .on_hover_text("Pick any of them in the Node panel, or on the map");
            }
        }
    });
    ui.horizontal_wrapped(|ui| {
        controls::network(ui, &desk.run);
        for (mark, sign, _) in MARKS {
            plot::key(ui, sign, mark.name(), mark_color(mark, palette));
        }
        for (index, (node, neighbor)) in curves.iter().enumerate().filter(|_| peer.is_some()) {
            plot::key(
                ui,
                "━",
                &format!("{neighbor} heard at {node}"),
                palette.series(index),
            );
        }
    });
}

fn broken_at_silences(levels: impl Iterator<Item = [f64; 2]>) -> Vec<(f64, Option<f64>)> {
    let mut points: Vec<(f64, Option<f64>)> = Vec::new();
    for [time, level] in levels {
        if points.last().is_some_and(|last| time - last.0 > SILENCE_S) {
            points.push((time, None));
        }
        points.push((time, Some(level)));
    }
    points
}

/// Each sits at the level heard last, or at `fallback_dbm` if none was.
fn draw_marks(
    plot: &mut PlotUi<'_>,
    links: &Links,
    (node, neighbor): (NodeId, NodeId),
    fallback_dbm: f64,
    palette: &Palette,
) {
    let levels: Vec<_> = links.levels(node, neighbor).collect();
    for (kind, _, shape) in MARKS {
        let place = |time: f64| {
            let before = levels
                .partition_point(|level| level[0] <= time + 0.1)
                .checked_sub(1);
            [time, before.map_or(fallback_dbm, |index| levels[index][1])]
        };
        let times = links
            .marks(node, neighbor)
            .filter(|mark| mark.1 == kind)
            .map(|mark| seconds(mark.0));
        let oldest_s = levels.first().map_or(0.0, |level| level[0] - 0.1);
        let points: Vec<_> = times.filter(|&time| time >= oldest_s).map(place).collect();
        if !points.is_empty() {
            let name = format!("{node} finds {neighbor} {}", kind.name());
            let radius = if kind == Mark::Broken { 8.0 } else { 5.5 };
            plot.points(
                Points::new(name, points)
                    .shape(shape)
                    .radius(radius)
                    .color(mark_color(kind, palette)),
            );
        }
    }
}

fn mark_color(mark: Mark, palette: &Palette) -> Color32 {
    match mark {
        Mark::Weak => palette.weak,
        Mark::Stale => palette.level(0.0),
        Mark::Recovered => palette.good,
        Mark::Broken => palette.bad,
    }
}
