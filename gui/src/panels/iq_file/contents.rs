//! What a frame from a file holds, in words and in hex.

use hopbench_phy::Frame;

/// Its kind and its ends: by node number if it is one of ours, and otherwise as 802.11 has them.
pub(super) fn describe(frame: &Frame, is_wifi: bool) -> String {
    if !frame.fcs_ok {
        return "bad FCS".into();
    }
    let ours = hopbench_mac::Frame::parse(&frame.psdu).ok();
    let Some(&control) = frame.psdu.first().filter(|_| is_wifi || ours.is_some()) else {
        return "foreign frame".into();
    };
    let body = &frame.psdu[..frame.psdu.len().saturating_sub(frame.fcs_octets)];
    let address = |at: usize| Some(hex(body.get(at..at + 6)?, ":"));
    let (from, to) = match ours {
        Some(ours) => (
            ours.from().map(|node| node.to_string()),
            Some(ours.to().map_or("all".into(), |node| node.to_string())),
        ),
        None => (address(10), address(4)),
    };
    let end = |word, name: Option<String>| name.map_or(String::new(), |at| format!(" {word} {at}"));
    format!("{}{}{}", kind(control), end("from", from), end("to", to))
}

/// By the type and subtype in the first octet of 802.11's frame control.
fn kind(control: u8) -> &'static str {
    match (control >> 2 & 3, control >> 4) {
        (0, 4) => "Probe request",
        (0, 5) => "Probe response",
        (0, 8) => "Beacon",
        (0, _) => "Management",
        (1, 8) => "Block ACK request",
        (1, 9) => "Block ACK",
        (1, 11) => "RTS",
        (1, 12) => "CTS",
        (1, 13) => "ACK",
        (1, _) => "Control",
        (2, 8..) => "QoS data",
        (2, _) => "Data",
        _ => "Extension",
    }
}

pub(super) fn hex(octets: &[u8], between: &str) -> String {
    let digits: Vec<_> = octets.iter().map(|octet| format!("{octet:02x}")).collect();
    digits.join(between)
}

/// One line of a dump: the offset, 16 octets, and those of them that are text.
pub(super) fn dump(psdu: &[u8], line: usize) -> String {
    let octets = psdu.chunks(16).nth(line).unwrap_or_default();
    let letter = |&octet: &u8| match octet {
        0x20..0x7f => char::from(octet),
        _ => '.',
    };
    let text: String = octets.iter().map(letter).collect();
    format!("{:04x}  {:47}  {text}", 16 * line, hex(octets, " "))
}
