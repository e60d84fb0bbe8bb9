//! RSSI over time, with the thresholds and each change of state.

use egui::{Align2, Color32, Ui};
use egui_plot::{HLine, LineStyle, MarkerShape, PlotUi, Points};
use hopbench_testbed::{LinkReading, Nanos, NodeId};

use super::{Area, Panel, PanelInfo, controls};
use crate::actions::{Actions, PanelId, SelectAction};
use crate::format::{Table, cells};
use crate::model::history::{Change, Links};
use crate::model::{Model, Selection, seconds};
use crate::widgets::{Palette, placeholder, plot};

pub(super) const PANEL: PanelInfo = PanelInfo::new::<Link>(PanelId("Link"), "Link", Area::TopRight)
    .with_description("RSSI over time at the selected node, or on the selected link")
    .with_key(egui::Key::F4);

/// A node with more neighbours shows only this many.
const MAX_CURVES: usize = 6;

/// Neighbours heard within this time come first.
const RECENT: Nanos = 10_000_000_000;

/// A curve is not drawn across a longer silence.
const SILENCE_S: f64 = 3.0;

const MARKERS: [(Change, &str, MarkerShape); 4] = [
    (Change::Weak, "▼", MarkerShape::Down),
    (Change::Stale, "◆", MarkerShape::Diamond),
    (Change::Recovered, "▲", MarkerShape::Up),
    (Change::Broken, "×", MarkerShape::Cross),
];

#[derive(Default)]
struct Link;

impl Panel for Link {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        let palette = Palette::of(ui);
        let curves = curves(model);
        heading(ui, model, actions, &curves, palette);
        let (links, Some(snapshot)) = (&model.run.history.links, &model.run.snapshot) else {
            return;
        };
        let latest = readings(model)
            .iter()
            .filter(|link| link.snr_db.is_some())
            .max_by_key(|link| link.updated_ns);
        let Some(noise_dbm) = latest.and_then(|link| Some(link.rssi_dbm? - link.snr_db?)) else {
            return placeholder(
                ui,
                &format!("Node {} has heard nobody yet.", model.selection.node),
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
            model.generation, model.selection.node, model.selection.peer
        );
        let unit = model.run.unit(model.selection.node);
        let axis = match model.selection.peer.map(|peer| model.run.unit(peer)) {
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
                    plot::annotate(
                        plot,
                        [names_s, level],
                        corner,
                        &format!("  {name}: {level:.0} {unit}"),
                        color,
                    );
                }
                for (index, &(node, neighbor)) in curves.iter().enumerate() {
                    let name = format!("{neighbor} heard at {node}");
                    let points = with_gaps(links.levels(node, neighbor));
                    plot::curve(
                        plot,
                        &name,
                        &points,
                        palette.series(index),
                        LineStyle::Solid,
                    );
                    let fails_dbm = f64::from(noise_dbm + snapshot.usable_snr_db);
                    draw_changes(plot, links, (node, neighbor), fails_dbm, palette);
                }
            });
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let (links, mut rows) = (&model.run.history.links, Vec::new());
        for (node, neighbor) in curves(model) {
            let (levels, unit) = (links.levels(node, neighbor), model.run.unit(node));
            rows.extend(levels.map(|[time, dbm]| {
                (
                    time,
                    cells![time as f32, node, neighbor, dbm as f32, unit, ""],
                )
            }));
            let changes = links
                .changes(node, neighbor)
                .map(|(time, change)| (seconds(time), change));
            rows.extend(
                changes.map(|(time, change)| {
                    (time, cells![time, node, neighbor, "", "", change.name()])
                }),
            );
        }
        rows.sort_by(|a, b| a.0.total_cmp(&b.0));
        let columns = ["time_s", "node", "neighbor", "rssi", "unit", "mark"];
        Some(Table::new(&columns, rows.into_iter().map(|(_, row)| row)))
    }
}

fn readings(model: &Model) -> &[LinkReading] {
    let node = model
        .run
        .snapshot
        .as_ref()
        .and_then(|all| all.nodes.get(usize::from(model.selection.node)));
    node.map_or(&[], |node| &node.links)
}

