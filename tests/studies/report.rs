//! The tables, the plots and the page.

use super::*;

/// Student's t for two degrees of freedom, from its closed form.
fn margin_of_three(values: [f64; 3]) -> (f64, f64) {
    let t = 0.95 * (2.0 / (1.0 - 0.95 * 0.95f64)).sqrt();
    let mean = values.iter().sum::<f64>() / 3.0;
    let variance = values.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 2.0;
    (mean, t * (variance / 3.0).sqrt())
}

#[test]
fn means_and_paired_differences_follow_from_the_rows() {
    let desk = Desk::new(STUDY);
    desk.run("sweep study.toml --out out", 0);
    let results = desk.table("out/results.csv");
    let sample = |protocol| {
        let runs = rows(&results, &[("routing.protocol", protocol), ("speed", "40")]);
        [0, 1, 2].map(|seed| number(runs[seed], "overhead"))
    };
    let (aodv, dsr) = (sample("aodv"), sample("dsr"));
    let paired = [0, 1, 2].map(|seed| aodv[seed] - dsr[seed]);
    for (file, values) in [("out/means.csv", aodv), ("out/differences.csv", paired)] {
        let table = desk.table(file);
        let wanted = [
            ("routing.protocol", "aodv"),
            ("speed", "40"),
            ("measure", "overhead"),
        ];
        let [row] = rows(&table, &wanted)[..] else {
            panic!("{file} has not just one such row");
        };
        let (mean, margin) = margin_of_three(values);
        assert!(margin > 0.01);
        for (column, value) in [
            ("n", 3.0),
            ("ci95_low", mean - margin),
            ("ci95_high", mean + margin),
        ] {
            assert!((number(row, column) - value).abs() < 1e-5, "{row:?}");
        }
    }
    let differences = desk.table("out/differences.csv");
    assert!(differences.iter().all(|row| row["baseline"] == "dsr"));

    let page = desk.read("out/report.html");
    let plots = desk.files("out/plots");
    assert!(plots.contains_key(Path::new("pdr-difference.svg")));
    assert!(plots.values().all(|svg| page.contains(svg)));
    for outside in ["src=", "url(", "@import", "<link", "<script", "href=\"h"] {
        assert!(!page.contains(outside), "{outside}");
    }
}

#[test]
fn names_stay_text() {
    const NAMES: [&str; 4] = ["<script>a&b</script>", "=1+1", "@x,\"y\"\n'z'", "-2+3\u{1}"];
    let [markup, formula, ..] = NAMES;
    let cases = NAMES.map(|name| format!("{{ name = {} }}", serde_json::json!(name)));
    let desk = Desk::new(&format!(
        "title = '{markup}'\ndescription = '{markup}'\nscenario = 'chain'\nseeds = 2\n\
         set.duration = 0.2\n\
         [[experiment]]\nname = '../{markup}'\nplot = [{{ y = 'pdr', label = '{markup}' }}]\n\
         [[experiment.vary]]\nname = '{formula}'\nlabel = '{markup}'\ncase = [{0}]\n\
         [[experiment.vary]]\nname = 'x'\nlabel = '{markup}'\ncase = [{0}]\n\
         [[experiment.vary]]\nname = 'panel'\ncase = [{0}]",
        cases.join(", ")
    ));
    desk.run("sweep study.toml --out out", 0);

    assert!(!desk.read("out/report.html").contains("<script"));
    let plots = desk.files("out/plots");
    assert_eq!(plots.len(), 2);
    for svg in plots.values() {
        let document = roxmltree::Document::parse(svg).unwrap();
        assert!(document.descendants().all(|it| !it.has_tag_name("script")));
        assert!(document.descendants().any(|it| it.text() == Some(markup)));
    }
    let results = desk.table("out/results.csv");
    let mut names: Vec<_> = results.iter().map(|row| row["'=1+1"].as_str()).collect();
    names.dedup();
    assert_eq!(names, [markup, "'=1+1", "'@x,\"y\"\n'z'", "'-2+3\u{1}"]);
    let differences = desk.table("out/differences.csv");
    assert!(!rows(&differences, &[("baseline", "'=1+1")]).is_empty());
}

#[test]
fn every_shape_of_study_can_be_drawn() {
    let protocols = "{ key = 'routing.protocol', values = ['dsr', 'aodv'] }";
    let powers = "{ key = 'phy.tx_power_dbm', values = [24.5, -100] }";
    let desk = Desk::new(&format!(
        "scenario = 'chain'\nseeds = 1\nset.duration = 0.5\nexperiment = [\n\
         {{ name = 'bare' }},\n\
         {{ name = 'curves', vary = [{protocols}] }},\n\
         {{ name = 'along', vary = [{powers}], seeds = 2 }},\n\
         {{ name = 'log', vary = [{protocols}, {powers}], plot = [\n\
            {{ y = 'pdr', log_x = true, log_y = true }}, {{ y = 'tcp_goodput_kbps' }},\n\
            {{ y = ['latency_p50_ms', 'latency_p95_ms'] }}, {{ y = 'sent', x = 'frames_tx' }}] }}]"
    ));
    desk.run("sweep study.toml --out out", 0);
    let plots = desk.files("out/plots");
    for name in ["bare-pdr", "curves-pdr-difference", "along-pdr", "log-sent"] {
        assert!(
            plots.contains_key(Path::new(&format!("{name}.svg"))),
            "{name}"
        );
    }
    for svg in plots.values() {
        roxmltree::Document::parse(svg).unwrap();
        assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
    }
    assert_has(
        &desk.read("out/report.html"),
        "No run has a value of tcp_goodput_kbps",
    );
    assert_has(&desk.read("out/plots/along-pdr.svg"), ">−100<");
}

