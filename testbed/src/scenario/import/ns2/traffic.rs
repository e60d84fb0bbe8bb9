//! Traffic files, as cbrgen.tcl writes them for CBR and for TCP.

use std::collections::HashMap;
use std::path::Path;

use super::{node, not_understood, number, read_statements};
use crate::scenario::ScenarioError;
use crate::scenario::limits::TIME_S;
use crate::scenario::settings::FlowSettings;
use crate::types::{FlowKind, NodeId};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Class {
    Udp,
    Tcp,
    Sink,
    Cbr,
    Ftp,
}

/// An agent or an application.
#[derive(Debug)]
struct Object {
    class: Class,
    line: usize,
    node: Option<NodeId>,
    /// An application's agent, or an agent's peer.
    partner: Option<usize>,
    values: HashMap<&'static str, f64>,
    start_s: Option<f64>,
    stop_s: Option<f64>,
}

#[derive(Default)]
struct Objects {
    list: Vec<Object>,
    names: HashMap<String, usize>,
}

/// Gives the flows that start. `check` judges each, and its fault is put at the flow's line.
pub(crate) fn read_traffic(
    path: &Path,
    check: impl Fn(&FlowSettings) -> Result<(), ScenarioError>,
) -> Result<Vec<FlowSettings>, ScenarioError> {
    let mut objects = Objects::default();
    read_statements(path, |line, words| objects.take(line, words))?;
    if objects.list.is_empty() {
        return Err(ScenarioError::in_file(
            path.display(),
            None,
            "has no traffic",
        ));
    }
    let applications = objects
        .list
        .iter()
        .filter(|object| matches!(object.class, Class::Cbr | Class::Ftp));
    let flows = applications.map(|application| {
        let flow = objects.flow(application).map_err(String::from);
        flow.and_then(|flow| {
            check(&flow)
                .map(|()| flow)
                .map_err(|error| error.to_string())
        })
        .map_err(|problem| ScenarioError::in_file(path.display(), Some(application.line), problem))
    });
    flows.collect()
}

impl Objects {
    fn take(&mut self, line: usize, words: &[&str]) -> Result<(), String> {
        match *words {
            ["set", name, "new", class] => self.create(line, name, class, None)?,
            [
                "set",
                name,
                _,
                "create-connection",
                class,
                from,
                sink_class,
                to,
                _,
            ] => {
                let sink = self.list.len();
                self.create(line, name, &format!("Agent/{sink_class}"), None)?;
                self.list[sink].node = Some(node(to)?);
                self.create(line, name, &format!("Agent/{class}"), Some(sink))?;
                self.list[sink + 1].node = Some(node(from)?);
            }
            ["set", name, agent, "attach-source" | "attach-app", "FTP"] => {
                self.create(line, name, "Application/FTP", Some(self.find(agent)?))?;
            }
            [_, "attach-agent", host, agent] => self.get(agent)?.node = Some(node(host)?),
            [one, "attach-agent", other] | [_, "connect", one, other] => {
                self.get(one)?.partner = Some(self.find(other)?);
            }
            [_, "at", time, name, "start"] => self.get(name)?.start_s = Some(number(time, TIME_S)?),
            [_, "at", time, name, "stop"] => self.get(name)?.stop_s = Some(number(time, TIME_S)?),
            // Labels for traces and animations.
            [_, "set", "fid_" | "class_" | "type_", _] => {}
            [name, "set", key, value] => {
                const KEYS: [&str; 6] = [
                    "packetSize_",
                    "interval_",
                    "rate_",
                    "random_",
                    "maxpkts_",
                    "window_",
                ];
                let known = KEYS.into_iter().find(|&known| known == key);
                let known =
                    known.ok_or_else(|| format!("{key:?} is not one of {}", KEYS.join(", ")))?;
                self.get(name)?.values.insert(known, quantity(value)?);
            }
            _ => return Err(not_understood(words, "traffic")),
        }
        Ok(())
    }

