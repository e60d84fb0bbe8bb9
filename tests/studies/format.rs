//! The study file, and the arguments that change it.

use super::*;

#[test]
fn a_faulty_study_is_refused_with_its_place_before_anything_is_written() {
    let desk = Desk::new("");
    let many = format!("values = {:?}", (0..20_000).collect::<Vec<_>>());
    for (from, to, message) in [
        (
            "version = 1",
            "version = 2\nnew = 1",
            "study.toml:2: version: is 2",
        ),
        (
            "seeds = 3",
            "seed = 3",
            "study.toml:4: seed: unknown key `seed`: did you mean `seeds`?",
        ),
        ("seeds = 3", "seeds = 0", "study.toml:4: seeds: is 0"),
        ("seeds = 3", "seeds = [4, 4]", "has 4 twice"),
        ("seeds = 3", "seeds = -1", "a number of seeds"),
        ("seeds = 3", "census_s = [9]", "past the end"),
        ("seeds = 3", "census_s = [2, 1]", "rising order"),
        (
            "seeds = 3",
            "x = 'pause'",
            "choose from routing.protocol, speed",
        ),
        ("seeds = 3", "baseline = 'olsr'", "choose from dsr, aodv"),
        (
            "seeds = 3",
            "plot = [{ y = 'pdf' }]",
            "plot.0.y: `pdf` is not a measure",
        ),
        (
            "seeds = 3",
            "plot = [{ y = ['pdr', 'latency_ms'] }]",
            "different units",
        ),
        (
            "seeds = 3",
            "plot = [{ y = 'pdr', cases = ['DSR'] }]",
            "choose from dsr, aodv",
        ),
        ("seeds = 3", "experiment = [{}]", "needs a name"),
        ("scenario = \"ns2\"", "", "scenario: is missing"),
        ("\"ns2\"", "'lost.toml'", "lost.toml: no such file"),
        ("duration = 8", "seed = 8", "study.toml:7: set.seed"),
        ("duration = 8", "durration = 8", "did you mean `duration`?"),
        ("duration = 8", "duration = ", "study.toml:7: "),
        (
            "\"aodv\"",
            "'dsr'",
            "study.toml:13: vary.0.values: has `dsr` twice",
        ),
        (
            "\"aodv\"",
            "'olsr'",
            "in the run with routing.protocol = olsr, speed = 5",
        ),
        ("[\"dsr\", \"aodv\"]", "[]", "give a key with values"),
        (
            "values = [\"dsr\", \"aodv\"]",
            &many,
            "120000 runs, and the limit is 100000",
        ),
        ("name = 40", "name = 5.0", "has `5` twice"),
        ("\"speed\"", "'pdr'", "already names a column"),
        ("[35, 45]", "[35, 4500]", "speed_mps.1: is 4500"),
    ] {
        desk.write("study.toml", &STUDY.replace(from, to));
        assert_has(&desk.run("sweep study.toml --out out", 2), message);
        assert!(!desk.path("out").exists());
    }
}

#[test]
fn an_argument_that_would_do_nothing_is_refused() {
    let desk = Desk::new(&STUDY.replace("[quick]\nseeds = 1", ""));
    for (argument, message) in [
        ("--quick", "no quick form"),
        ("--vary pause=1", "choose from routing.protocol, speed"),
        ("--vary speed=6", "choose from 5, 40"),
        ("--experiment tcp", "there are none"),
        (
            "--set routing.protocol=champ",
            "use --vary routing.protocol",
        ),
        ("--set mobility={}", "would make cases of `speed` the same"),
        ("--set seed=3", "from `seeds`"),
        ("--shard 0/2", "I from 1 to N"),
        ("--shard 3/2", "I from 1 to N"),
        ("--jobs 0", "--jobs"),
        ("--timeout nan", "above zero"),
        ("--tasks 3", "--slurm"),
        ("--slurm --shard 1/2", "cannot be used with"),
    ] {
        let output = desk.run(&format!("sweep study.toml --out out {argument}"), 2);
        assert_has(&output, message);
    }
}

#[test]
fn experiments_inherit_and_arguments_thin_them() {
    let experiments = r#"
        [[experiment]]
        name = "short"
        set.duration = 2
        [[experiment]]
        name = "loads"
        seeds = [7]
        vary = [{ key = "traffic.flow.0.count", values = [1, 2, 3], quick = [2] }]"#;
    let desk = Desk::new(&format!("{STUDY}{experiments}"));
    let sweep = |more: &str| {
        desk.run(&format!("sweep study.toml --out out {more}"), 0);
        let line = |row: &Row| {
            let columns = [
                "experiment",
                "routing.protocol",
                "traffic.flow.0.count",
                "seed",
                "time_s",
            ];
            let cells: Vec<_> = columns
                .iter()
                .filter_map(|it| row.get(*it).cloned())
                .collect();
            cells.join(",")
        };
        desk.table("out/results.csv")
            .iter()
            .map(line)
            .collect::<Vec<_>>()
    };
    let thin = "--vary speed=40 --vary routing.protocol=champ";
    assert_eq!(
        sweep(&format!("{thin} --quick")),
        ["short,champ,,1,2", "loads,champ,2,1,8"]
    );
    assert_eq!(
        sweep(&format!(
            "{thin} --experiment loads --vary traffic.flow.0.count=5,1"
        )),
        ["loads,champ,5,7,8", "loads,champ,1,7,8"]
    );
    assert_eq!(
        sweep(&format!(
            "{thin} --experiment short --seeds 2 --set duration=1"
        )),
        ["short,champ,1,1", "short,champ,2,1"]
    );
}

#[test]
fn every_point_of_every_built_in_study_is_a_sound_scenario() {
    let desk = Desk::new("");
    // A stray file must not stand in for their scenario.
    desk.write("ns2", "nonsense");
    for (name, _) in hopbench_study::Study::built_in() {
        let runs = |form: &str| {
            let output = desk.run(&format!("sweep {name} --out out --dry-run{form}"), 0);
            output.split(' ').next().unwrap().parse::<usize>().unwrap()
        };
        assert!(4 * runs(" --quick") < runs(""), "{name}");
    }
    assert!(!desk.path("out").exists());
}
