//! A Kalman filter for a quantity that drifts: a carrier's phase, or the symbol timing.

/// The covariance of the errors in a value and in its rate of change per sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct KalmanFilter {
    value: f32,
    cross: f32,
    rate: f32,
}

impl KalmanFilter {
    pub(super) fn new(value_variance: f32, rate_variance: f32) -> Self {
        Self {
            value: value_variance,
            cross: 0.0,
            rate: rate_variance,
        }
    }

    /// Of the value.
    pub(super) fn variance(&self) -> f32 {
        self.value
    }

    /// Moves on by `samples`, in which the value and the rate wander with these variances.
    pub(super) fn predict(&mut self, samples: f32, (value_noise, rate_noise): (f32, f32)) {
        self.value += samples * (2.0 * self.cross + samples * self.rate) + value_noise;
        self.cross += samples * self.rate;
        self.rate += rate_noise;
    }

    /// Takes a measurement of the value's error, and returns what to add to the value and the rate.
    ///
    /// `information` is one over the measurement's variance, and `weighted_error` is the error
    /// times that. In this form a measurement that is worth nothing needs no special case.
    pub(super) fn correct(&mut self, weighted_error: f32, information: f32) -> (f32, f32) {
        let left = (1.0 + self.value * information).recip();
        self.rate = (self.rate - self.cross * self.cross * information * left).max(0.0);
        self.value *= left;
        self.cross *= left;
        // Interference far above the expected noise must not throw the estimate without bound.
        let error = weighted_error.clamp(-information, information);
        (self.value * error, self.cross * error)
    }
}
