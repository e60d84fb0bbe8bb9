//! Inside one node: its queue, data cache, routes and neighbours.

use egui::{Grid, RichText, ScrollArea, Ui};
use hopbench_testbed::{CachedRoute, LinkState, NodeId, NodeState, PacketId};

use super::{Area, Panel, PanelInfo, controls};
use crate::actions::{Actions, PanelId, SelectAction};
use crate::format::{self, Table, cells, optional};
use crate::model::{Model, seconds};
use crate::widgets::Palette;

pub(super) const PANEL: PanelInfo = PanelInfo::new::<Node>(PanelId("Node"), "Node", Area::TopRight)
    .with_description("The selected node's queue, routes and neighbours")
    .with_key(egui::Key::F5);

/// A link cache on a large network holds more than anyone reads. The export has them all.
const MAX_ROUTES: usize = 100;

const MAX_PACKETS: usize = 8;

#[derive(Default)]
struct Node;

impl Panel for Node {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        let node = model.selection.node;
        let state = model
            .run
            .snapshot
            .as_ref()
            .and_then(|all| all.nodes.get(usize::from(node)));
        let Some(state) = state else { return };
        ui.horizontal_wrapped(|ui| {
            let [x, y] = state.position_m;
            ui.strong(format!("Node {node}"));
            controls::node(ui, actions, &model.run, node);
            ui.label(format!("({x:.1}, {y:.1}) m"));
            ui.label(format!("{} queued", state.queued))
                .on_hover_text("Packets in its MAC");
        });
        controls::flow(ui, actions, &model.run, node);
        if let Some(radio) = &state.radio {
            controls::gains(ui, actions, &model.run, node);
            ui.weak(format!(
                "{}: {}",
                radio.device,
                format::faults(&radio.faults)
            ));
        }
        let has_oracle = !model.run.scenario.is_on_radios();
        let (mut clicked, mut packet) = (None, None);
        ScrollArea::both().auto_shrink(false).show(ui, |ui| {
            if let Some(detail) = model.run.detail(node) {
                let tip = "Data packets in its queue, then those that wait for a route";
                packet = show_packets(ui, "Waiting", tip, &detail.held);
                let tip = "Packets passed on that it could send again, newest first";
                packet = show_packets(ui, "Data cache", tip, &detail.spares).or(packet);
            }
            let routes = model
                .run
                .detail(node)
                .map_or(&[][..], |detail| &detail.routes);
            let dead = routes.iter().filter(|(_, works)| !works).count();
            let title = match model.run.is_stored() {
                true => "Routes: a stored run does not have them".into(),
                false if has_oracle => format!("Routes: {}, of which {dead} dead", routes.len()),
                false => format!("Routes: {}", routes.len()),
            };
            egui::CollapsingHeader::new(title)
                .id_salt("routes")
                .default_open(true)
                .show_unindented(ui, |ui| show_routes(ui, routes, has_oracle));
            let title = format!("Neighbours: {}", state.links.len());
            egui::CollapsingHeader::new(title)
                .id_salt("neighbours")
                .default_open(true)
                .show_unindented(ui, |ui| {
                    clicked = show_neighbors(ui, model, state);
                });
        });
        if clicked.is_some() {
            actions.push(SelectAction::Peer(clicked));
        }
        if let Some(packet) = packet {
            actions.push(SelectAction::ShowPacket(packet));
        }
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let routes = &model.run.detail(model.selection.node)?.routes;
        let names = field_names(routes);
        let rows = routes.iter().map(|(route, works)| {
            let dead = optional((!model.run.scenario.is_on_radios()).then_some(!works));
            let mut row = cells![path(route), route.hops, route.stale, dead];
            row.extend(names.iter().map(|name| field(route, name).into()));
            row
        });
        Some(Table::new(
            &[&["route", "hops", "stale", "dead"], &names[..]].concat(),
            rows,
        ))
    }
}

/// One line, however many there are. Returns the packet that was clicked.
fn show_packets(ui: &mut Ui, name: &str, tip: &str, packets: &[PacketId]) -> Option<PacketId> {
    ui.horizontal(|ui| {
        ui.label(format!("{name}: {}", packets.len()))
            .on_hover_text(tip);
        let shown = packets.iter().take(MAX_PACKETS);
        let clicked = shown
            .filter(|&&id| ui.link(format::packet(id)).clicked())
            .copied()
            .min();
        if packets.len() > MAX_PACKETS {
            ui.weak("…");
        }
        clicked
    })
    .inner
}

