//! What a figure shows, before it is drawn.

/// Panels that share both axes and a legend.
#[derive(Clone, Debug)]
pub(super) struct Chart {
    /// For screen readers. A paper gives its figures captions, so none is drawn.
    pub(super) title: String,
    pub(super) x: Axis,
    pub(super) y: Axis,
    pub(super) legend: Vec<Entry>,
    pub(super) panels: Vec<Panel>,
    pub(super) columns: usize,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Means,
    /// With a line at zero.
    Differences,
    /// Lines without markers, on axes that begin at zero.
    Series,
}

#[derive(Clone, Debug)]
pub(super) struct Axis {
    pub(super) title: String,
    pub(super) ticks: Ticks,
    /// What the quantity cannot exceed. An interval is cut there.
    pub(super) bounds: [f64; 2],
}

impl Axis {
    pub(super) fn new(title: impl Into<String>, ticks: Ticks) -> Self {
        Self {
            title: title.into(),
            ticks,
            bounds: [f64::MIN, f64::MAX],
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Ticks {
    Linear,
    Logarithmic,
    /// At 0, 1, 2 and so on. No line joins their marks.
    Names(Vec<String>),
}

impl Ticks {
    pub(super) fn numeric(is_logarithmic: bool) -> Self {
        match is_logarithmic {
            true => Self::Logarithmic,
            false => Self::Linear,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) name: String,
    /// Picks the colour, the marker and the dashes.
    pub(super) style: usize,
}

#[derive(Clone, Debug)]
pub(super) struct Panel {
    pub(super) title: String,
    /// One for each entry of the legend. A line breaks where a mark is missing.
    pub(super) curves: Vec<Vec<Option<Mark>>>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub(super) x: Spread,
    pub(super) y: Spread,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Spread {
    pub(super) value: f64,
    pub(super) interval: Option<[f64; 2]>,
}

impl From<f64> for Spread {
    fn from(value: f64) -> Self {
        Self {
            value,
            interval: None,
        }
    }
}

impl Chart {
    pub(super) fn marks(&self) -> impl Iterator<Item = &Mark> + Clone {
        let curves = self.panels.iter().flat_map(|panel| &panel.curves);
        curves.flatten().flatten()
    }
}
