//! The map: the network from above, and the place to lay hands on it.

mod camera;
mod edges;
mod scene;

use egui::{
    Painter, Popup, PopupCloseBehavior, Pos2, Rect, Response, RichText, Sense, Stroke, Ui, Vec2,
};
use hopbench_testbed::control::Phase;
use hopbench_testbed::{Command, NodeId, PacketId, Snapshot};

pub(super) use self::camera::Camera;
pub(super) use self::scene::Scene;

use self::camera::View;
use self::edges::{Edge, Look};
use super::{Panel, controls};
use crate::desk::{Desk, Request, Selection};
use crate::dock::Tab;
use crate::export::{Table, cells, optional};
use crate::palette::Palette;
use crate::run::Run;
use crate::words;

/// With more nodes than this, everything is drawn smaller, and only the links that matter.
const CROWD: usize = 24;

/// How near the pointer must be to a link or a packet, in points.
const REACH: f32 = 7.0;

/// Wall time between the commands of one drag, each of which goes in the run's script.
const DRAG_INTERVAL_S: f64 = 0.1;

#[derive(Default)]
pub(super) struct Map {
    camera: Camera,
    all_links: bool,
    /// The node in hand, and when it was last placed.
    dragged: Option<(NodeId, f64)>,
}

impl Panel for Map {
    fn show(&mut self, ui: &mut Ui, desk: &mut Desk) {
        let Some(snapshot) = &desk.run.snapshot else {
            return;
        };
        let palette = Palette::of(ui);
        self.key(ui, snapshot, palette);
        let (response, painter) = ui.allocate_painter(ui.available_size(), Sense::click_and_drag());
        let view = self.camera.view(
            response.rect,
            snapshot,
            desk.generation,
            self.dragged.is_some(),
        );
        let mut scene = Scene::new(
            (&desk.run, snapshot),
            view,
            palette,
            desk.selection,
            desk.pace(),
            self.all_links,
        );

        self.camera.steer(ui, &response, view);
        if let Some(packet) = touch_ground(&response, &scene, &desk.run, &mut desk.selection) {
            desk.selection.packet = Some(packet);
            desk.requests.push(Request::Reveal(Tab::Packets));
        }
        for (node, at) in (0..).zip(&mut scene.places) {
            let rect = Rect::from_center_size(*at, Vec2::splat(2.0 * scene.radius));
            if response.rect.intersects(rect) || self.dragged.is_some_and(|held| held.0 == node) {
                let handle = ui.interact(
                    rect.intersect(response.rect),
                    response.id.with(node),
                    Sense::click_and_drag(),
                );
                *at = self.drag(ui, &handle, node, view, &desk.run).unwrap_or(*at);
                touch_node(ui, handle, node, &desk.run, &mut desk.selection);
            }
        }
        scene.paint(&painter);
    }

    fn table(&self, desk: &Desk) -> Option<Table> {
        let snapshot = desk.run.snapshot.as_ref()?;
        let rows = (0..)
            .zip(&snapshot.nodes)
            .flat_map(|(number, node): (NodeId, _)| {
                let [x, y] = node.position_m;
                let links = node
                    .links
                    .iter()
                    .map(Some)
                    .chain(node.links.is_empty().then_some(None));
                links.map(move |link| {
                    cells![
                        words::seconds(snapshot.time_ns),
                        number,
                        x,
                        y,
                        node.up,
                        optional(link.map(|link| link.neighbor)),
                        optional(link.map(|link| words::state(link.state))),
                        optional(link.and_then(|link| link.rssi_dbm)),
                        desk.run.unit(number),
                        optional(link.and_then(|link| link.snr_db)),
                    ]
                })
            });
        let columns = [
            "time_s", "node", "x_m", "y_m", "up", "neighbor", "state", "rssi", "unit", "snr_db",
        ];
        Some(Table::new(&columns, rows))
    }
}

impl Map {
    /// Where the node is while it is in hand.
    fn drag(
        &mut self,
        ui: &Ui,
        handle: &Response,
        node: NodeId,
        view: View,
        run: &Run,
    ) -> Option<Pos2> {
        if handle.drag_started() && run.is_open() {
            self.dragged = Some((node, f64::NEG_INFINITY));
        }
        let (_, placed_s) = self.dragged.filter(|held| held.0 == node)?;
        let (pointer, now_s) = (handle.interact_pointer_pos(), ui.ctx().time());
        let pointer = pointer.map(|at| view.rect.clamp(at));
        let at_m = pointer.map(|at| {
            <[f32; 2]>::from(view.ground(at)).map(|m| (f64::from(m) * 10.0).round() / 10.0)
        });
        let is_due = run.phase == Phase::Running && now_s - placed_s >= DRAG_INTERVAL_S;
        if let Some(at_m) = at_m.filter(|_| is_due || !handle.dragged()) {
            let command = Command::Place { node, at_m };
            if run.actions.last().is_none_or(|(_, last)| *last != command) {
                run.command(command);
            }
            self.dragged = Some((node, now_s));
        }
        self.dragged.take_if(|_| !handle.dragged());
        pointer
    }

