//! Simulated time in the units that people use.

use hopbench_testbed::Nanos;

pub(crate) fn seconds(time: Nanos) -> f64 {
    time as f64 / 1e9
}

pub(crate) fn millis(time: Nanos) -> f64 {
    time as f64 / 1e6
}
