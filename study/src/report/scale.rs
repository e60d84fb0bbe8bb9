//! The range and the ticks of an axis.

use super::chart::{Axis, Spread, Ticks};

/// A study's own values are the ticks, if no two are closer than this share of the axis.
const MIN_TICK_GAP: f64 = 0.09;

#[derive(Debug)]
pub(super) struct Scale {
    is_logarithmic: bool,
    range: [f64; 2],
    pub(super) ticks: Vec<(f64, String)>,
}

impl Scale {
    /// With `is_chosen` the values are settings, and the axis ends at the outermost.
    pub(super) fn new(axis: &Axis, spreads: &[Spread], is_chosen: bool) -> Self {
        if let Ticks::Names(names) = &axis.ticks {
            return Self {
                is_logarithmic: false,
                range: [-0.5, names.len() as f64 - 0.5],
                ticks: ((0..).map(f64::from)).zip(names.clone()).collect(),
            };
        }
        let values = || spreads.iter().map(|spread| spread.value);
        let is_logarithmic = axis.ticks == Ticks::Logarithmic && values().all(|value| value > 0.0);
        // On a logarithmic axis an interval that nears zero would take all the room.
        let floor = match is_logarithmic {
            true => values().fold(f64::MAX, f64::min) / 2.0,
            false => axis.bounds[0],
        };
        let ends = (spreads
            .iter()
            .filter_map(|spread| spread.interval)
            .flatten())
        .map(|end| end.min(axis.bounds[1]).max(floor));
        let all = || values().chain(ends.clone());
        let (low, high) = (
            all().reduce(f64::min).unwrap_or(1.0),
            all().reduce(f64::max).unwrap_or(1.0),
        );
        let mut scale = match is_logarithmic {
            true => Self::logarithmic(low, high),
            false => Self::linear(low, high, axis.bounds, is_chosen),
        };
        if is_chosen {
            scale.fit_to(values().collect());
        }
        scale
    }

    fn linear(mut low: f64, mut high: f64, [min, max]: [f64; 2], is_chosen: bool) -> Self {
        if high - low <= 1e-9 * high.abs() {
            let room = if high == 0.0 { 1.0 } else { high.abs() / 10.0 };
            (low, high) = ((low - room).max(min), (high + room).min(max));
        }
        if low > 0.0 && low < 0.25 * high && !is_chosen {
            low = 0.0;
        }
        let rough = (high - low) / 6.0;
        let decade = 10f64.powf(rough.log10().floor());
        let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * decade);
        let step = steps.find(|&step| step >= rough).unwrap_or(10.0 * decade);
        let (first, last) = ((low / step + 1e-9).floor(), (high / step - 1e-9).ceil());
        let ticks = (first as i64..=last as i64).map(|i| i as f64 * step);
        Self {
            is_logarithmic: false,
            range: [first * step, last * step],
            ticks: ticks.map(|tick| (tick, label(tick, step))).collect(),
        }
    }

    fn logarithmic(low: f64, high: f64) -> Self {
        let decades = (high / low).log10();
        let digits: &[f64] = match decades {
            ..0.6 => &[1.0, 1.5, 2.0, 3.0, 4.0, 5.0, 7.0],
            ..2.4 => &[1.0, 2.0, 5.0],
            _ => &[1.0],
        };
        let range = [low / 1.15, high * 1.15];
        let exponents = (range[0].log10().floor() as i32..=range[1].log10().ceil() as i32)
            .step_by(1 + decades as usize / 8);
        let ticks = exponents
            .flat_map(|exponent| digits.iter().map(move |it| it * 10f64.powi(exponent)))
            .filter(|tick| (range[0]..=range[1]).contains(tick));
        Self {
            is_logarithmic: true,
            range,
            ticks: ticks.map(|tick| (tick, brief(tick))).collect(),
        }
    }

    fn fit_to(&mut self, mut values: Vec<f64>) {
        values.sort_by(f64::total_cmp);
        values.dedup();
        if let [low, .., high] = values[..] {
            self.range = [low, high];
            let slack = 1e-9 * (high - low);
            (self.ticks).retain(|(tick, _)| (low - slack..=high + slack).contains(tick));
        }
        let is_apart = |pair: &[f64]| self.share(pair[1]) - self.share(pair[0]) >= MIN_TICK_GAP;
        if values.windows(2).all(is_apart) {
            self.ticks = values.into_iter().map(|it| (it, brief(it))).collect();
        }
    }

    /// How far along the axis a value lies, from 0 to 1.
    pub(super) fn share(&self, value: f64) -> f64 {
        let [low, high] = self.range;
        let value = value.min(high).max(low);
        match self.is_logarithmic {
            true => (value / low).ln() / (high / low).ln(),
            false => (value - low) / (high - low),
        }
    }

    pub(super) fn contains(&self, value: f64) -> bool {
        (self.range[0]..=self.range[1]).contains(&value)
    }
}

