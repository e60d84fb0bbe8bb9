//! The map: the network from above, where nodes and links can be selected and changed.

mod camera;
mod edges;
mod scene;

use egui::{
    Painter, Popup, PopupCloseBehavior, Pos2, Rect, Response, RichText, Sense, Stroke, Ui, Vec2,
};
use hopbench_testbed::control::Phase;
use hopbench_testbed::{Command, NodeId, Snapshot};

pub(super) use self::camera::Camera;
pub(super) use self::scene::Scene;

use self::camera::View;
use self::edges::{Edge, Status};
use super::{Area, Panel, PanelInfo, controls};
use crate::actions::{Actions, PanelId, SelectAction};
use crate::format::{self, Table, cells, optional};
use crate::model::{Model, Run, seconds};
use crate::widgets::Palette;

pub(super) const PANEL: PanelInfo = PanelInfo::new::<Map>(PanelId::MAP, "Map", Area::TopLeft)
    .with_description("Nodes, links, routes and packets")
    .with_key(egui::Key::F1);

/// With more nodes than this, everything is drawn smaller, and only the links that matter.
const MAX_DETAILED_NODES: usize = 24;

/// How near the pointer must be to a link or a packet, in points.
const PICK_RADIUS: f32 = 7.0;

/// Wall time between the commands of one drag, each of which goes in the run's script.
const DRAG_INTERVAL_S: f64 = 0.1;

#[derive(Default)]
struct Map {
    camera: Camera,
    all_links: bool,
    /// The node being dragged, and when it was last placed.
    dragged: Option<(NodeId, f64)>,
}

impl Panel for Map {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        let Some(snapshot) = &model.run.snapshot else {
            return;
        };
        let palette = Palette::of(ui);
        self.legend(ui, snapshot, palette);
        let (response, painter) = ui.allocate_painter(ui.available_size(), Sense::click_and_drag());
        let view = self.camera.view(
            response.rect,
            snapshot,
            model.generation,
            self.dragged.is_some(),
        );
        let mut scene = Scene::new(
            (&model.run, snapshot),
            view,
            palette,
            model.selection,
            model.target_speed(),
            self.all_links,
        );

        self.camera.pan_and_zoom(ui, &response, view);
        interact_with_background(&response, &scene, model, actions);
        for (node, at) in (0..).zip(&mut scene.positions) {
            let rect = Rect::from_center_size(*at, Vec2::splat(2.0 * scene.radius));
            if response.rect.intersects(rect) || self.dragged.is_some_and(|held| held.0 == node) {
                let handle = ui.interact(
                    rect.intersect(response.rect),
                    response.id.with(node),
                    Sense::click_and_drag(),
                );
                *at = self
                    .drag(ui, &handle, node, view, &model.run, actions)
                    .unwrap_or(*at);
                interact_with_node(ui, handle, node, model, actions);
            }
        }
        scene.paint(&painter);
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let snapshot = model.run.snapshot.as_ref()?;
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
                        seconds(snapshot.time_ns),
                        number,
                        x,
                        y,
                        node.up,
                        optional(link.map(|link| link.neighbor)),
                        optional(link.map(|link| format::state(link.state))),
                        optional(link.and_then(|link| link.rssi_dbm)),
                        model.run.unit(number),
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
    /// Where the node is while it is dragged.
    fn drag(
        &mut self,
        ui: &Ui,
        handle: &Response,
        node: NodeId,
        view: View,
        run: &Run,
        actions: &mut Actions,
    ) -> Option<Pos2> {
        if handle.drag_started() && run.accepts_commands() {
            self.dragged = Some((node, f64::NEG_INFINITY));
        }
        let (_, placed_s) = self.dragged.filter(|held| held.0 == node)?;
        let (pointer, now_s) = (handle.interact_pointer_pos(), ui.ctx().time());
        let pointer = pointer.map(|at| view.rect.clamp(at));
        let at_m = pointer.map(|at| {
            <[f32; 2]>::from(view.to_world(at)).map(|m| (f64::from(m) * 10.0).round() / 10.0)
        });
        let is_due = run.phase == Phase::Running && now_s - placed_s >= DRAG_INTERVAL_S;
        if let Some(at_m) = at_m.filter(|_| is_due || !handle.dragged()) {
            let command = Command::Place { node, at_m };
            if run.commands.last().is_none_or(|(_, last)| *last != command) {
                actions.push(command);
            }
            self.dragged = Some((node, now_s));
        }
        self.dragged.take_if(|_| !handle.dragged());
        pointer
    }

