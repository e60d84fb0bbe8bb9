//! Recent packets, and the trace of one.

use egui::{Color32, ScrollArea, Ui};

use super::{Area, Panel, PanelInfo, events};
use crate::actions::{Actions, PanelId, SelectAction};
use crate::format::{self, Table, cells, optional};
use crate::model::history::{Outcome, PacketFilter, PacketTrace};
use crate::model::{Model, millis, seconds};
use crate::widgets::{Palette, list, placeholder};

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<Packets>(PanelId::PACKETS, "Packets", Area::TopRight)
        .with_description("Each hop, retry and salvage of any recent packet")
        .with_key(egui::Key::F6);

const FILTERS: [(PacketFilter, &str); 5] = [
    (PacketFilter::All, "All"),
    (PacketFilter::Lost, "Lost"),
    (PacketFilter::Salvaged, "Salvaged"),
    (PacketFilter::Retried, "Retried"),
    (PacketFilter::InFlight, "In flight"),
];

#[derive(Default)]
struct Packets {
    only_selected: bool,
}

impl Panel for Packets {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        let palette = Palette::of(ui);
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 3.0;
            for (filter, name) in FILTERS {
                if ui
                    .selectable_label(model.packet_filter == filter, name)
                    .clicked()
                {
                    actions.push(SelectAction::FilterPackets(filter));
                }
            }
            ui.separator();
            ui.toggle_value(
                &mut self.only_selected,
                format!("Through {}", model.selection.node),
            )
            .on_hover_text("Only packets that the selected node handled");
        });
        ui.spacing_mut().item_spacing.y = 0.0;
        let (packets, mut chosen) = (self.packets(model), model.selection.packet);
        let height = ui.available_height() * if chosen.is_some() { 0.33 } else { 1.0 };
        let area = ScrollArea::vertical()
            .id_salt("list")
            .max_height(height)
            .auto_shrink(false);
        area.stick_to_bottom(true).animated(false).show_rows(
            ui,
            list::row_height(ui),
            packets.len(),
            |ui, rows| {
                for trace in &packets[rows] {
                    let (outcome, color) = outcome(trace, palette);
                    let time = format!("{:.3} s", seconds(trace.sent_ns));
                    let name = format!("{} to {}", format::packet(trace.packet), trace.destination);
                    let cells = [
                        (66.0, &*time, palette.faint),
                        (100.0, &*name, palette.text),
                        (0.0, &*outcome, color),
                    ];
                    let is_chosen = chosen == Some(trace.packet);
                    if list::row(ui, &cells, is_chosen).clicked() {
                        chosen = (!is_chosen).then_some(trace.packet);
                        actions.push(SelectAction::Packet(chosen));
                    }
                }
            },
        );

        let Some(packet) = chosen else { return };
        ui.separator();
        let Some(trace) = model.run.history.packets.get(packet) else {
            return placeholder(ui, "That packet is too old to be remembered.");
        };
        let (outcome, color) = outcome(trace, palette);
        ui.colored_label(
            color,
            format!(
                "Packet {} of flow {}: {outcome}",
                format::packet(packet),
                trace.flow
            ),
        );
        ui.add_space(3.0);
        let area = ScrollArea::vertical().id_salt("trace").auto_shrink(false);
        area.show_rows(ui, list::row_height(ui), trace.steps.len(), |ui, rows| {
            for event in &trace.steps[rows] {
                let time = format!(
                    "+{:.2} ms",
                    millis(event.time_ns.saturating_sub(trace.sent_ns))
                );
                let text = format::event_with_node(event);
                let cells = [
                    (86.0, &*time, palette.faint),
                    (0.0, &*text, events::color(&event.what, palette)),
                ];
                if list::row(ui, &cells, false).clicked() {
                    actions.push(SelectAction::for_event(event));
                }
            }
        });
    }

    /// The selected packet's trace, or else the list.
    fn table(&self, model: &Model) -> Option<Table> {
        if let Some(packet) = model.selection.packet {
            return Some(events::table(
                model.run.history.packets.get(packet)?.steps.iter(),
            ));
        }
        let row = |trace: &PacketTrace| {
            let (outcome, arrival) = match trace.outcome {
                Outcome::InFlight => ("in flight".into(), None),
                Outcome::Delivered { after_ns, hops } => {
                    ("delivered".into(), Some((millis(after_ns), hops)))
                }
                Outcome::Lost { cause, .. } => (format::cause(cause), None),
            };
            let (latency_ms, hops) = arrival.unzip();
            cells![
                seconds(trace.sent_ns),
                trace.flow,
                trace.packet.source,
                trace.packet.ident,
                trace.destination,
                outcome,
                optional(latency_ms),
                optional(hops),
                trace.salvaged,
            ]
        };
        let columns = [
            "sent_s",
            "flow",
            "source",
            "ident",
            "destination",
            "fate",
            "latency_ms",
            "hops",
            "salvaged",
        ];
        Some(Table::new(
            &columns,
            self.packets(model).into_iter().map(row),
        ))
    }
}

impl Packets {
    fn packets<'a>(&self, model: &'a Model) -> Vec<&'a PacketTrace> {
        let is_near = |trace: &PacketTrace| {
            trace
                .steps
                .iter()
                .any(|step| step.node == model.selection.node)
        };
        (model.run.history.packets.iter())
            .filter(|trace| {
                model.packet_filter.matches(trace) && (!self.only_selected || is_near(trace))
            })
            .collect()
    }
}

fn outcome(trace: &PacketTrace, palette: &Palette) -> (String, Color32) {
    let (text, color) = match trace.outcome {
        Outcome::InFlight => ("in flight".into(), palette.faint),
        Outcome::Delivered { after_ns, hops } => (
            format!(
                "delivered in {} over {}",
                format::duration(after_ns),
                format::count(hops.into(), "hop")
            ),
            if trace.salvaged {
                palette.good
            } else {
                palette.text
            },
        ),
        Outcome::Lost { at, cause } => (
            format!("lost at {at}: {}", format::cause(cause)),
            palette.bad,
        ),
    };
    let note = if trace.salvaged {
        ", salvaged"
    } else if trace.retried {
        ", with retries"
    } else {
        ""
    };
    (text + note, color)
}
