//! Real IP traffic and several hosts, in network namespaces that each test makes. They need root.
//!
//! The machine may stall at any moment, so a test waits until something has happened, and never
//! expects it within a time.
#![cfg(target_os = "linux")]

#[path = "../accounts/mod.rs"]
mod accounts;
mod lab;
#[cfg(feature = "soapy")]
mod remote;
mod settings;
#[cfg(feature = "soapy")]
mod sshd;
#[path = "../stand_ins/mod.rs"]
mod stand_ins;
mod tun;

const HOPBENCH: &str = env!("CARGO_BIN_EXE_hopbench");
