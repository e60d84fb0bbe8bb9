//! Routers joined by an ideal MAC.

mod aodv;
mod champ;
mod detection;
mod dsr;
mod net;
mod properties;
