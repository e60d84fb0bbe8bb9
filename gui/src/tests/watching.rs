//! Finding out what a run does.

use super::*;

#[test]
fn a_paused_console_asks_for_no_frames() {
    let mut user = User::new("demo", QUICK);
    user.run_to(3 * SECOND);
    user.0.remove_cursor();
    user.0.run_steps(40);
    let delay = user.0.output().viewport_output[&egui::ViewportId::ROOT].repaint_delay;
    assert_eq!(delay, Duration::MAX, "{:?}", user.0.ctx.repaint_causes());
}

#[test]
fn a_lost_packet_tells_where_and_why() {
    let mut user = User::new("demo", QUICK);
    user.click("Map node 6");
    user.press(Modifiers::NONE, Key::F5);
    user.click("Crash node");
    user.wait("the crash", |model| !node(&model.run, 6).up);
    user.run_to(2 * SECOND + SECOND / 10);
    assert_eq!(user.summary().dropped[&DropCause::NodeDown], 1);
    user.click("1 lost");
    user.0.get_by_label_contains("lost at 6: node down").click();
    user.0.run_steps(3);
    user.0
        .get_by_label("Packet 6#1 of flow 1: lost at 6: node down");
}

#[test]
fn a_packet_in_a_data_cache_leads_to_its_trace() {
    for overrides in [
        &[("medium", "packet"), ("routing.protocol", "champ")],
        &[("medium", "packet"), ("routing.protocol", "dsr-full")],
    ] {
        let mut user = User::new("demo", overrides);
        user.click("Map node 1");
        // Ten packets a second have left node 0 since 0.5 s.
        user.run_to(SECOND * 39 / 20);
        user.wait("the pause", |model| model.run.phase == Phase::Paused);
        user.press(Modifiers::NONE, Key::F5);
        user.click("0#15");
        user.0
            .get_by_label_contains("Packet 0#15 of flow 0: delivered");
    }
}

#[test]
fn a_compared_run_meets_the_same_actions_before_and_after_it_joins() {
    let mut user = User::new("demo", QUICK);
    user.run_to(3 * SECOND);
    user.select_link(1, 2);
    user.click("Block link");
    user.run_to(5 * SECOND);
    user.press(Modifiers::NONE, Key::F3);
    user.click("aodv");
    user.click("Unblock link");
    user.run_to(20 * SECOND);
    user.wait("the compared run", |model| {
        model.compared.as_ref().unwrap().phase == Phase::Ended
    });

    let text = user.model().run.as_draft().text().to_owned();
    let alone = Scenario::parse(&text, &[("routing.protocol", "aodv")]).unwrap();
    let compared = user.model().compared.as_ref().unwrap();
    assert_eq!(compared.commands.len(), 2);
    assert_eq!(
        compared.summary,
        Some(Simulation::new(&alone).finish(|_| {}))
    );
}

#[test]
fn every_panel_draws_and_exports_in_both_themes_without_changing_the_run() {
    const SHORT: &[(&str, &str)] = &[("duration", "1")];
    let mut user = User::new("demo", SHORT);
    for (theme, time) in [
        (Theme::Light, 0),
        (Theme::Dark, SECOND * 3 / 4),
        (Theme::Light, SECOND),
    ] {
        user.0.ctx.set_theme(theme);
        user.run_to(time);
        for (panel, key) in PANELS.iter().filter_map(|panel| Some((panel, panel.key?))) {
            let id = panel.id;
            user.press(Modifiers::NONE, key);
            let console = user.console();
            assert!(console.dock.rect(id).is_some(), "{id:?}");
            if time > 0 && panel.has_table && id != PanelId("Compare") {
                let csv = console.dock.table(id, &console.model).unwrap().to_csv();
                let rows = csv::Reader::from_reader(&csv[..]).records().count();
                assert!(
                    rows > 0 || (id == PanelId("Metrics") && time < SECOND),
                    "{id:?}"
                );
            }
        }
    }
    assert_eq!(user.summary(), headless("demo", SHORT));
}
