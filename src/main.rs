//! The `hopbench` command.

fn main() -> std::process::ExitCode {
    hopbench::main()
}
