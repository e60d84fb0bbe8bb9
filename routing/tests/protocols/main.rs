//! Routers joined by an ideal MAC.

mod dsr;
mod net;
mod properties;
