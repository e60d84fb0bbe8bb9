//! `hopbench manuals`: man pages and shell completions, for whoever packages the program.

use std::path::{Path, PathBuf};
use std::{fs, io};

use clap_complete::Shell;

use crate::failure::Failure;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// The directory that stands for /usr/share
    share: PathBuf,
}

const COMPLETIONS: [(Shell, &str, &str); 3] = [
    (Shell::Bash, "bash-completion/completions", "hopbench"),
    (Shell::Fish, "fish/vendor_completions.d", "hopbench.fish"),
    (Shell::Zsh, "zsh/vendor-completions", "_hopbench"),
];

pub(crate) fn run(args: &Args, command: clap::Command) -> Result<(), Failure> {
    write(&args.share, command).map_err(|error| Failure::writing(args.share.display(), error))
}

fn write(share: &Path, mut command: clap::Command) -> io::Result<()> {
    let pages = share.join("man/man1");
    fs::create_dir_all(&pages)?;
    clap_mangen::generate_to(command.clone(), pages)?;
    for (shell, directory, name) in COMPLETIONS {
        // Straight to a file, the generator would panic on a full disk.
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut command, "hopbench", &mut script);
        fs::create_dir_all(share.join(directory))?;
        fs::write(share.join(directory).join(name), script)?;
    }
    Ok(())
}
