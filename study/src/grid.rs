//! Laying out the grid of each experiment.

use std::collections::BTreeSet;

use crate::changes::Changes;
use crate::dimension::{choose, dimension, flatten, name_of};
use crate::format::{Level, Seeds, repeated};
use crate::measures::{have_one_unit, is_measure};
use crate::plan::{Case, Dimension, Experiment, Plot, Setting};
use hopbench_testbed::ScenarioError;
use hopbench_testbed::internal::{TIME_S, require, within};

const DEFAULT_SEEDS: u64 = 5;
const MAX_RUNS: usize = 100_000;
const MAX_PLOTS: usize = 100;
const MAX_CENSUSES: usize = 1000;

pub(crate) fn lay_out(study: &Level, changes: &Changes) -> Result<Vec<Experiment>, ScenarioError> {
    let mut experiments = Vec::new();
    if study.experiment.is_empty() {
        experiments.push(experiment(study, &Level::default(), "", changes)?);
    }
    for (i, own) in study.experiment.iter().enumerate() {
        let prefix = format!("experiment.{i}.");
        let name = own.name.as_deref().unwrap_or_default();
        let is_new = (study.experiment[..i].iter()).all(|other| other.name != own.name);
        require(
            !name.is_empty() && is_new,
            &format!("{prefix}name"),
            "each experiment needs a name of its own",
        )?;
        require(
            own.experiment.is_empty(),
            &format!("{prefix}experiment"),
            "experiments do not nest",
        )?;
        if changes.experiments.is_empty() || changes.experiments.iter().any(|it| it == name) {
            experiments.push(experiment(study, own, &prefix, changes)?);
        }
    }
    let runs = experiments.iter().fold(0, |runs: usize, experiment| {
        runs.saturating_add(experiment.points().saturating_mul(experiment.seeds.len()))
    });
    require(
        runs <= MAX_RUNS,
        "vary",
        format_args!("the study has {runs} runs, and the limit is {MAX_RUNS}"),
    )?;
    Ok(experiments)
}

/// `prefix` is the place of `own` in the file, for errors.
fn experiment(
    study: &Level,
    own: &Level,
    prefix: &str,
    changes: &Changes,
) -> Result<Experiment, ScenarioError> {
    let levels = [(study, ""), (own, prefix)];
    let key = |name: &str, is_own: bool| format!("{}{name}", if is_own { prefix } else { "" });
    let quick = |level: &Level| level.quick.clone().filter(|_| changes.quick);

    let (mut set, mut dimensions) = (Vec::new(), Vec::<Dimension>::new());
    let mut seeds = Seeds::Count(DEFAULT_SEEDS).list()?;
    for (level, prefix) in levels {
        let at =
            |place: String| move |error: ScenarioError| error.prefixed(format!("{prefix}{place}"));
        set.extend(flatten("", &level.set).map_err(at("set.".into()))?);
        if let Some(listed) = &level.seeds {
            seeds = listed.list().map_err(at(String::new()))?;
        }
        for (i, vary) in level.vary.iter().enumerate() {
            if std::ptr::eq(level, study) && own.vary.iter().any(|it| it.name() == vary.name()) {
                continue;
            }
            let new = dimension(vary, &dimensions, changes).map_err(at(format!("vary.{i}.")))?;
            dimensions.push(new);
        }
        for (i, plot) in level.plot.iter().enumerate() {
            check_plot(plot, i).map_err(at(format!("plot.{i}.")))?;
        }
    }
    let mut overrides = Vec::new();
    for (level, prefix) in levels {
        let Some(quick) = quick(level) else { continue };
        overrides.extend(
            flatten("", &quick.set).map_err(|it| it.under(format_args!("{prefix}quick.set")))?,
        );
        if let Some(listed) = &quick.seeds {
            seeds = listed
                .list()
                .map_err(|it| it.under(format_args!("{prefix}quick")))?;
        }
    }
    overrides.extend(changes.set.iter().cloned());
    check_overrides(&overrides, &dimensions)?;
    if let Some(count) = changes.seeds {
        seeds = Seeds::Count(count).list()?;
    }

    let find = |role: &str, own: &Option<String>, shared: &Option<String>| {
        let Some(name) = own.as_ref().or(shared.as_ref()) else {
            return Ok(None);
        };
        let names = dimensions.iter().map(|it| it.name.as_str());
        choose(&key(role, own.is_some()), name, names).map(Some)
    };
    let x = find("x", &own.x, &study.x)?;
    let compare = find("compare", &own.compare, &study.compare)?;
    require(
        x.is_none() || x != compare,
        &key("x", own.x.is_some()),
        "is the dimension that `compare` names",
    )?;
    let (compare, x) = roles(&dimensions, compare, x);
    let find_case = |key: &str, name: &str| {
        let cases = compare.iter().flat_map(|&it| &dimensions[it].cases);
        let found = choose(key, name, cases.map(|it| it.name.as_str()));
        // The command line or the quick form may have left it out.
        let is_thinned = changes.quick || !changes.vary.is_empty();
        found.or_else(|error| if is_thinned { Ok(0) } else { Err(error) })
    };
    let baseline = (own.baseline.as_ref().or(study.baseline.as_ref()))
        .map(|name| find_case(&key("baseline", own.baseline.is_some()), &name_of(name)))
        .unwrap_or(Ok(0))?;
    let plots = [&own.plot, &study.plot][usize::from(own.plot.is_empty())].clone();
    for (i, plot) in plots.iter().enumerate() {
        for name in &plot.cases {
            find_case(&key(&format!("plot.{i}.cases"), !own.plot.is_empty()), name)?;
        }
    }

    let census_key = key("census_s", own.census_s.is_some());
    let census_s = (own.census_s.clone().or(study.census_s.clone())).unwrap_or_default();
    (census_s.iter()).try_for_each(|&time_s| within(&census_key, time_s, TIME_S))?;
    require(
        census_s.len() <= MAX_CENSUSES && census_s.is_sorted_by(|a, b| a < b),
        &census_key,
        format_args!("must have at most {MAX_CENSUSES} times, in rising order"),
    )?;

    let scenario = own.scenario.clone().or(study.scenario.clone());
    let name = own.name.clone().unwrap_or_default();
    Ok(Experiment {
        title: own.title.clone().unwrap_or(name.clone()),
        name,
        description: own.description.clone(),
        scenario: scenario.ok_or_else(|| {
            ScenarioError::at_key("scenario", "is missing: name a file or a built-in scenario")
        })?,
        seeds,
        census_s,
        set,
        dimensions,
        overrides,
        compare,
        baseline,
        x,
        plots,
        runs: Vec::new(),
    })
}

