//! Scenarios, media and metrics of hopbench.
