//! Routers joined by an ideal MAC.

mod aodv;
mod dsr;
mod net;
mod properties;