fn show_routes(ui: &mut Ui, routes: &[(CachedRoute, bool)], has_oracle: bool) {
    let (palette, names) = (Palette::of(ui), field_names(routes));
    Grid::new("routes")
        .striped(true)
        .min_col_width(28.0)
        .show(ui, |ui| {
            for name in ["Route", "Hops", "State"]
                .iter()
                .chain(&names)
                .filter(|_| !routes.is_empty())
            {
                ui.weak(*name);
            }
            ui.end_row();
            for (route, works) in routes.iter().take(MAX_ROUTES) {
                let (text, works) = (RichText::new(path(route)), *works || !has_oracle);
                ui.label(if works {
                    text
                } else {
                    text.strikethrough().color(palette.bad)
                });
                ui.label(route.hops.to_string());
                let (state, color, tip) = match (works, route.stale) {
                    (false, _) => (
                        "dead",
                        palette.bad,
                        "One of its links no longer works, and the node does not know",
                    ),
                    (true, true) => (
                        "stale",
                        palette.weak,
                        "It carries data, but is not offered to others",
                    ),
                    (true, false) if !has_oracle => {
                        ("fresh", palette.text, "It is not marked stale")
                    }
                    (true, false) => ("good", palette.good, "All its known links work"),
                };
                ui.colored_label(color, state).on_hover_text(tip);
                for name in &names {
                    ui.label(field(route, name));
                }
                ui.end_row();
            }
        });
    if routes.len() > MAX_ROUTES {
        ui.weak(format!(
            "The CSV export has the other {}.",
            routes.len() - MAX_ROUTES
        ));
    }
}

/// Returns the neighbour that was clicked.
fn show_neighbors(ui: &mut Ui, model: &Model, state: &NodeState) -> Option<NodeId> {
    let (palette, mut clicked) = (Palette::of(ui), None);
    let level = |value: Option<f32>| value.map(|value| format!("{value:.1}")).unwrap_or_default();
    let has_oracle = !model.run.scenario.is_on_radios();
    Grid::new("neighbours").striped(true).show(ui, |ui| {
        for name in [
            "Node",
            "State",
            &format!("RSSI ({})", model.run.unit(model.selection.node)),
            "SNR (dB)",
            "Heard (s ago)",
            if has_oracle { "In truth" } else { "" },
        ] {
            ui.weak(name);
        }
        ui.end_row();
        for link in &state.links {
            let button = ui.selectable_label(
                model.selection.peer == Some(link.neighbor),
                link.neighbor.to_string(),
            );
            if button.on_hover_text("Select this link").clicked() {
                clicked = Some(link.neighbor);
            }
            match link.state {
                LinkState::Broken => ui.colored_label(palette.bad, "broken"),
                _ if model
                    .run
                    .history
                    .links
                    .is_stale(model.selection.node, link.neighbor) =>
                {
                    ui.colored_label(palette.weak, "stale")
                }
                LinkState::Weak => ui.colored_label(palette.weak, "weak"),
                LinkState::Good => ui.colored_label(palette.good, "good"),
            };
            ui.label(level(link.rssi_dbm));
            ui.label(level(link.snr_db));
            let silence = seconds(model.run.now().saturating_sub(link.updated_ns));
            ui.label(level(link.rssi_dbm.map(|_| silence as f32)));
            if has_oracle {
                ui.label(if link.works { "works" } else { "fails" });
            }
            ui.end_row();
        }
    });
    clicked
}

/// A hop-by-hop protocol does not know the middle of its route.
fn path(route: &CachedRoute) -> String {
    match route.nodes.split_last() {
        Some((last, known)) if route.nodes.len() <= route.hops => {
            format!("{} … {last}", format::route(known))
        }
        _ => format::route(&route.nodes),
    }
}

fn field_names(routes: &[(CachedRoute, bool)]) -> Vec<&'static str> {
    let mut names = Vec::new();
    for (name, _) in routes.iter().flat_map(|(route, _)| &route.fields) {
        if !names.contains(name) {
            names.push(*name);
        }
    }
    names
}

fn field<'a>(route: &'a CachedRoute, name: &str) -> &'a str {
    let found = route.fields.iter().find(|(other, _)| *other == name);
    found.map_or("", |(_, value)| value)
}
