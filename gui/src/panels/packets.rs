//! Recent packets, and the journey of one.

use egui::{Color32, ScrollArea, Ui};

use super::{Panel, events};
use crate::desk::Desk;
use crate::export::{Table, cells, optional};
use crate::history::{Fate, Journey, Sieve};
use crate::palette::Palette;
use crate::plot;
use crate::words::{self, millis, seconds};

const SIEVES: [(Sieve, &str); 5] = [
    (Sieve::All, "All"),
    (Sieve::Lost, "Lost"),
    (Sieve::Salvaged, "Salvaged"),
    (Sieve::Retried, "Retried"),
    (Sieve::InFlight, "In flight"),
];

#[derive(Default)]
pub(super) struct Packets {
    only_selected: bool,
}

impl Panel for Packets {
    fn show(&mut self, ui: &mut Ui, desk: &mut Desk) {
        let palette = Palette::of(ui);
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 3.0;
            for (sieve, name) in SIEVES {
                ui.selectable_value(&mut desk.sieve, sieve, name);
            }
            ui.separator();
            ui.toggle_value(
                &mut self.only_selected,
                format!("Through {}", desk.selection.node),
            )
            .on_hover_text("Only packets that the selected node handled");
        });
        ui.spacing_mut().item_spacing.y = 0.0;
        let (journeys, mut chosen) = (self.journeys(desk), desk.selection.packet);
        let height = ui.available_height() * if chosen.is_some() { 0.33 } else { 1.0 };
        let area = ScrollArea::vertical()
            .id_salt("list")
            .max_height(height)
            .auto_shrink(false);
        area.stick_to_bottom(true).animated(false).show_rows(
            ui,
            plot::row_height(ui),
            journeys.len(),
            |ui, rows| {
                for journey in &journeys[rows] {
                    let (fate, color) = fate(journey, palette);
                    let time = format!("{:.3} s", seconds(journey.sent_ns));
                    let name = format!(
                        "{} to {}",
                        words::packet(journey.packet),
                        journey.destination
                    );
                    let cells = [
                        (66.0, &*time, palette.faint),
                        (100.0, &*name, palette.text),
                        (0.0, &*fate, color),
                    ];
                    let is_chosen = chosen == Some(journey.packet);
                    if plot::row(ui, &cells, is_chosen).clicked() {
                        chosen = (!is_chosen).then_some(journey.packet);
                    }
                }
            },
        );
        desk.selection.packet = chosen;
        let Some(packet) = chosen else { return };
        ui.separator();
        let Some(journey) = desk.run.history.journeys.get(packet) else {
            return plot::empty(ui, "That packet is too old to be remembered.");
        };
        let (fate, color) = fate(journey, palette);
        ui.colored_label(
            color,
            format!(
                "Packet {} of flow {}: {fate}",
                words::packet(packet),
                journey.flow
            ),
        );
        ui.add_space(3.0);
        let area = ScrollArea::vertical().id_salt("journey").auto_shrink(false);
        area.show_rows(ui, plot::row_height(ui), journey.steps.len(), |ui, rows| {
            for event in &journey.steps[rows] {
                let time = format!(
                    "+{:.2} ms",
                    millis(event.time_ns.saturating_sub(journey.sent_ns))
                );
                let text = words::sentence(event);
                let cells = [
                    (86.0, &*time, palette.faint),
                    (0.0, &*text, events::color(&event.what, palette)),
                ];
                if plot::row(ui, &cells, false).clicked() {
                    desk.selection.pick(event.node, words::peer_of(&event.what));
                }
            }
        });
    }

    /// The selected packet's journey, or else the list.
    fn table(&self, desk: &Desk) -> Option<Table> {
        if let Some(packet) = desk.selection.packet {
            return Some(events::table(
                desk.run.history.journeys.get(packet)?.steps.iter(),
            ));
        }
        let row = |journey: &Journey| {
            let (fate, arrival) = match journey.fate {
                Fate::InFlight => ("in flight".into(), None),
                Fate::Delivered { after_ns, hops } => {
                    ("delivered".into(), Some((millis(after_ns), hops)))
                }
                Fate::Lost { cause, .. } => (words::cause(cause), None),
            };
            let (latency_ms, hops) = arrival.unzip();
            cells![
                seconds(journey.sent_ns),
                journey.flow,
                journey.packet.source,
                journey.packet.ident,
                journey.destination,
                fate,
                optional(latency_ms),
                optional(hops),
                journey.salvaged,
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
            self.journeys(desk).into_iter().map(row),
        ))
    }
}

impl Packets {
    fn journeys<'a>(&self, desk: &'a Desk) -> Vec<&'a Journey> {
        let is_near = |journey: &Journey| {
            journey
                .steps
                .iter()
                .any(|step| step.node == desk.selection.node)
        };
        (desk.run.history.journeys.iter())
            .filter(|journey| {
                desk.sieve.passes(journey) && (!self.only_selected || is_near(journey))
            })
            .collect()
    }
}

fn fate(journey: &Journey, palette: &Palette) -> (String, Color32) {
    let (text, color) = match journey.fate {
        Fate::InFlight => ("in flight".into(), palette.faint),
        Fate::Delivered { after_ns, hops } => (
            format!(
                "delivered in {} over {}",
                words::span(after_ns),
                words::count(hops.into(), "hop")
            ),
            if journey.salvaged {
                palette.good
            } else {
                palette.text
            },
        ),
        Fate::Lost { at, cause } => (
            format!("lost at {at}: {}", words::cause(cause)),
            palette.bad,
        ),
    };
    let note = if journey.salvaged {
        ", salvaged"
    } else if journey.retried {
        ", with retries"
    } else {
        ""
    };
    (text + note, color)
}