/// Each as the node that listens, and its neighbour.
fn curves(model: &Model) -> Vec<(NodeId, NodeId)> {
    let Selection { node, peer, .. } = model.selection;
    if let Some(peer) = peer {
        return vec![(node, peer), (peer, node)];
    }
    let mut heard: Vec<_> = readings(model).iter().collect();
    // In coarse steps, or the choice would change with every frame.
    heard.sort_by_key(|link| {
        std::cmp::Reverse((model.run.now() < link.updated_ns + RECENT, link.works))
    });
    let mut curves: Vec<_> = heard
        .iter()
        .take(MAX_CURVES)
        .map(|link| (node, link.neighbor))
        .collect();
    curves.sort_unstable();
    curves
}

fn heading(
    ui: &mut Ui,
    model: &Model,
    actions: &mut Actions,
    curves: &[(NodeId, NodeId)],
    palette: &Palette,
) {
    let Selection { node, peer, .. } = model.selection;
    ui.horizontal_wrapped(|ui| match peer {
        Some(peer) => {
            ui.strong(format!("Link {node} – {peer}"));
            controls::link(ui, actions, &model.run, node, peer);
            if ui.button(format!("All links of {node}")).clicked() {
                actions.push(SelectAction::Peer(None));
            }
        }
        None => {
            ui.strong(format!("Node {node} hears"));
            for (index, &(_, neighbor)) in curves.iter().enumerate() {
                let text =
                    egui::RichText::new(format!("━ {neighbor}")).color(palette.series(index));
                if ui.button(text).on_hover_text("Select this link").clicked() {
                    actions.push(SelectAction::Peer(Some(neighbor)));
                }
            }
            if readings(model).len() > curves.len() {
                ui.weak(format!("and {} more", readings(model).len() - curves.len()))
                    .on_hover_text("Pick any of them in the Node panel, or on the map");
            }
        }
    });
    ui.horizontal_wrapped(|ui| {
        controls::network(ui, actions, &model.run);
        for (change, sign, _) in MARKERS {
            plot::legend_entry(ui, sign, change.name(), change_color(change, palette));
        }
        for (index, (node, neighbor)) in curves.iter().enumerate().filter(|_| peer.is_some()) {
            plot::legend_entry(
                ui,
                "━",
                &format!("{neighbor} heard at {node}"),
                palette.series(index),
            );
        }
    });
}

fn with_gaps(levels: impl Iterator<Item = [f64; 2]>) -> Vec<(f64, Option<f64>)> {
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
fn draw_changes(
    plot: &mut PlotUi<'_>,
    links: &Links,
    (node, neighbor): (NodeId, NodeId),
    fallback_dbm: f64,
    palette: &Palette,
) {
    let levels: Vec<_> = links.levels(node, neighbor).collect();
    for (kind, _, shape) in MARKERS {
        let place = |time: f64| {
            let before = levels
                .partition_point(|level| level[0] <= time + 0.1)
                .checked_sub(1);
            [time, before.map_or(fallback_dbm, |index| levels[index][1])]
        };
        let times = links
            .changes(node, neighbor)
            .filter(|change| change.1 == kind)
            .map(|change| seconds(change.0));
        let oldest_s = levels.first().map_or(0.0, |level| level[0] - 0.1);
        let points: Vec<_> = times.filter(|&time| time >= oldest_s).map(place).collect();
        if !points.is_empty() {
            let name = format!("{node} finds {neighbor} {}", kind.name());
            let radius = if kind == Change::Broken { 8.0 } else { 5.5 };
            plot.points(
                Points::new(name, points)
                    .shape(shape)
                    .radius(radius)
                    .color(change_color(kind, palette)),
            );
        }
    }
}

fn change_color(change: Change, palette: &Palette) -> Color32 {
    match change {
        Change::Weak => palette.weak,
        Change::Stale => palette.level(0.0),
        Change::Recovered => palette.good,
        Change::Broken => palette.bad,
    }
}