fn label(tick: f64, step: f64) -> String {
    match step {
        1e-4..1e4 => signed(format!(
            "{tick:.*}",
            -step.log10().floor().min(0.0) as usize
        )),
        _ => brief(tick),
    }
}

/// Up to six digits, without the zeros that say nothing.
pub(super) fn brief(value: f64) -> String {
    let round = |value: f64| format!("{value:.5e}").parse().unwrap_or(value);
    signed(match value.abs() {
        0.0 => "0".into(),
        1e-4..1e4 => round(value).to_string(),
        1e4..1e6 => format!("{}k", round(value / 1e3)),
        1e6..1e9 => format!("{}M", round(value / 1e6)),
        _ => format!("{:e}", round(value)),
    })
}

/// Four digits, or all of a whole number.
pub(super) fn digits(value: f64) -> String {
    let decimals = match value.fract() {
        0.0 => 0.0,
        _ => (3.0 - value.abs().log10().floor()).clamp(0.0, 9.0),
    };
    signed(format!("{value:.*}", decimals as usize))
}

/// With a true minus sign.
pub(super) fn signed(number: String) -> String {
    number.replace('-', "−")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(ticks: Ticks, values: &[f64], is_chosen: bool) -> String {
        let spreads: Vec<_> = values.iter().map(|&value| value.into()).collect();
        let scale = Scale::new(&Axis::new("", ticks), &spreads, is_chosen);
        let labels: Vec<_> = scale.ticks.into_iter().map(|(_, label)| label).collect();
        labels.join(" ")
    }

    #[test]
    fn ticks_are_round_numbers_or_the_studys_own() {
        let linear = |values, is_chosen| labels(Ticks::Linear, values, is_chosen);
        assert_eq!(linear(&[-0.13, 0.21], false), "−0.2 −0.1 0.0 0.1 0.2 0.3");
        assert_eq!(
            linear(&[3e3, 54e4], false),
            "0 100k 200k 300k 400k 500k 600k"
        );
        assert_eq!(linear(&[1.0, 25.0, 5.0, 10.0], true), "1 5 10 25");
        assert_eq!(linear(&[0.0, 30.0, 900.0], true), "0 200 400 600 800");
        let logarithmic = labels(Ticks::Logarithmic, &[18.0, 700.0], false);
        assert_eq!(logarithmic, "20 50 100 200 500");
    }

    #[test]
    fn every_value_has_a_place_and_ticks_are_few() {
        let digits = [-3.0, 0.0, 1.0, 1.001, 2.0, 9.0, 7e5];
        let pairs = digits
            .iter()
            .flat_map(|&one| digits.map(|other| [one, other]));
        for (pair, exponent) in pairs.flat_map(|pair| (-12..15).map(move |it| (pair, it))) {
            let spreads = pair.map(|digit| Spread::from(digit * 10f64.powi(exponent)));
            for (is_logarithmic, is_chosen) in
                [(false, false), (false, true), (true, false), (true, true)]
            {
                let axis = Axis::new("", Ticks::numeric(is_logarithmic));
                let scale = Scale::new(&axis, &spreads, is_chosen);
                assert!((1..=12).contains(&scale.ticks.len()), "{scale:?}");
                let has_place = |it: &Spread| (0.0..=1.0).contains(&scale.share(it.value));
                assert!(spreads.iter().all(has_place), "{scale:?}");
            }
        }
    }
}
