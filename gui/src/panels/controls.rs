//! The commands on a node and on a link, as the panels and the map's menus offer them.

use egui::{DragValue, Ui};
use hopbench_testbed::control::Phase;
use hopbench_testbed::{Command, NodeId};

use crate::draft::value_at;
use crate::run::Run;

pub(super) fn node(ui: &mut Ui, run: &Run, node: NodeId) {
    let state = run
        .snapshot
        .as_ref()
        .and_then(|all| all.nodes.get(usize::from(node)));
    let Some(state) = state else { return };
    ui.add_enabled_ui(run.phase != Phase::Ended, |ui| {
        let (text, tip, command) = match state.up {
            true => (
                "Crash node",
                "It falls silent, and loses its packets and routes",
                Command::Crash { node },
            ),
            false => (
                "Restart node",
                "It comes back with no routes",
                Command::Restart { node },
            ),
        };
        if ui.button(text).on_hover_text(tip).clicked() {
            run.command(command);
            close_menu(ui);
        }
        let usual =
            value_at(run.draft.in_force(), "phy.tx_power_dbm").and_then(toml::Value::as_float);
        let power = run
            .history
            .powers_dbm
            .get(&node)
            .copied()
            .or(usual)
            .unwrap_or(0.0);
        if let Some(tx_power_dbm) = knob(ui, "Power", power, -60.0..=40.0, " dBm") {
            run.command(Command::Power { node, tx_power_dbm });
        }
    });
}

/// A row that starts a flow from `source`. Its numbers are kept from one use to the next.
pub(super) fn flow(ui: &mut Ui, run: &Run, source: NodeId) {
    let nodes = run.snapshot.as_ref().map_or(0, |all| all.nodes.len()) as NodeId;
    let id = egui::Id::unique("new flow");
    let (mut destination, mut interval_s, mut payload_octets): (NodeId, f64, usize) =
        ui.data(|data| data.get_temp(id)).unwrap_or((0, 0.25, 256));
    ui.add_enabled_ui(run.phase != Phase::Ended && nodes > 1, |ui| {
        ui.horizontal(|ui| {
            let add = ui
                .button("Add flow")
                .on_hover_text("UDP at a constant rate, from now on");
            for (name, field) in [
                (
                    "to node",
                    DragValue::new(&mut destination)
                        .range(0..=nodes.saturating_sub(1))
                        .speed(0.05),
                ),
                ("of", DragValue::new(&mut payload_octets).suffix(" octets")),
                (
                    "every",
                    DragValue::new(&mut interval_s)
                        .range(0.001..=60.0)
                        .speed(0.002)
                        .suffix(" s"),
                ),
            ] {
                let label = ui.label(name);
                ui.add(field).labelled_by(label.id);
            }
            if add.clicked() {
                run.command(Command::Flow {
                    source,
                    destination,
                    interval_s,
                    payload_octets,
                });
                close_menu(ui);
            }
        });
    });
    ui.data_mut(|data| data.insert_temp(id, (destination, interval_s, payload_octets)));
}

pub(super) fn link(ui: &mut Ui, run: &Run, from: NodeId, to: NodeId) {
    let (loss_db, one_way) = (run.history.links.loss_db(from, to), false);
    ui.add_enabled_ui(run.phase != Phase::Ended, |ui| {
        let (text, tip, command) = match loss_db.is_finite() {
            true => (
                "Block link",
                "No signal passes, either way",
                Command::Block { from, to, one_way },
            ),
            false => (
                "Unblock link",
                "The channel model holds again",
                Command::Unblock { from, to, one_way },
            ),
        };
        if ui.button(text).on_hover_text(tip).clicked() {
            run.command(command);
            close_menu(ui);
        }
        if loss_db.is_finite()
            && let Some(loss_db) = knob(ui, "Attenuate", loss_db, 0.0..=120.0, " dB")
        {
            run.command(Command::Attenuate {
                from,
                to,
                loss_db,
                one_way,
            });
        }
    });
}

fn close_menu(ui: &Ui) {
    if egui::containers::menu::is_in_menu(ui) {
        ui.close();
    }
}

/// A number to drag or type. It gives the new value once, when the user has settled on it.
fn knob(
    ui: &mut Ui,
    name: &str,
    now: f64,
    range: std::ops::RangeInclusive<f64>,
    unit: &str,
) -> Option<f64> {
    ui.horizontal(|ui| {
        let (label, id) = (ui.label(name), ui.make_persistent_id(name));
        let mut value = ui.data_mut(|data| data.remove_temp(id)).unwrap_or(now);
        let field = DragValue::new(&mut value)
            .range(range)
            .clamp_existing_to_range(false);
        let field = field
            .speed(0.2)
            .max_decimals(1)
            .suffix(unit)
            .update_while_editing(false);
        let field = ui
            .add(field)
            .labelled_by(label.id)
            .on_hover_text("Drag, or click and type");
        if field.dragged() {
            ui.data_mut(|data| data.insert_temp(id, value));
            return None;
        }
        (value != now).then_some(value)
    })
    .inner
}
