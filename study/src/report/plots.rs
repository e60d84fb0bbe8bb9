//! One plot of an experiment: its means and paired differences, as figures and as tables.

use super::chart::{Axis, Chart, Entry, Kind, Mark, Panel, Spread, Ticks};
use super::html::{Figure, Table};
use super::results::Results;
use super::scale::signed;
use super::statistics::{Difference, Estimate};
use super::svg::COLORS;
use crate::measures::Measure;
use crate::plan::{Dimension, Experiment, Plot};

/// More panels go on in another figure, up to a limit beyond which the CSV files serve better.
const PANELS_PER_FIGURE: usize = 12;
pub(super) const MAX_PANELS: usize = 120;
pub(super) const MAX_CURVES: usize = 24;

/// One measure of one compared case.
struct Curve<'a> {
    entry: Entry,
    measure: &'a str,
    /// From a panel's first point to this case's.
    offset: usize,
}

pub(super) struct Plotter<'a> {
    results: &'a Results<'a>,
    experiment: &'a Experiment,
    plot: &'a Plot,
    pub(super) measure: Measure,
    /// Only those that have values.
    curves: Vec<Curve<'a>>,
    baseline: usize,
    /// The dimensions that part the panels, and the first point of each panel.
    parting: Vec<usize>,
    panels: Vec<usize>,
    /// The offset of each point along a curve, and its place on the axis.
    steps: Vec<(usize, f64)>,
}

impl<'a> Plotter<'a> {
    /// `styles` lists the curves' names so far, so that each looks the same all through a report.
    /// `None` if there is nothing to show.
    pub(super) fn new(
        results: &'a Results<'a>,
        plot: &'a Plot,
        styles: &mut Vec<String>,
    ) -> Option<Self> {
        let experiment = results.experiment;
        let (compare, x) = (experiment.compare, experiment.x);
        let is_first =
            |point, role: Option<usize>| role.is_none_or(|it| experiment.place(point, it) == 0);
        let mut plotter = Self {
            results,
            experiment,
            plot,
            measure: Measure::named(&plot.y[0]),
            curves: Vec::new(),
            baseline: 0,
            parting: (0..experiment.dimensions.len())
                .filter(|&it| Some(it) != compare && Some(it) != x)
                .collect(),
            panels: (0..experiment.points())
                .filter(|&point| is_first(point, compare) && is_first(point, x))
                .collect(),
            steps: steps(experiment),
        };
        if let Some(label) = &plot.label {
            plotter.measure.label.clone_from(label);
        }
        plotter.find_curves(styles);
        (!plotter.curves.is_empty()).then_some(plotter)
    }

    fn find_curves(&mut self, styles: &mut Vec<String>) {
        let experiment = self.experiment;
        let cases: Vec<_> = match experiment.compare {
            Some(compare) => (0..experiment.dimensions[compare].cases.len())
                .map(|case| case * experiment.stride(compare))
                .map(|offset| (offset, case_title(experiment, offset, compare)))
                .collect(),
            None => vec![(0, String::new())],
        };
        let is_compared = cases.len() > 1;
        for (case, (offset, title)) in cases.into_iter().enumerate() {
            if self.is_too_large() {
                break;
            }
            if let Some(compare) = experiment.compare
                && !self.plot.cases.is_empty()
                && !(self.plot.cases).contains(&experiment.case(offset, compare).name)
            {
                continue;
            }
            let has_values = |measure: &&String| {
                let at = |panel| self.steps.iter().map(move |step| panel + offset + step.0);
                let mut points = self.panels.iter().flat_map(at);
                points.any(|point| self.results.estimate(point, measure).is_some())
            };
            let measures: Vec<_> = self.plot.y.iter().filter(has_values).collect();
            if case == experiment.baseline && !measures.is_empty() {
                self.baseline = self.curves.len();
            }
            for &measure in &measures {
                let short = Measure::named(measure).short;
                let name = match (measures.len(), is_compared) {
                    (1, true) => title.clone(),
                    (_, true) => format!("{title}: {short}"),
                    _ if self.plot.y.len() > 1 => short,
                    _ => title.clone(),
                };
                let style = styles.iter().position(|it| *it == name).unwrap_or_else(|| {
                    styles.push(name.clone());
                    styles.len() - 1
                });
                // Where colours run out, telling this plot's curves apart comes first.
                let is_free = |style: &usize| {
                    let color = |style| style % COLORS.len();
                    (self.curves.iter()).all(|it| color(it.entry.style) != color(*style))
                };
                let style = (style..style + COLORS.len()).find(is_free).unwrap_or(style);
                self.curves.push(Curve {
                    entry: Entry { name, style },
                    measure,
                    offset,
                });
            }
        }
    }

