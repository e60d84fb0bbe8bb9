//! The ad hoc routing protocols of hopbench.
