//! What a scenario may say of interfaces and hosts.

use hopbench_testbed::Scenario;

const TWO_HOSTS: &str = r#"
medium = "radio"
phy.frequency_hz = 915e6
radio.node = [{ device = "driver=uhd" }, { device = "driver=uhd" }, { device = "driver=uhd" }]
host = [{ ssh = "me@one.lab", nodes = [1] }, { ssh = "two", nodes = [2] }]
tun = [{ node = 0 }, { node = 2 }]
"#;

#[test]
fn the_settings_in_force_name_hosts_and_interfaces_and_read_back() {
    let text = Scenario::parse(TWO_HOSTS, &[]).unwrap().to_toml();
    assert!(text.contains("name = \"one.lab\"") && text.contains("name = \"hop2\""));
    assert_eq!(Scenario::parse(&text, &[]).unwrap().to_toml(), text);
}

#[test]
fn options_shell_words_paths_and_conflicts_are_refused_by_key() {
    for (key, value, blamed) in [
        ("host.0.ssh", "-oProxyCommand=x", ""),
        ("host.0.ssh", "me@-x", ""),
        ("host.0.ssh", "a b", ""),
        ("host.0.ssh", "$(x)@lab", ""),
        ("host.0.ssh", "a@b@c", ""),
        ("host.0.ssh", "''", ""),
        ("host.0.port", "0", ""),
        ("host.0.name", "../x", ""),
        ("host.0.name", "local", ""),
        ("host.1.name", "one.lab", ""),
        ("host.0.program", "-a", ""),
        ("host.0.program", r#""a\nb""#, ""),
        ("host.0.directory", "''", ""),
        ("host.0.nodes", "[]", ""),
        ("host.0.nodes", "[3]", ""),
        ("host.1.nodes", "[1]", ""),
        ("tun.0.node", "3", ""),
        ("tun.1.node", "0", ""),
        ("tun.0.name", "hop%d", ""),
        ("tun.0.name", "sixteen-letters-", ""),
        ("tun.0.namespace", "../../proc/1/ns/net", ""),
        ("tun.0.mtu_octets", "4000", ""),
        ("medium", "iq", "tun.1.namespace"),
        ("traffic.flow", "[{ kind = 'tun' }]", "traffic.flow.0.kind"),
    ] {
        let error = Scenario::parse(TWO_HOSTS, &[(key, value)]).unwrap_err();
        let expected = if blamed.is_empty() { key } else { blamed };
        assert_eq!(error.key.as_deref(), Some(expected), "{error}");
    }
}
