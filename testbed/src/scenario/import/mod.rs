//! Readers of other files that a scenario can name. Each gives settings.

pub(crate) mod ns2;
pub(crate) mod trace;
