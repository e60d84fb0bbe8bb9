//! The commands on a node, a link and the network, as the panels and the map's menus offer them.

use egui::{DragValue, Ui};
use hopbench_phy::ofdm::Rate;
use hopbench_phy::radio::Config;
use hopbench_testbed::{Command, Direction, NodeId};

use crate::actions::Actions;
use crate::format;
use crate::model::{Run, text_at, value_at};
use crate::widgets::{dropdown, number_field};

/// The settings that all nodes share.
pub(super) fn network(ui: &mut Ui, actions: &mut Actions, run: &Run) {
    let (Some(snapshot), settings) = (&run.snapshot, run.draft.effective()) else {
        return;
    };
    ui.add_enabled_ui(run.accepts_commands(), |ui| {
        let now_db = (f64::from(snapshot.weak_snr_db) * 100.0).round() / 100.0;
        if let Some(weak_snr_db) = number_field(ui, "Weak below SNR", now_db, -20.0..=60.0, " dB") {
            actions.push(Command::Threshold { weak_snr_db });
        }
        if text_at(settings, "phy.modem") == "ofdm" {
            let first = value_at(settings, "phy.data_rate").and_then(toml::Value::as_integer);
            let now = run.history.data_rate.or(first.map(|rate| rate as u32));
            let name = |rate: u32| format!("Rate {rate}");
            let tip = "Fixes every node's data rate, named by its Mb/s at 20 MHz. The run goes on";
            let now = now.map_or_else(|| "Rate auto".into(), name);
            let rates = Rate::ALL.map(Rate::mbps);
            let picked = dropdown(ui, "Data rate", tip, &now, rates.map(name));
            if let Some(data_rate) = picked.map(|index| rates[index]) {
                actions.push(Command::Rate { data_rate });
            }
        }
    });
}

/// A row with each stage of the node's radio, if it has one.
pub(super) fn gains(ui: &mut Ui, actions: &mut Actions, run: &Run, node: NodeId) {
    let Some(radio) = run.node(node).and_then(|state| state.radio.as_ref()) else {
        return;
    };
    for (direction, stages) in [
        (Direction::Rx, &radio.rx_gains_db),
        (Direction::Tx, &radio.tx_gains_db),
    ] {
        let row = |ui: &mut Ui| {
            for (stage, &now_db) in stages {
                let name = format!("{} {stage}", format::direction(direction));
                let known = Config::gain_range_db(&radio.device, direction.into(), stage);
                // Down, since too much gain is what does harm. One out of range goes on as it is,
                // to be refused: the field would make it the maximum.
                let round = |db: f64| match known {
                    Some((max_db, step_db)) if db <= max_db => (db / step_db).floor() * step_db,
                    _ => db,
                };
                let gain_db =
                    number_field(ui, &name, now_db, f64::MIN..=f64::MAX, " dB").map(round);
                if let Some(gain_db) = gain_db.filter(|&db| db != now_db) {
                    actions.push(Command::Gain {
                        node,
                        direction,
                        stage: stage.clone(),
                        gain_db,
                    });
                }
            }
        };
        ui.add_enabled_ui(run.accepts_commands(), |ui| ui.horizontal(row));
    }
}

pub(super) fn node(ui: &mut Ui, actions: &mut Actions, run: &Run, node: NodeId) {
    let Some(state) = run.node(node) else { return };
    ui.add_enabled_ui(run.accepts_commands(), |ui| {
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
            actions.push(command);
            close_menu(ui);
        }
        let usual =
            value_at(run.draft.effective(), "phy.tx_power_dbm").and_then(toml::Value::as_float);
        let power = run
            .history
            .powers_dbm
            .get(&node)
            .copied()
            .or(usual)
            .unwrap_or(0.0);
        if !run.scenario.is_on_radios()
            && let Some(tx_power_dbm) = number_field(ui, "Power", power, -60.0..=40.0, " dBm")
        {
            actions.push(Command::Power { node, tx_power_dbm });
        }
    });
}

/// A row that starts a flow from `source`. Its numbers are kept from one use to the next.
pub(super) fn flow(ui: &mut Ui, actions: &mut Actions, run: &Run, source: NodeId) {
    let nodes = run.snapshot.as_ref().map_or(0, |all| all.nodes.len()) as NodeId;
    let id = egui::Id::unique("new flow");
    let (mut destination, mut interval_s, mut payload_octets): (NodeId, f64, usize) =
        ui.data(|data| data.get_temp(id)).unwrap_or((0, 0.25, 256));
    ui.add_enabled_ui(run.accepts_commands() && nodes > 1, |ui| {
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
                actions.push(Command::Flow {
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

pub(super) fn link(ui: &mut Ui, actions: &mut Actions, run: &Run, from: NodeId, to: NodeId) {
    let (loss_db, one_way) = (run.history.links.loss_db(from, to), false);
    ui.add_enabled_ui(run.accepts_commands(), |ui| {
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
            actions.push(command);
            close_menu(ui);
        }
        if loss_db.is_finite()
            && !run.scenario.is_on_radios()
            && let Some(loss_db) = number_field(ui, "Attenuate", loss_db, 0.0..=120.0, " dB")
        {
            actions.push(Command::Attenuate {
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
