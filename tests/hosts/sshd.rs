//! Two computers: namespaces joined by a cable, with a real sshd in the far one.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::HOPBENCH;
use crate::lab::{Namespace, Process, Run, is_possible, succeed};
use crate::stand_ins::{Bench, wait_until};

/// A shell must not make anything of it.
pub(crate) const PROGRAM: &str = "it's $(touch oops); hopbench";

/// `far` is the name of the far host. It has three USRPs in a line in common with the near one.
pub(crate) struct Lab {
    _sshd: Process,
    pub(crate) near: Namespace,
    pub(crate) far: Namespace,
    pub(crate) bench: Bench,
}

impl Lab {
    /// `None` if the test must be skipped.
    pub(crate) fn new() -> Option<Self> {
        is_possible(&["ping", "iperf3", "ssh", "ssh-keygen", "/usr/sbin/sshd"]).then_some(())?;
        let bench = Bench::new("uhd,uhd,uhd")?;
        let (near, far) = (Namespace::new(), Namespace::new());
        near.run(&format!(
            "ip link add cable type veth peer name cable netns {}",
            far.0
        ));
        for (end, address) in [(&near, "192.0.2.1/30"), (&far, "192.0.2.2/30")] {
            end.run(&format!("ip address add {address} dev cable"));
            end.run("ip link set cable up");
        }

        let (folder, at) = (bench.path(), bench.path().display());
        for key in ["host", "user"] {
            let flags = ["-q", "-t", "ed25519", "-N", "", "-f"];
            succeed(Command::new("ssh-keygen").args(flags).arg(folder.join(key)));
        }
        let host_key = fs::read_to_string(folder.join("host.pub")).unwrap();
        let write = |name: &str, text: String| fs::write(folder.join(name), text).unwrap();
        write("known_hosts", format!("lab {host_key}"));
        write(
            "sshd_config",
            format!(
                "HostKey {at}/host\nAuthorizedKeysFile {at}/user.pub\nPidFile none\nStrictModes no\n\
             PasswordAuthentication no\nKbdInteractiveAuthentication no\nUsePAM yes\n\
             PermitUserRC no\nLogLevel ERROR\n"
            ),
        );
        write(
            "ssh_config",
            format!(
                "Host far\nHostName 192.0.2.2\nHost *\nHostKeyAlias lab\nIdentityFile {at}/user\n\
             IdentitiesOnly yes\nIdentityAgent none\nUserKnownHostsFile {at}/known_hosts\n"
            ),
        );
        let ssh = succeed(Command::new("sh").args(["-c", "command -v ssh"]));
        script(
            &folder.join("bin/ssh"),
            &format!("exec {} -F {at}/ssh_config \"$@\"", ssh.trim()),
        );
        let stand_ins = bench.command(HOPBENCH);
        let words = std::iter::once(stand_ins.get_program()).chain(stand_ins.get_args());
        let words: String = words.map(|word| format!(" '{}'", word.display())).collect();
        let start = format!("echo Welcome\nSTAND_IN_AIR={at} exec{words} \"$@\"");
        script(&folder.join(PROGRAM), &start);

        // The directory that sshd insists on is there only where the system runs one too.
        fs::create_dir_all("/run/sshd").unwrap();
        let sshd = Process::start(
            far.words("/usr/sbin/sshd -D -e -f")
                .arg(folder.join("sshd_config")),
        );
        wait_until("sshd listens", || far.listens_on(22));
        Some(Self {
            _sshd: sshd,
            near,
            far,
            bench,
        })
    }

    pub(crate) fn ssh(&self) -> PathBuf {
        self.bench.path().join("bin/ssh")
    }

    /// Where the far host keeps its first run.
    pub(crate) fn far_log(&self) -> PathBuf {
        self.bench.path().join("far `runs`/lab-001")
    }

    /// What makes a program on the near host find the stand-ins, and `ssh` with this lab's keys.
    pub(crate) fn command(&self, program: impl AsRef<Path>) -> Command {
        let mut command = self.bench.command("ip");
        command
            .args(["netns", "exec", &self.near.0])
            .arg(program.as_ref());
        let path = std::env::var("PATH").unwrap();
        command.env(
            "PATH",
            format!("{}/bin:{path}", self.bench.path().display()),
        );
        command
    }

    /// Node 0 is near, and nodes 1 and 2 are far. Narrow and slow, to spare the CPU.
    pub(crate) fn scenario(&self, rest: &str) -> String {
        let at = self.bench.path().display();
        let radios = (1..=3).map(|serial| format!("{{ device = 'driver=uhd,serial={serial}' }}"));
        format!(
            r#"
            medium = "radio"
            phy = {{ frequency_hz = 915e6, bandwidth_hz = 5e5, data_rate = 24 }}
            radio = {{ transmit = true, host_delay_s = 0.02, node = [{}] }}
            host = [{{ ssh = "far", nodes = [1, 2], program = "{at}/{PROGRAM}", directory = "{at}/far `runs`" }}]
            {rest}"#,
            radios.collect::<Vec<_>>().join(", ")
        )
    }

    pub(crate) fn run(&self, rest: &str, flags: &[&str]) -> Run {
        Run::start(
            self.command(HOPBENCH),
            self.bench.path(),
            &self.scenario(rest),
            flags,
        )
    }

    /// The process number of `hopbench node`, while there is one.
    pub(crate) fn far_node(&self) -> Option<String> {
        let inside = succeed(Command::new("ip").args(["netns", "pids", &self.far.0]));
        let is_node = |id: &&str| {
            fs::read(format!("/proc/{id}/comm")).is_ok_and(|name| name == b"hopbench\n")
        };
        inside.lines().find(is_node).map(Into::into)
    }
}

fn script(path: &Path, body: &str) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, format!("#!/bin/sh\n{body}\n")).unwrap();
    fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
}
