//! Network namespaces, and the programs that a test runs in them.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use hopbench_test_support::{has_program, skip};
use serde_json::Value;

use crate::stand_ins::wait_until;

/// Whether the test can run. If not, it says why.
pub(crate) fn is_possible(tools: &[&str]) -> bool {
    let is_root = Command::new("id").arg("-u").output().unwrap().stdout == b"0\n";
    let may_isolate = || Command::new("unshare").args(["-nm", "true"]).status();
    if !is_root || !may_isolate().is_ok_and(|status| status.success()) {
        skip("making network namespaces needs root");
        return false;
    }
    if File::open("/dev/net/tun").is_err() {
        skip("/dev/net/tun cannot be opened");
        return false;
    }
    ["ip"].iter().chain(tools).all(|tool| has_program(tool))
}

/// It has no link but loopback, so nothing in it can reach a real network.
pub(crate) struct Namespace(pub(crate) String);

impl Namespace {
    pub(crate) fn new() -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let number = COUNT.fetch_add(1, Ordering::Relaxed);
        let name = format!("hopbench-test-{}-{number}", std::process::id());
        succeed(Command::new("ip").args(["netns", "add", &name]));
        let namespace = Self(name);
        namespace.run("ip link set lo up");
        namespace
    }

    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", &self.0]).arg(program);
        command
    }

    pub(crate) fn words(&self, line: &str) -> Command {
        let mut words = line.split(' ');
        let mut command = self.command(words.next().unwrap());
        command.args(words);
        command
    }

    /// Returns what it printed.
    #[track_caller]
    pub(crate) fn run(&self, line: &str) -> String {
        succeed(&mut self.words(line))
    }

    pub(crate) fn listens_on(&self, port: u16) -> bool {
        self.run("ss -Hltn").contains(&format!(":{port} "))
    }

    /// Pings until three answers have come. Returns their TTL, and the shortest round trip in ms.
    #[track_caller]
    pub(crate) fn ping(&self, arguments: &str) -> (u8, f64) {
        let report = self.run(&format!("ping -n -c 3 -w 100 {arguments}"));
        let after = |mark, end| {
            report
                .split_once(mark)
                .unwrap()
                .1
                .split(end)
                .next()
                .unwrap()
        };
        assert!(
            !report.contains("wrong data") && !report.contains("DUP"),
            "{report}"
        );
        (
            after("ttl=", ' ').parse().unwrap(),
            after("mdev = ", '/').parse().unwrap(),
        )
    }

    /// Runs iperf3 against `server`. Returns the octets that arrived, and their rate in kb/s.
    #[track_caller]
    pub(crate) fn iperf3(&self, server: &Self, address: &str, arguments: &str) -> (u64, f64) {
        let _server = Process::start(server.words("iperf3 -s -1").stdout(Stdio::null()));
        wait_until("iperf3 listens", || server.listens_on(5201));
        let report = self.run(&format!("timeout 200 iperf3 -J -c {address} {arguments}"));
        let received = &serde_json::from_str::<Value>(&report).unwrap()["end"]["sum_received"];
        let rate = received["bits_per_second"].as_f64().expect(&report);
        (received["bytes"].as_u64().unwrap(), rate / 1e3)
    }
}

impl Drop for Namespace {
    /// Only this test's programs can be in it.
    fn drop(&mut self) {
        if let Ok(inside) = Command::new("ip").args(["netns", "pids", &self.0]).output() {
            for id in String::from_utf8_lossy(&inside.stdout).lines() {
                signal(id, "KILL");
            }
        }
        let _ = Command::new("ip")
            .args(["netns", "delete", &self.0])
            .status();
    }
}

pub(crate) fn signal(id: &str, name: &str) {
    let _ = Command::new("sh")
        .args(["-c", "kill -s \"$0\" -- \"$1\"", name, id])
        .output();
}

#[track_caller]
pub(crate) fn succeed(command: &mut Command) -> String {
    let Output {
        status,
        stdout,
        stderr,
    } = command.stdin(Stdio::null()).output().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
    assert!(status.success(), "{command:?}: {stdout}{stderr}");
    stdout
}

/// It is killed when dropped.
pub(crate) struct Process(pub(crate) Child);

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        Self(command.stdin(Stdio::null()).spawn().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// `hopbench run`, in a process group of its own, as under a shell.
pub(crate) struct Run {
    pub(crate) process: Process,
    folder: PathBuf,
}

impl Run {
    /// `command` starts hopbench. The scenario and all that the run writes go in `folder`.
    pub(crate) fn start(
        mut command: Command,
        folder: &Path,
        scenario: &str,
        flags: &[&str],
    ) -> Self {
        fs::write(folder.join("lab.toml"), scenario).unwrap();
        command
            .args(["run", "lab.toml", "--json", "--out", "out"])
            .args(flags);
        command.stdout(File::create(folder.join("stdout")).unwrap());
        command.stderr(File::create(folder.join("stderr")).unwrap());
        std::os::unix::process::CommandExt::process_group(&mut command, 0);
        Self {
            process: Process::start(command.current_dir(folder)),
            folder: folder.into(),
        }
    }

    pub(crate) fn directory(&self) -> PathBuf {
        self.folder.join("out")
    }

    pub(crate) fn stderr(&self) -> String {
        fs::read_to_string(self.folder.join("stderr")).unwrap()
    }

    pub(crate) fn events(&self, name: &str) -> Vec<Value> {
        let text = fs::read_to_string(self.directory().join("events.jsonl")).unwrap_or_default();
        let events = text
            .lines()
            .filter_map(|line| serde_json::from_str::<Value>(line).ok());
        events.filter(|event| event["event"] == name).collect()
    }

    #[track_caller]
    pub(crate) fn await_events(&mut self, name: &str, count: usize) {
        wait_until(&format!("{count} of {name}"), || {
            let has_ended = self.process.0.try_wait().unwrap().is_some();
            let has_come = self.events(name).len() >= count;
            assert!(has_come || !has_ended, "{}", self.stderr());
            has_come
        });
    }

    #[track_caller]
    pub(crate) fn await_exit(&mut self, status: i32) {
        wait_until("the run ends", || {
            self.process.0.try_wait().unwrap().is_some()
        });
        assert_eq!(
            self.process.0.wait().unwrap().code(),
            Some(status),
            "{}",
            self.stderr()
        );
    }

    /// Presses Ctrl-C, and returns the figures.
    #[track_caller]
    pub(crate) fn interrupt(&mut self) -> Value {
        signal(&format!("-{}", self.process.0.id()), "INT");
        self.await_exit(1);
        assert!(
            self.stderr().ends_with("error: interrupted\n"),
            "{}",
            self.stderr()
        );
        self.summary()
    }

    /// The printed figures, which must be the stored ones and account for every packet.
    #[track_caller]
    pub(crate) fn summary(&self) -> Value {
        let summary = read_json(&self.folder.join("stdout"));
        assert_eq!(summary, read_json(&self.directory().join("summary.json")));
        let found = crate::accounts::assert_balanced(&summary);
        assert_eq!(self.events("sent").len() as u64, found);
        assert_eq!(summary["dropped"].get("untraced"), None, "{summary}");
        summary
    }
}

pub(crate) fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}