    pub(super) fn is_too_large(&self) -> bool {
        !self.curves.is_empty() && self.panels.len() > MAX_PANELS || self.curves.len() > MAX_CURVES
    }

    /// Along a measure, the points of two curves do not lie above each other.
    pub(super) fn kinds(&self) -> &'static [Kind] {
        match self.curves.len() > 1 && self.plot.x.is_none() {
            true => &[Kind::Means, Kind::Differences],
            false => &[Kind::Means],
        }
    }

    fn shown(&self, kind: Kind) -> impl Iterator<Item = &Curve<'a>> {
        let is_shown = move |&(i, _): &(usize, _)| kind == Kind::Means || i != self.baseline;
        (self.curves.iter().enumerate().filter(is_shown)).map(|(_, curve)| curve)
    }

    /// `point` is that of the first compared case.
    fn value(&self, kind: Kind, curve: &Curve, point: usize) -> Option<Difference> {
        let sample = |curve: &Curve| self.results.sample(point + curve.offset, curve.measure);
        let found = match kind {
            Kind::Means | Kind::Series => Difference {
                estimate: Estimate::of(sample(curve).into_iter().flatten())?,
                relative: None,
            },
            Kind::Differences => {
                Difference::of(&sample(curve), &sample(&self.curves[self.baseline]))?
            }
        };
        Some(Difference {
            estimate: found.estimate.scaled(self.measure.factor()),
            ..found
        })
    }

    fn x_measure(&self, curve: &Curve, point: usize) -> Option<Estimate> {
        let name = self.plot.x.as_ref()?;
        let estimate = self.results.estimate(point + curve.offset, name)?;
        Some(estimate.scaled(Measure::named(name).factor()))
    }

    fn along(&self) -> Option<&'a Dimension> {
        self.experiment.x.map(|x| &self.experiment.dimensions[x])
    }

    fn caption(&self, kind: Kind) -> String {
        match kind {
            Kind::Means | Kind::Series => format!("{}, mean over seeds.", self.measure.title()),
            Kind::Differences => format!(
                "Paired difference from {}, on the same seeds.",
                self.curves[self.baseline].entry.name
            ),
        }
    }

    pub(super) fn figures(&self, kind: Kind) -> Vec<Figure> {
        let legend: Vec<_> = self.shown(kind).map(|curve| curve.entry.clone()).collect();
        let x = match (&self.plot.x, self.along()) {
            (Some(name), _) => Axis {
                bounds: Measure::named(name).bounds(),
                ..Axis::new(
                    Measure::named(name).title(),
                    Ticks::numeric(self.plot.log_x),
                )
            },
            (None, Some(along)) if along.numbers().is_some() => {
                Axis::new(&along.label, Ticks::numeric(self.plot.log_x))
            }
            (None, Some(along)) => {
                let names = along.cases.iter().map(|case| case.name.clone());
                Axis::new(&along.label, Ticks::Names(names.collect()))
            }
            (None, None) => Axis::new(
                "",
                Ticks::Names(legend.iter().map(|it| it.name.clone()).collect()),
            ),
        };
        let (y, suffix) = match kind {
            Kind::Means | Kind::Series => (
                Axis {
                    bounds: self.measure.bounds(),
                    ..Axis::new(self.measure.title(), Ticks::numeric(self.plot.log_y))
                },
                "",
            ),
            Kind::Differences => (
                Axis::new(self.measure.difference_title(), Ticks::Linear),
                "difference",
            ),
        };
        let mut lengths =
            (self.parting.iter()).map(|&it| self.experiment.dimensions[it].cases.len());
        let columns = (lengths.rfind(|&length| length > 1))
            .map_or(1, |length| if length <= 4 { length } else { 3 });
        let figure = |panels: &[usize]| Figure {
            chart: Chart {
                title: format!("{}. {}", self.measure.label, self.caption(kind)),
                x: x.clone(),
                y: y.clone(),
                legend: legend.clone(),
                panels: panels.iter().map(|&it| self.panel(kind, it)).collect(),
                columns: columns.min(panels.len()),
                kind,
            },
            name: format!("{} {} {suffix}", self.experiment.name, self.plot.y[0]),
            caption: self.caption(kind),
        };
        let chunks = self.panels.chunks(PANELS_PER_FIGURE);
        chunks.map(figure).collect()
    }

    fn panel(&self, kind: Kind, first: usize) -> Panel {
        let spread = |estimate: Estimate| Spread {
            value: estimate.mean,
            interval: estimate.interval(),
        };
        let curve = |(i, curve): (usize, &Curve)| {
            let mark = |&(offset, place): &(usize, f64)| {
                Some(Mark {
                    x: match (&self.plot.x, self.along()) {
                        (Some(_), _) => spread(self.x_measure(curve, first + offset)?),
                        (None, Some(_)) => place.into(),
                        (None, None) => (i as f64).into(),
                    },
                    y: spread(self.value(kind, curve, first + offset)?.estimate),
                })
            };
            self.steps.iter().map(mark).collect()
        };
        let title = |&dimension: &usize| case_title(self.experiment, first, dimension);
        let titles: Vec<_> = self.parting.iter().map(title).collect();
        Panel {
            title: titles.join(", "),
            curves: self.shown(kind).enumerate().map(curve).collect(),
        }
    }

    pub(super) fn table(&self, kind: Kind) -> Table {
        let experiment = self.experiment;
        let keys: Vec<_> = self.parting.iter().copied().chain(experiment.x).collect();
        let labels = keys.iter().map(|&it| &experiment.dimensions[it].label);
        let names = self.shown(kind).map(|curve| &curve.entry.name);
        let cell = |curve: &Curve, point| {
            let Some(Difference { estimate, relative }) = self.value(kind, curve, point) else {
                return ("–".into(), false);
            };
            let mut text = with_margin(estimate, kind == Kind::Differences);
            text.extend(relative.map(|it| signed(format!(" ({:+.0}%)", 100.0 * it))));
            let x = self.x_measure(curve, point);
            text.extend(x.map(|x| format!(" at {}", with_margin(x, false))));
            if estimate.count < experiment.seeds.len() {
                text += &format!(", n = {}", estimate.count);
            }
            (text, kind == Kind::Differences && estimate.excludes_zero())
        };
        let row = |point: usize| {
            let key = |&it: &usize| (experiment.case(point, it).name.clone(), false);
            let cells = self.shown(kind).map(|curve| cell(curve, point));
            keys.iter().map(key).chain(cells).collect()
        };
        let points = |&first: &usize| self.steps.iter().map(move |step| first + step.0);
        Table {
            caption: match kind {
                Kind::Means | Kind::Series => self.caption(kind),
                Kind::Differences => self.caption(kind) + " Bold where the interval excludes zero.",
            },
            keys: keys.len(),
            header: labels.chain(names).cloned().collect(),
            rows: self.panels.iter().flat_map(points).map(row).collect(),
        }
    }
}

