//! The event log.

use std::collections::VecDeque;

use egui::{Color32, ScrollArea, Ui};
use hopbench_testbed::{Event, LinkState, NodeId, What};

use super::{Area, Panel, PanelInfo};
use crate::actions::{Actions, PanelId, SelectAction};
use crate::format::{self, Table, cells};
use crate::model::history::{Topic, push_bounded};
use crate::model::{Model, packet_of, peer_of, seconds};
use crate::widgets::{Palette, list};

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<Events>(PanelId("Events"), "Events", Area::BottomLeft)
        .with_description("The event log")
        .with_key(egui::Key::F9);

const MAX_LINES: usize = 5_000;

#[derive(Clone, PartialEq)]
struct Filter {
    topics: Vec<Topic>,
    node: Option<NodeId>,
    text: String,
    /// Of the run, and of its going back.
    generation: (u64, u64),
}

impl Filter {
    fn matches(&self, event: &Event) -> bool {
        let about = |node| event.node == node || peer_of(&event.what) == Some(node);
        self.node.is_none_or(about)
            && (self.text.is_empty()
                || format::event(event)
                    .to_lowercase()
                    .contains(&self.text.to_lowercase()))
    }
}

struct Events {
    filter: Filter,
    /// The events that pass the filter, of those numbered below `next`.
    lines: VecDeque<Event>,
    next: u64,
}

impl Default for Events {
    fn default() -> Self {
        Self {
            filter: Filter {
                topics: vec![Topic::Links, Topic::Routing, Topic::Losses, Topic::Actions],
                node: None,
                text: String::new(),
                generation: (0, 0),
            },
            lines: VecDeque::new(),
            next: 0,
        }
    }
}

impl Panel for Events {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        let before = self.filter.clone();
        self.edit_filter(ui, model);
        if self.filter != before {
            self.lines.clear();
            self.next = 0;
        }
        let log = &model.run.history.log;
        let fresh = log.since(self.next, &self.filter.topics);
        let mut fresh: Vec<_> = fresh
            .into_iter()
            .rev()
            .filter(|e| self.filter.matches(e))
            .take(MAX_LINES)
            .collect();
        while let Some(event) = fresh.pop() {
            push_bounded(&mut self.lines, event.clone(), MAX_LINES);
        }
        self.next = log.count();

        let palette = Palette::of(ui);
        ui.spacing_mut().item_spacing.y = 0.0;
        let area = ScrollArea::vertical()
            .auto_shrink(false)
            .stick_to_bottom(true)
            .animated(false);
        area.show_rows(ui, list::row_height(ui), self.lines.len(), |ui, rows| {
            for event in self.lines.range(rows) {
                let time = format!("{:.3} s", seconds(event.time_ns));
                let text = format::event_with_node(event);
                let cells = [
                    (66.0, &*time, palette.faint),
                    (0.0, &*text, color(&event.what, palette)),
                ];
                if list::row(ui, &cells, false).clicked() {
                    actions.push(SelectAction::for_event(event));
                    actions.push(match packet_of(&event.what) {
                        Some(packet) => SelectAction::ShowPacket(packet),
                        None => SelectAction::Packet(None),
                    });
                }
            }
        });
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let events = model.run.history.log.since(0, &self.filter.topics);
        Some(table(
            events
                .into_iter()
                .filter(|event| self.filter.matches(event)),
        ))
    }
}

impl Events {
    fn edit_filter(&mut self, ui: &mut Ui, model: &Model) {
        let filter = &mut self.filter;
        filter.generation = (model.generation, model.run.rewinds);
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 3.0;
            for topic in Topic::ALL {
                let ((name, tip), is_on) =
                    (topic.name_and_description(), filter.topics.contains(&topic));
                if ui
                    .selectable_label(is_on, name)
                    .on_hover_text(tip)
                    .clicked()
                {
                    filter.topics.retain(|other| *other != topic);
                    filter.topics.extend((!is_on).then_some(topic));
                }
            }
            let mut is_narrow = filter.node.is_some();
            ui.toggle_value(&mut is_narrow, format!("Only {}", model.selection.node))
                .on_hover_text("Only the selected node's events");
            filter.node = is_narrow.then_some(model.selection.node);
            let width = ui.available_size_before_wrap().x.clamp(60.0, 200.0) - 10.0;
            let search = ui.add(
                egui::TextEdit::singleline(&mut filter.text)
                    .hint_text("Search")
                    .desired_width(width),
            );
            ui.ctx()
                .accesskit_node_builder(search.id, |node| node.set_label("Search events"));
        });
    }
}

pub(super) fn table<'a>(events: impl Iterator<Item = &'a Event>) -> Table {
    let row = |event: &Event| {
        let topic = Topic::of(&event.what)
            .name_and_description()
            .0
            .to_lowercase();
        cells![
            seconds(event.time_ns),
            event.node,
            topic,
            format::event(event)
        ]
    };
    Table::new(&["time_s", "node", "topic", "event"], events.map(row))
}

pub(super) fn color(what: &What, palette: &Palette) -> Color32 {
    match what {
        What::Dropped { .. }
        | What::Unanswered { .. }
        | What::RadioLost { .. }
        | What::GainRefused { .. }
        | What::Clipping { .. }
        | What::Link {
            state: LinkState::Broken,
            ..
        } => palette.bad,
        What::Link {
            state: LinkState::Weak,
            ..
        }
        | What::Marked { stale: true, .. }
        | What::Transmitted { retry: true, .. } => palette.weak,
        What::Salvaged { .. } | What::Delivered { .. } => palette.good,
        What::CacheUpdate { .. } => palette.update,
        What::Command { .. } | What::Rerouted { .. } => palette.accent,
        _ => palette.text,
    }
}
