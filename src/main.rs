//! The `hopbench` command: arguments and printing only.

fn main() {}
