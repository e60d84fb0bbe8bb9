//! The time to build and tessellate one frame of the console, with 100 nodes and 30 flows.
//!
//! The run is paused after a minute, so that only the console works. The peer is egui alone, laying
//! out a screenful of labels. Drawing the triangles is the graphics driver's part, and is left out.
//!
//! Then the memory that the console holds through an hour's run.

use std::time::{Duration, Instant};

use egui::{Context, Event, Key, Modifiers, RawInput, Rect, Ui};
use hopbench_gui::Console;
use hopbench_testbed::Scenario;

const FRAMES: usize = 200;

const OVERRIDES: [(&str, &str); 4] = [
    ("mobility.nodes", "100"),
    ("mobility.area_m", "[2200, 600]"),
    ("traffic.flow.0.count", "30"),
    ("traffic.flow.0.start_spread_s", "10"),
];

fn frame(ctx: &Context, keys: &[Key], show: impl FnMut(&mut Ui)) -> Duration {
    let press = |&key: &Key| {
        [true, false].map(|pressed| Event::Key {
            key,
            physical_key: None,
            pressed,
            repeat: false,
            modifiers: Modifiers::NONE,
        })
    };
    let input = RawInput {
        screen_rect: Some(Rect::from_min_size(
            [0.0, 0.0].into(),
            [1920.0, 1080.0].into(),
        )),
        events: keys.iter().flat_map(press).collect(),
        ..RawInput::default()
    };
    let began = Instant::now();
    let mut output = ctx.run_ui(input, show);
    output.textures_delta.clear();
    std::hint::black_box(ctx.tessellate(output.shapes, output.pixels_per_point));
    began.elapsed()
}

/// Presses keys, and shows the run until it reaches a time.
fn watch(ctx: &Context, console: &mut Console, keys: &[Key], until_s: u64) {
    frame(ctx, keys, |ui| console.show(ui));
    while console.now() < until_s * 1_000_000_000 {
        std::thread::sleep(Duration::from_millis(30));
        frame(ctx, &[], |ui| console.show(ui));
    }
}

fn median_ms(mut build: impl FnMut() -> Duration) -> f64 {
    let mut times: Vec<_> = (0..FRAMES).map(|_| build()).collect();
    times.sort();
    times[FRAMES / 2].as_secs_f64() * 1e3
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let ctx = Context::default();
    let mut console = Console::new(&ctx, &Scenario::open("ns2", &OVERRIDES)?, &OVERRIDES)?;
    // To the top speed, and back to real time for the last second, which fills the map with packets.
    watch(&ctx, &mut console, &[], 1);
    watch(&ctx, &mut console, &[Key::CloseBracket; 5], 59);
    watch(&ctx, &mut console, &[Key::OpenBracket; 5], 60);
    frame(&ctx, &[Key::Space], |ui| console.show(ui));

    let plain = Context::default();
    let labels = |ui: &mut Ui| {
        ui.horizontal_wrapped(|ui| {
            (0..1_000).for_each(|number| drop(ui.label(format!("Label {number}"))))
        });
    };
    let peer_ms = median_ms(|| frame(&plain, &[], labels));
    println!("{:52}{peer_ms:6.2} ms", "egui alone, 1000 labels");
    for (panels, keys) in [
        ("Map, Link, Events, Metrics (the first layout)", &[][..]),
        ("Map, Node, Events, Losses", &[Key::F5, Key::F11]),
        ("Map, Packets, Events, Metrics", &[Key::F6, Key::F10]),
        ("Map, Air time, Events, Metrics", &[Key::F7]),
        ("Scenario, Air time, Events, Metrics", &[Key::F2]),
    ] {
        frame(&ctx, keys, |ui| console.show(ui));
        let time_ms = median_ms(|| frame(&ctx, &[], |ui| console.show(ui)));
        println!(
            "{panels:52}{time_ms:6.2} ms, {:.1} times the peer",
            time_ms / peer_ms
        );
    }
    hour()
}

fn hour() -> Result<(), Box<dyn std::error::Error>> {
    let (ctx, overrides) = (Context::default(), [("duration", "3600")]);
    let mut console = Console::new(&ctx, &Scenario::open("ns2", &overrides)?, &overrides)?;
    watch(&ctx, &mut console, &[], 1);
    for minute in (10..=60).step_by(10) {
        watch(&ctx, &mut console, &[Key::CloseBracket; 5], 60 * minute);
        let status = std::fs::read_to_string("/proc/self/status")?;
        let resident = status.lines().find_map(|line| line.strip_prefix("VmRSS:"));
        let resident = resident.unwrap_or_default().trim();
        println!("50 nodes, after {minute} minutes: {resident}");
    }
    Ok(())
}
