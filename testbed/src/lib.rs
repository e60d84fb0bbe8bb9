//! Scenarios, media and metrics of hopbench.

pub mod capture;