/// Fills in which dimension gives the curves and which lies along them.
fn roles(
    dimensions: &[Dimension],
    compare: Option<usize>,
    x: Option<usize>,
) -> (Option<usize>, Option<usize>) {
    let others = |taken: Option<usize>| (0..dimensions.len()).filter(move |&i| Some(i) != taken);
    let sets_protocol = |&i: &usize| {
        let mut settings = dimensions[i].cases.iter().flat_map(|case| &case.set);
        settings.any(|(key, _)| key == "routing.protocol")
    };
    let is_numeric = |&i: &usize| dimensions[i].numbers().is_some();
    let compare = compare.or(others(x).find(sets_protocol));
    let several = || others(compare).filter(|&i| dimensions[i].cases.len() > 1);
    let x = x.or(several().find(is_numeric));
    let compare = compare.or(others(x).next());
    (compare, x.or(others(compare).next()))
}

/// Cases that have become the same would pass for a finding.
fn check_overrides(overrides: &[Setting], dimensions: &[Dimension]) -> Result<(), ScenarioError> {
    for (i, (key, _)) in overrides.iter().enumerate() {
        for Dimension { name, cases, .. } in dimensions {
            let different = |overrides: &[Setting]| {
                let is_kept = |(own, _): &&Setting| {
                    let is_within = |rest: &str| rest.is_empty() || rest.starts_with('.');
                    !(overrides.iter()).any(|(key, _)| own.strip_prefix(key).is_some_and(is_within))
                };
                let kept = |case: &Case| case.set.iter().filter(is_kept).cloned().collect();
                cases.iter().map(kept).collect::<BTreeSet<Vec<_>>>().len()
            };
            require(
                different(&overrides[..=i]) == different(&[]),
                key,
                format_args!("would make cases of `{name}` the same; use --vary {name}=..."),
            )?;
        }
    }
    Ok(())
}

fn check_plot(plot: &Plot, index: usize) -> Result<(), ScenarioError> {
    require(
        index < MAX_PLOTS,
        "y",
        format_args!("the limit is {MAX_PLOTS} plots"),
    )?;
    require(
        !plot.y.is_empty() && repeated(&plot.y).is_none(),
        "y",
        "name one measure, or several different ones",
    )?;
    let names = (plot.y.iter().map(|y| ("y", y))).chain(plot.x.iter().map(|x| ("x", x)));
    names.into_iter().try_for_each(|(key, name)| {
        require(
            is_measure(name),
            key,
            format_args!("`{name}` is not a measure, such as pdr, latency_ms or overhead"),
        )
    })?;
    require(
        plot.y.iter().all(|y| have_one_unit(y, &plot.y[0])),
        "y",
        "measures in different units need plots of their own",
    )
}
