//! Starting `hopbench node` through the user's OpenSSH.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, bounded};

use crate::scenario::hosts::Host;

/// A scenario can add none. The rest come from the user's own configuration.
const OPTIONS: [&str; 4] = [
    // Several hosts cannot share a terminal to ask for passwords, and the console has none.
    "BatchMode=yes",
    "ClearAllForwardings=yes",
    "ConnectTimeout=15",
    "RemoteCommand=none",
];

/// How long `ssh` may take to leave once its work is over.
const TIMEOUT: Duration = Duration::from_secs(2);

const LAST_LINES: usize = 3;
const MAX_LINE_OCTETS: u64 = 500;

/// What a shell exits with when it cannot find the program.
const NOT_FOUND: i32 = 127;

/// The process ends when this is dropped.
pub(super) struct Ssh {
    child: Child,
    /// Its standard error's last lines, once that has closed.
    last_words: Receiver<String>,
}

impl Ssh {
    pub(super) fn start(host: &Host) -> io::Result<(Self, ChildStdout, ChildStdin)> {
        let mut command = Command::new("ssh");
        command.args(arguments(host));
        tracing::debug!(?command, "starting a host");
        // Ctrl-C must not cut the line on which the host is told to stop.
        #[cfg(unix)]
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        let mut child = (command.stdin(Stdio::piped()).stdout(Stdio::piped()))
            .stderr(Stdio::piped())
            .spawn()
            .map_err(|error| io::Error::other(format!("cannot run ssh: {error}")))?;
        let (Some(input), Some(output), Some(errors)) =
            (child.stdin.take(), child.stdout.take(), child.stderr.take())
        else {
            unreachable!("all three are piped");
        };
        let (sender, last_words) = bounded(1);
        let ssh = Self { child, last_words };
        std::thread::Builder::new().spawn(move || sender.send(last_lines(errors)))?;
        Ok((ssh, output, input))
    }

    /// Why it has ended, if it has and said so.
    pub(super) fn complaint(&mut self) -> Option<String> {
        let words = self.last_words.recv_timeout(TIMEOUT).ok()?;
        let advice = match self.wait() {
            Some(NOT_FOUND) => "; install hopbench there, and give its path as `program`",
            _ => "",
        };
        (!words.is_empty()).then(|| words + advice)
    }

    fn wait(&mut self) -> Option<i32> {
        let began = Instant::now();
        while matches!(self.child.try_wait(), Ok(None)) && began.elapsed() < TIMEOUT {
            std::thread::sleep(Duration::from_millis(10));
        }
        let _ = self.child.kill();
        self.child.wait().ok()?.code()
    }
}

impl Drop for Ssh {
    fn drop(&mut self) {
        self.wait();
    }
}

fn arguments(host: &Host) -> Vec<String> {
    let mut arguments = vec!["-T".into(), "-x".into()];
    arguments.extend(OPTIONS.map(|option| format!("-o{option}")));
    arguments.extend(host.port.map(|port| format!("-p{port}")));
    // The far end hands its command to a shell, which starts in the home directory.
    let program = match host.program.strip_prefix("~/") {
        Some(rest) => format!("./{rest}"),
        None => host.program.clone(),
    };
    let command = format!("exec '{}' node", program.replace('\'', r"'\''"));
    arguments.extend(["--".into(), host.ssh.clone(), command]);
    arguments
}

fn last_lines(errors: impl Read) -> String {
    let (mut errors, mut lines) = (BufReader::new(errors), VecDeque::new());
    let mut line = Vec::new();
    while let Ok(1..) = (&mut errors)
        .take(MAX_LINE_OCTETS)
        .read_until(b'\n', &mut line)
    {
        lines.push_back(String::from_utf8_lossy(&line).trim().to_owned());
        lines.retain(|line| !line.is_empty());
        lines.drain(..lines.len().saturating_sub(LAST_LINES));
        line.clear();
    }
    Vec::from(lines).join(" ")
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn a_shell_takes_any_program_for_one_word() {
        let directory = tempfile::tempdir().unwrap();
        for name in ["a b", "it's", "$(echo x)`echo y`", "a;b|c&d>e", "\"*\" ~ #"] {
            std::os::unix::fs::symlink("/bin/sh", directory.path().join(name)).unwrap();
            std::fs::write(directory.path().join("node"), "echo started").unwrap();
            let host = Host {
                ssh: "lab".into(),
                program: format!("~/{name}"),
                ..Host::default()
            };
            let [.., end_of_options, destination, command] = &arguments(&host)[..] else {
                panic!("too few arguments")
            };
            assert_eq!([end_of_options, destination], ["--", "lab"]);
            let shell = Command::new("sh")
                .args(["-c", command])
                .current_dir(&directory)
                .output();
            assert_eq!(shell.unwrap().stdout, b"started\n", "{name}");
        }
    }
}
