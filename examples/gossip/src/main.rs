//! The whole `hopbench` command, with one more routing protocol.
//!
//!     cargo run --release -p gossip -- run demo --set routing.protocol=gossip

mod config;
mod router;

use std::process::ExitCode;

fn main() -> ExitCode {
    hopbench::register_protocol::<config::Config>().expect("its names are free");
    hopbench::main()
}