    fn create(
        &mut self,
        line: usize,
        name: &str,
        class: &str,
        partner: Option<usize>,
    ) -> Result<(), String> {
        let class = match class {
            "Agent/UDP" => Class::Udp,
            "Agent/TCP" | "Agent/TCP/Reno" | "Agent/TCP/Newreno" => Class::Tcp,
            "Agent/Null" | "Agent/LossMonitor" | "Agent/TCPSink" => Class::Sink,
            "Application/Traffic/CBR" => Class::Cbr,
            "Application/FTP" => Class::Ftp,
            _ => {
                return Err(format!(
                    "{class:?} is not supported: use CBR over UDP, or FTP over TCP"
                ));
            }
        };
        self.names.insert(format!("${name}"), self.list.len());
        self.list.push(Object {
            class,
            line,
            node: None,
            partner,
            values: HashMap::new(),
            start_s: None,
            stop_s: None,
        });
        Ok(())
    }

    fn find(&self, name: &str) -> Result<usize, String> {
        self.names
            .get(name)
            .copied()
            .ok_or_else(|| format!("{name:?} has not been made with `set ... [new ...]`"))
    }

    fn get(&mut self, name: &str) -> Result<&mut Object, String> {
        self.find(name).map(|index| &mut self.list[index])
    }

    /// The defaults are ns-2's.
    fn flow(&self, application: &Object) -> Result<FlowSettings, &'static str> {
        let agent = &self.list[application
            .partner
            .ok_or("this application is attached to no agent")?];
        let sink = &self.list[agent
            .partner
            .ok_or("this application's agent is connected to nothing")?];
        let unattached = "an agent of this application is attached to no node";
        let value = |object: &Object, key| object.values.get(key).copied();
        let common = FlowSettings {
            source: Some(agent.node.ok_or(unattached)?),
            destination: Some(sink.node.ok_or(unattached)?),
            start_s: application
                .start_s
                .ok_or("this application is never started")?,
            stop_s: application.stop_s,
            max_packets: value(application, "maxpkts_").map(|count| count as u64),
            ..FlowSettings::default()
        };
        match (application.class, agent.class) {
            (Class::Cbr, Class::Udp) => {
                let octets = value(application, "packetSize_").unwrap_or(210.0);
                let rate_bps = value(application, "rate_").unwrap_or(448e3);
                Ok(FlowSettings {
                    payload_octets: octets as usize,
                    interval_s: value(application, "interval_").unwrap_or(8.0 * octets / rate_bps),
                    jitter: if value(application, "random_").is_some_and(|on| on != 0.0) {
                        0.5
                    } else {
                        0.0
                    },
                    ..common
                })
            }
            (Class::Ftp, Class::Tcp) => Ok(FlowSettings {
                kind: FlowKind::Tcp,
                payload_octets: value(agent, "packetSize_").unwrap_or(1000.0) as usize,
                window_segments: value(agent, "window_").unwrap_or(20.0) as usize,
                ..common
            }),
            _ => Err("CBR needs a UDP agent, and FTP a TCP agent"),
        }
    }
}

/// A number, a truth value, or a rate such as `2Mb` or `64KB`, in bits.
fn quantity(word: &str) -> Result<f64, String> {
    let digits = word.trim_end_matches(char::is_alphabetic);
    let scale = match &word[digits.len()..] {
        "true" if digits.is_empty() => return Ok(1.0),
        "false" if digits.is_empty() => return Ok(0.0),
        "" | "b" | "s" => 1.0,
        "ms" => 1e-3,
        "B" => 8.0,
        "k" | "K" | "kb" | "Kb" => 1e3,
        "kB" | "KB" => 8e3,
        "m" | "M" | "mb" | "Mb" => 1e6,
        "MB" => 8e6,
        _ => return Err(format!("{word:?} is not a number")),
    };
    Ok(scale * number(digits, 0.0..=1e15)?)
}
