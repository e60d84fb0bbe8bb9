//! Strong detection (Rajendran, Misra and Rubenstein, "Improving Route-Freshness"): routes that
//! no single network could have produced show that some of them are stale.
//!
//! [`distance`] tests the hop counts of a distance-vector protocol, and [`tree`] merges source
//! routes. Neither knows a protocol.

pub(crate) mod distance;
pub(crate) mod tree;