    /// What the lines mean.
    fn key(&mut self, ui: &mut Ui, snapshot: &Snapshot, palette: &Palette) {
        let small = |text: &str| RichText::new(text).size(11.5);
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 4.0;
            let entry = |ui: &mut Ui, name: &str, tip: &str, draw: &dyn Fn(&Painter, [Pos2; 2])| {
                let (_, rect) = ui.allocate_space([28.0, 14.0].into());
                draw(ui.painter(), [rect.left_center(), rect.right_center()]);
                ui.label(small(name)).on_hover_text(tip);
                ui.add_space(5.0);
            };
            let (least, most) = (snapshot.usable_snr_db, snapshot.usable_snr_db + edges::SPAN_DB);
            let tip = "A link's colour is its RSSI, as a level above the noise. Faint links have been silent for 5 s";
            entry(ui, &format!("SNR {least:.0} to {most:.0} dB"), tip, &|painter, [from, to]| {
                for step in 0..7 {
                    let ends = [step, step + 1].map(|step| from.lerp(to, step as f32 / 7.0));
                    painter.line_segment(ends, Stroke::new(5.0, palette.level(step as f32 / 6.0)));
                }
            });
            for (look, tip) in [
                (Look::Weak, "Still heard, but below the link monitor's threshold"),
                (Look::Stale, "Routes over it still carry data, but are not offered to others"),
                (Look::Broken, "The neighbour did not answer"),
            ] {
                let stroke = Stroke::new(1.6, edges::color(palette, look, 0.15));
                entry(ui, look.name(), tip, &|painter, ends| edges::draw(painter, ends, look, stroke));
            }
            let tip = "Each flow has a colour. Its packets are dots, slowed down so that the eye can follow";
            entry(ui, "route", tip, &|painter, ends| {
                painter.line_segment(ends, Stroke::new(7.0, palette.series(0).gamma_multiply(0.3)));
                painter.circle_filled(ends[0].lerp(ends[1], 0.5), 4.0, palette.series(0));
            });
            entry(ui, "cache update", "A node tells another that a link has broken", &|painter, ends| {
                painter.line_segment([ends[0], ends[0].lerp(ends[1], 0.8)], Stroke::new(2.0, palette.update));
                scene::arrowhead(painter, ends[1], Vec2::X, palette.update);
            });
            entry(ui, "salvage", "A node sends a packet another way after a break", &|painter, ends| {
                painter.circle_stroke(ends[0].lerp(ends[1], 0.7), 5.0, Stroke::new(2.0, palette.good));
            });
            if snapshot.nodes.len() > CROWD {
                ui.checkbox(&mut self.all_links, small("All links")).on_hover_text(
                    "Otherwise only those in use, those just broken, and the selected node's",
                );
            }
        });
    }
}

fn touch_node(ui: &Ui, handle: Response, node: NodeId, run: &Run, selection: &mut Selection) {
    handle.widget_info(|| {
        egui::WidgetInfo::labeled(egui::Role::Button, true, format!("Map node {node}"))
    });
    if handle.clicked() && ui.input(|input| input.modifiers.shift) && node != selection.node {
        selection.peer = Some(node);
    } else if handle.clicked() || handle.secondary_clicked() || handle.drag_started() {
        selection.pick(node, None);
    }
    menu(&handle, |ui| {
        ui.strong(format!("Node {node}"));
        controls::node(ui, run, node);
        controls::flow(ui, run, node);
        controls::gains(ui, run, node);
    });
    handle
        .on_hover_cursor(egui::CursorIcon::Grab)
        .on_hover_ui(|ui| {
            if let Some(state) = run
                .snapshot
                .as_ref()
                .and_then(|all| all.nodes.get(usize::from(node)))
            {
                let [x, y] = state.position_m;
                ui.label(format!(
                    "Node {node} at ({x:.1}, {y:.1}) m, {} queued",
                    state.queued
                ));
                ui.weak("Drag to move it, right-click for commands");
            }
        });
}

/// Clicks on links and on bare ground. Returns the packet that was clicked, if one was.
fn touch_ground(
    response: &Response,
    scene: &Scene<'_>,
    run: &Run,
    selection: &mut Selection,
) -> Option<PacketId> {
    let pointer = response.hover_pos();
    let edge = pointer.and_then(|at| nearest_edge(scene, at));
    let packet = pointer.filter(|_| response.clicked() && run.phase != Phase::Running);
    let packet = packet.and_then(|pointer| {
        scene
            .packets()
            .find(|(_, at, _)| at.distance(pointer) < 5.0)
    });
    if packet.is_none() && (response.clicked() || response.secondary_clicked()) {
        match edge.map(|edge| edge.ends) {
            Some((one, other)) if other == selection.node => selection.peer = Some(one),
            Some((one, other)) => selection.pick(one, Some(other)),
            None => (selection.peer, selection.packet) = (None, None),
        }
    }
    menu(response, |ui| match selection.peer {
        Some(peer) => {
            ui.strong(format!("Link {} – {peer}", selection.node));
            controls::link(ui, run, selection.node, peer);
        }
        None => ui.close(),
    });
    if let Some(edge) = edge {
        response
            .clone()
            .on_hover_text_at_pointer(edge.describe(run.unit(edge.listener)));
    }
    packet.map(|(packet, ..)| packet)
}

/// A context menu that stays open while a number in it is edited.
fn menu(response: &Response, contents: impl FnOnce(&mut Ui)) {
    Popup::context_menu(response)
        .style(egui::style::StyleModifier::default())
        .close_behavior(PopupCloseBehavior::CloseOnClickOutside)
        .show(contents);
}

fn nearest_edge<'a>(scene: &'a Scene<'_>, at: Pos2) -> Option<&'a Edge> {
    let distance = |edge: &'a Edge| {
        let [from, to] = scene.line(edge.ends.0, edge.ends.1)?;
        let along = (at - from).dot(to - from) / (to - from).length_sq().max(1.0);
        Some((edge, at.distance(from.lerp(to, along.clamp(0.0, 1.0)))))
    };
    let near = scene
        .edges
        .iter()
        .filter_map(distance)
        .filter(|(_, distance)| *distance < REACH);
    near.min_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(edge, _)| edge)
}
