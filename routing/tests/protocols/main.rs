//! Routers joined by an ideal MAC.

mod aodv;
mod bounds;
mod cache_update;
mod champ;
mod detection;
mod dsr;
mod dsr_full;
mod flow_state;
mod net;
mod poor_links;
mod properties;
mod stale_marking;