fn steps(experiment: &Experiment) -> Vec<(usize, f64)> {
    let Some(x) = experiment.x else {
        return vec![(0, 0.0)];
    };
    let along = &experiment.dimensions[x];
    let places = (along.numbers())
        .unwrap_or_else(|| (0..along.cases.len()).map(|case| case as f64).collect());
    let mut steps: Vec<_> = (0..).step_by(experiment.stride(x)).zip(places).collect();
    steps.sort_by(|one, other| one.1.total_cmp(&other.1));
    steps
}

/// A number or a truth value says nothing without its dimension's label.
fn case_title(experiment: &Experiment, point: usize, dimension: usize) -> String {
    let name = &experiment.case(point, dimension).name;
    match name.parse::<toml::Value>() {
        Ok(_) => format!("{}: {name}", experiment.dimensions[dimension].label),
        Err(_) => name.clone(),
    }
}

/// To the second digit of the margin, and to the fourth of the mean at most.
fn with_margin(estimate: Estimate, with_sign: bool) -> String {
    let margin = estimate.margin();
    let places =
        |value: f64, digits: f64| (digits - 1.0 - value.abs().log10().floor()).clamp(0.0, 9.0);
    let decimals = match (estimate.mean, margin.unwrap_or(0.0)) {
        (0.0, 0.0) => 0,
        (mean, margin) => places(margin, 2.0).min(places(mean, 4.0)) as usize,
    };
    let mean = match with_sign {
        true => format!("{:+.decimals$}", estimate.mean),
        false => format!("{:.decimals$}", estimate.mean),
    };
    let margin = margin.map(|margin| format!(" ± {margin:.decimals$}"));
    signed(mean) + &margin.unwrap_or_default()
}