#[test]
fn a_census_judges_held_routes_and_leaves_the_run_as_it_was() {
    // Node 2 leaves the end of a line when the flow has stopped, so that no router notices.
    let study = r#"
        scenario = "chain"
        seeds = 1
        vary = [{ key = "routing.protocol", values = ["dsr", "aodv"] }]
        experiment = [
          { name = "before", census_s = [1.5] },
          { name = "after", census_s = [2.5] },
          { name = "none" },
        ]
        [set]
        duration = 3
        mobility.positions_m = [[0, 0], [200, 0], [400, 0]]
        traffic.flow = [{ source = 0, destination = 2, stop_s = 1 }]
        event = [{ time_s = 2, action = "place", node = 2, at_m = [900, 0] }]"#;
    let desk = Desk::new(study);
    desk.run("sweep study.toml --out out", 0);
    let results = desk.table("out/results.csv");
    let census = |row: &Row| {
        ["validity", "hops", "suboptimal"].map(|it| number(row, &format!("census.cached.{it}")))
    };
    // DSR's nodes know all six routes, and four of them touch node 2.
    assert_eq!(census(&results[0]), [1.0, 8.0 / 6.0, 0.0]);
    assert_eq!(census(&results[2]), [2.0 / 6.0, 8.0 / 6.0, 4.0 / 6.0]);
    assert_eq!(census(&results[1])[0], 1.0);
    assert!((0.1..0.5).contains(&census(&results[3])[0]));

    let desk = Desk::new(&STUDY.replace("seeds = 3", "seeds = 3\ncensus_s = [0, 1.3, 2.71, 8]"));
    desk.write("plain.toml", STUDY);
    desk.run("sweep study.toml --out with", 0);
    desk.run("sweep plain.toml --out without", 0);
    let mut with = desk.table("with/results.csv");
    (with.iter_mut()).for_each(|row| row.retain(|column, _| !column.starts_with("census.")));
    assert_eq!(with, desk.table("without/results.csv"));
}

#[test]
fn the_five_kinds_of_path_rank_as_they_must() {
    let desk = Desk::new("");
    desk.run(
        "sweep rajendran --out out --seeds 2 --experiment speed --vary speed_mps=8 \
         --vary protocol=dsr-sd",
        0,
    );
    for row in desk.table("out/results.csv") {
        let get = |kind, figure| number(&row, &format!("census.{kind}.{figure}"));
        assert!(get("shortest", "hops") <= get("estimated", "hops"));
        for kind in ["cached", "newest", "canonical"] {
            assert!(get("shortest", "hops") < get(kind, "hops"), "{kind}");
        }
        assert!(get("canonical", "validity") > get("newest", "validity"));
    }
    let wanted = [
        ("measure", "census.estimated.hops"),
        ("baseline_measure", "census.cached.hops"),
    ];
    assert_eq!(rows(&desk.table("out/differences.csv"), &wanted).len(), 1);
}

#[test]
fn a_run_has_a_report_of_its_figures_flows_and_course() {
    let desk = Desk::new("");
    desk.write(
        "=<b>.toml",
        "description = '<b>'\nmedium = 'packet'\nduration = 12\n\
         mobility.positions_m = [[0, 0], [5, 0]]\n\
         traffic.flow = [{ source = 0, interval_s = 0.1, start_s = 0.05 }, { source = 1, kind = 'ping', stop_s = 0 }]",
    );
    desk.run("run =<b>.toml --out out", 0);
    desk.run("report out", 0);
    let results = desk.table("out/results.csv");
    assert_eq!(results[0]["scenario"], "'=<b>.toml");
    assert_eq!(number(&results[0], "delivered"), 120.0);
    let flows = desk.table("out/flows.csv");
    let cells = |row: &Row| ["kind", "source", "sent"].map(|it| row[it].clone());
    assert_eq!(cells(&flows[0]), ["cbr", "0", "120"]);
    assert_eq!(cells(&flows[1]), ["ping", "1", "0"]);
    let page = desk.read("out/report.html");
    assert!(page.contains("<p>&lt;b&gt;</p>") && !page.contains("<b>"));

    // Ten packets a second, all through the run: the axis ends there, and the curves are level.
    let svg = desk.read("out/plots/delivery.svg");
    let plot = roxmltree::Document::parse(&svg).unwrap();
    let is_end = |it: &roxmltree::Node| it.attribute("text-anchor") == Some("end");
    let ticks: Vec<_> = plot
        .descendants()
        .filter(is_end)
        .map(|it| it.text())
        .collect();
    assert_eq!([ticks[0], ticks[ticks.len() - 1]], [Some("0"), Some("10")]);
    let curves = plot.descendants().filter_map(|it| it.attribute("d"));
    assert_eq!(
        curves
            .filter(|it| it.matches(" 6.0L").count() == 11)
            .count(),
        2
    );

    let manifest = desk.read("out/run.json");
    desk.write("out/run.json", &manifest.replace("true", "false"));
    desk.run("report out", 0);
    assert_has(&desk.read("out/report.html"), "not ended in good order");
    desk.write("out/summary.json", "{");
    assert_has(&desk.run("report out", 2), "summary.json");
}
