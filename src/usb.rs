//! The radios that the system sees on USB. A driver passes over one that it cannot open, often
//! without a word, so this is what tells why none was found.

use std::fs;
use std::path::Path;

use serde::Serialize;

/// USB's vendor and product, the radio's name, and its SoapySDR module in Debian.
const KNOWN: [(&str, &str, &str); 11] = [
    ("1d50:6089", "HackRF", "hackrf"),
    ("2500:0020", "USRP B200", "uhd"),
    ("2500:0021", "USRP B200mini", "uhd"),
    ("2500:0022", "USRP B205mini", "uhd"),
    ("3923:7813", "USRP B200", "uhd"),
    ("3923:7814", "USRP B210", "uhd"),
    ("0bda:2832", "RTL-SDR", "rtlsdr"),
    ("0bda:2838", "RTL-SDR", "rtlsdr"),
    ("1d50:6108", "LimeSDR", "lms7"),
    ("2cf0:5246", "bladeRF", "bladerf"),
    ("2cf0:5250", "bladeRF", "bladerf"),
];

#[derive(Debug, PartialEq, Serialize)]
pub(crate) struct UsbRadio {
    name: &'static str,
    #[serde(skip)]
    module: &'static str,
    bus: u32,
    speed_mbps: Option<u32>,
    may_open: bool,
}

impl UsbRadio {
    /// Why no driver may have found it.
    pub(crate) fn hint(&self) -> String {
        let Self {
            name, module, bus, ..
        } = self;
        match self.may_open {
            true => format!(
                "a {name} is on USB bus {bus}: close any program that has it, and check that \
                 soapysdr0.8-module-{module} is installed"
            ),
            false => format!(
                "a {name} is on USB bus {bus}, but you have no permission to use it: install its \
                 udev rules, join the group plugdev, and plug it in again"
            ),
        }
    }
}

/// Only Linux tells.
pub(crate) fn radios() -> Vec<UsbRadio> {
    radios_under(Path::new("/"))
}

fn radios_under(root: &Path) -> Vec<UsbRadio> {
    let radio = |entry: fs::DirEntry| {
        let read = |name| {
            Some(
                fs::read_to_string(entry.path().join(name))
                    .ok()?
                    .trim()
                    .to_owned(),
            )
        };
        let number = |name| read(name)?.parse::<u32>().ok();
        let id = format!("{}:{}", read("idVendor")?, read("idProduct")?);
        let &(_, name, module) = KNOWN.iter().find(|known| known.0 == id)?;
        let (bus, address) = (number("busnum")?, number("devnum")?);
        let node = root.join(format!("dev/bus/usb/{bus:03}/{address:03}"));
        Some(UsbRadio {
            name,
            module,
            bus,
            speed_mbps: number("speed"),
            may_open: fs::File::options()
                .read(true)
                .write(true)
                .open(node)
                .is_ok(),
        })
    };
    let entries = fs::read_dir(root.join("sys/bus/usb/devices"))
        .into_iter()
        .flatten()
        .flatten();
    let mut radios: Vec<_> = entries.filter_map(radio).collect();
    radios.sort_by_key(|radio| (radio.bus, radio.name));
    radios
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_radio_that_cannot_be_opened_is_told_from_one_that_lacks_its_module() {
        let root = tempfile::tempdir().unwrap();
        for (bus, vendor, product) in [
            ("1", "1d50", "6089"),
            ("2", "2500", "0020"),
            ("3", "046d", "c077"),
        ] {
            let device = root.path().join(format!("sys/bus/usb/devices/{bus}-1"));
            fs::create_dir_all(&device).unwrap();
            for (name, value) in [
                ("idVendor", vendor),
                ("idProduct", product),
                ("busnum", bus),
                ("devnum", "7"),
            ] {
                fs::write(device.join(name), format!("{value}\n")).unwrap();
            }
        }
        fs::create_dir_all(root.path().join("dev/bus/usb/002")).unwrap();
        fs::write(root.path().join("dev/bus/usb/002/007"), "").unwrap();
        let hints: Vec<_> = radios_under(root.path())
            .iter()
            .map(UsbRadio::hint)
            .collect();
        assert!(hints[0].contains("HackRF") && hints[0].contains("no permission"));
        assert!(hints[1].contains("soapysdr0.8-module-uhd") && hints.len() == 2);
    }
}
