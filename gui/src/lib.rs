//! The console of hopbench.
