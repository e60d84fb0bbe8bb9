//! Means with Student's 95% confidence intervals.

/// The 97.5th percentile of Student's t, for 1 to 10 degrees of freedom.
const T_975: [f64; 10] = [
    12.706_205, 4.302_653, 3.182_446, 2.776_445, 2.570_582, 2.446_912, 2.364_624, 2.306_004,
    2.262_157, 2.228_139,
];

/// The same of the normal distribution.
const Z_975: f64 = 1.959_963_985;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Estimate {
    pub(super) count: usize,
    pub(super) mean: f64,
    /// The sample's standard deviation. One value has none.
    pub(super) deviation: Option<f64>,
}

impl Estimate {
    pub(super) fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        let values: Vec<_> = values.into_iter().collect();
        let (count, first) = (values.len(), *values.first()?);
        // Counted from the first, so that equal values give just that value and no spread.
        let mean = first + values.iter().map(|value| value - first).sum::<f64>() / count as f64;
        let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
        Some(Self {
            count,
            mean,
            deviation: (count > 1).then(|| (squares / (count - 1) as f64).sqrt()),
        })
    }

    /// Half the width of the interval.
    pub(super) fn margin(&self) -> Option<f64> {
        let error = self.deviation? / (self.count as f64).sqrt();
        Some(t_975(self.count - 1) * error)
    }

    pub(super) fn interval(&self) -> Option<[f64; 2]> {
        (self.margin()).map(|margin| [self.mean - margin, self.mean + margin])
    }

    pub(super) fn excludes_zero(&self) -> bool {
        self.margin().is_some_and(|margin| self.mean.abs() > margin)
    }

    pub(super) fn scaled(self, factor: f64) -> Self {
        Self {
            mean: factor * self.mean,
            deviation: self.deviation.map(|deviation| factor * deviation),
            ..self
        }
    }
}

/// One sample less another, seed by seed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Difference {
    pub(super) estimate: Estimate,
    /// The mean difference as a share of the baseline's mean on the same seeds.
    pub(super) relative: Option<f64>,
}

impl Difference {
    /// Only seeds that gave both values count.
    pub(super) fn of(sample: &[Option<f64>], baseline: &[Option<f64>]) -> Option<Self> {
        let pairs = || (sample.iter().zip(baseline)).filter_map(|(one, other)| one.zip(*other));
        let estimate = Estimate::of(pairs().map(|(one, other)| one - other))?;
        let base = Estimate::of(pairs().map(|(_, other)| other))?.mean;
        Some(Self {
            estimate,
            relative: (base != 0.0).then(|| estimate.mean / base),
        })
    }
}

fn t_975(freedom: usize) -> f64 {
    T_975.get(freedom - 1).copied().unwrap_or_else(|| {
        // Abramowitz and Stegun, 26.7.5.
        let (z, n) = (Z_975, freedom as f64);
        let s = z * z;
        let terms = [
            (s + 1.0) / 4.0,
            ((5.0 * s + 16.0) * s + 3.0) / 96.0,
            (((3.0 * s + 19.0) * s + 17.0) * s - 15.0) / 384.0,
            ((((79.0 * s + 776.0) * s + 1482.0) * s - 1920.0) * s - 945.0) / 92_160.0,
        ];
        z * (1.0 + terms.iter().rev().fold(0.0, |sum, term| (sum + term) / n))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With x = √n tan θ, the density of Student's t is proportional to cos θ to the n − 1.
    #[test]
    fn each_quantile_encloses_95_percent_of_the_density() {
        for freedom in (1..=40).chain([100, 1000, 9999]) {
            let area = |end: f64| {
                let density = |i| (end * (f64::from(i) + 0.5) / 4e3).cos().powi(freedom - 1);
                end * (0..4000).map(density).sum::<f64>()
            };
            let end = (t_975(freedom as usize) / f64::from(freedom).sqrt()).atan();
            let share = area(end) / area(std::f64::consts::FRAC_PI_2);
            assert!((share - 0.95).abs() < 1e-6, "{freedom}: {share}");
        }
    }

    /// Student's own data of 1908, for which R's `t.test` gives 1.58 from 0.7001142 to 2.4598858.
    #[test]
    fn the_paired_interval_of_the_sleep_data_is_the_published_one() {
        let one = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4].map(Some);
        let other = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0].map(Some);
        let difference = Difference::of(&one, &other).unwrap();
        let [low, high] = difference.estimate.interval().unwrap();
        assert!((low - 0.700_114_2).abs() < 1e-6 && (high - 2.459_885_8).abs() < 1e-6);
        assert!((difference.relative.unwrap() - 1.58 / 0.75).abs() < 1e-9);
    }

    #[test]
    fn a_seed_that_lacks_either_value_is_left_out_of_a_difference() {
        let found = Difference::of(&[Some(3.0), None, Some(9.0)], &[Some(1.0), Some(5.0), None]);
        let Difference { estimate, relative } = found.unwrap();
        assert_eq!((estimate.count, estimate.mean), (1, 2.0));
        assert_eq!((estimate.interval(), relative), (None, Some(2.0)));
        assert_eq!(Difference::of(&[None], &[Some(1.0)]), None);
    }
}