    /// What the lines mean.
    fn legend(&mut self, ui: &mut Ui, snapshot: &Snapshot, palette: &Palette) {
        let small = |text: &str| RichText::new(text).size(11.5);
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 4.0;
            let entry = |ui: &mut Ui, name: &str, tip: &str, draw: &dyn Fn(&Painter, [Pos2; 2])| {
                let (_, rect) = ui.allocate_space([28.0, 14.0].into());
                draw(ui.painter(), [rect.left_center(), rect.right_center()]);
                ui.label(small(name)).on_hover_text(tip);
                ui.add_space(5.0);
            };
            let (min, max) = (snapshot.usable_snr_db, snapshot.usable_snr_db + edges::SPAN_DB);
            let tip = "A link's colour is its RSSI, as a level above the noise. Faint links have been silent for 5 s";
            entry(ui, &format!("SNR {min:.0} to {max:.0} dB"), tip, &|painter, [from, to]| {
                for step in 0..7 {
                    let ends = [step, step + 1].map(|step| from.lerp(to, step as f32 / 7.0));
                    painter.line_segment(ends, Stroke::new(5.0, palette.level(step as f32 / 6.0)));
                }
            });
            for (status, tip) in [
                (Status::Weak, "Still heard, but below the link monitor's threshold"),
                (Status::Stale, "Routes over it still carry data, but are not offered to others"),
                (Status::Broken, "The neighbour did not answer"),
            ] {
                let stroke = Stroke::new(1.6, edges::color(palette, status, 0.15));
                entry(ui, status.name(), tip, &|painter, ends| edges::draw(painter, ends, status, stroke));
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
            if snapshot.nodes.len() > MAX_DETAILED_NODES {
                ui.checkbox(&mut self.all_links, small("All links")).on_hover_text(
                    "Otherwise only those in use, those just broken, and the selected node's",
                );
            }
        });
    }
}

fn interact_with_node(
    ui: &Ui,
    handle: Response,
    node: NodeId,
    model: &Model,
    actions: &mut Actions,
) {
    let (run, selection) = (&model.run, model.selection);
    handle.widget_info(|| {
        egui::WidgetInfo::labeled(egui::Role::Button, true, format!("Map node {node}"))
    });
    if handle.clicked() && ui.input(|input| input.modifiers.shift) && node != selection.node {
        actions.push(SelectAction::Peer(Some(node)));
    } else if handle.clicked() || handle.secondary_clicked() || handle.drag_started() {
        actions.push(SelectAction::Node(node));
    }
    menu(&handle, |ui| {
        ui.strong(format!("Node {node}"));
        controls::node(ui, actions, run, node);
        controls::flow(ui, actions, run, node);
        controls::gains(ui, actions, run, node);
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

/// Clicks on packets, on links and on empty space.
fn interact_with_background(
    response: &Response,
    scene: &Scene<'_>,
    model: &Model,
    actions: &mut Actions,
) {
    let (run, selection) = (&model.run, model.selection);
    let pointer = response.hover_pos();
    let edge = pointer.and_then(|at| nearest_edge(scene, at));
    let packet = pointer.filter(|_| response.clicked() && run.phase != Phase::Running);
    let packet = packet.and_then(|pointer| {
        scene
            .packets()
            .find(|(_, at, _)| at.distance(pointer) < 5.0)
    });
    // The menu opens in this frame, before the selection has changed.
    let mut link = selection.peer.map(|peer| (selection.node, peer));
    if let Some((packet, ..)) = packet {
        actions.push(SelectAction::ShowPacket(packet));
    } else if response.clicked() || response.secondary_clicked() {
        link = edge.map(|edge| match edge.ends {
            (one, other) if other == selection.node => (other, one),
            ends => ends,
        });
        actions.push(link.map_or(SelectAction::OnlyNode, |(node, peer)| {
            SelectAction::Link(node, peer)
        }));
    }
    menu(response, |ui| match link {
        Some((node, peer)) => {
            ui.strong(format!("Link {node} – {peer}"));
            controls::link(ui, actions, run, node, peer);
        }
        None => ui.close(),
    });
    if let Some(edge) = edge {
        response
            .clone()
            .on_hover_text_at_pointer(edge.describe(run.unit(edge.listener)));
    }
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
        .filter(|(_, distance)| *distance < PICK_RADIUS);
    near.min_by(|a, b| a.1.total_cmp(&b.1))
        .map(|(edge, _)| edge)
}
