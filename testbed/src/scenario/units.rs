//! Quantities written with units, such as `"915 MHz"`. The end of a key's name says which kind of
//! quantity it takes, and what a plain number means.

use toml::{Table, Value};

use super::ScenarioError;

/// How a number in some unit becomes one in the key's own.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Scale {
    /// A power of ten. It goes into the digits, so that `"2.4G"` is exactly `2.4e9`.
    Decimal(i32),
    Times(f64),
    /// To dBm, from this many milliwatts.
    Milliwatts(f64),
}

use Scale::{Decimal, Milliwatts, Times};

/// The units of one kind of quantity. Letter case does not matter, so none differ by it alone.
type Units = &'static [(&'static str, Scale)];

const SECONDS: Units = &[
    ("s", Decimal(0)),
    ("ms", Decimal(-3)),
    ("us", Decimal(-6)),
    ("µs", Decimal(-6)),
    ("ns", Decimal(-9)),
    ("min", Times(60.0)),
    ("h", Times(3600.0)),
];

const HERTZ: Units = &[
    ("Hz", Decimal(0)),
    ("kHz", Decimal(3)),
    ("MHz", Decimal(6)),
    ("GHz", Decimal(9)),
    ("k", Decimal(3)),
    ("M", Decimal(6)),
    ("G", Decimal(9)),
    ("kS/s", Decimal(3)),
    ("MS/s", Decimal(6)),
    ("Bd", Decimal(0)),
    ("kBd", Decimal(3)),
    ("MBd", Decimal(6)),
];

const SHARE: Units = &[("%", Decimal(-2))];

/// By the last word of the key.
const KINDS: &[(&str, Units)] = &[
    ("s", SECONDS),
    ("duration", SECONDS),
    ("hz", HERTZ),
    (
        "m",
        &[("m", Decimal(0)), ("cm", Decimal(-2)), ("km", Decimal(3))],
    ),
    ("mps", &[("m/s", Decimal(0)), ("km/h", Times(1.0 / 3.6))]),
    ("db", &[("dB", Decimal(0))]),
    (
        "dbm",
        &[
            ("dBm", Decimal(0)),
            ("mW", Milliwatts(1.0)),
            ("W", Milliwatts(1e3)),
        ],
    ),
    ("ppm", &[("ppm", Decimal(0))]),
    (
        "octets",
        &[
            ("B", Decimal(0)),
            ("bytes", Decimal(0)),
            ("octets", Decimal(0)),
        ],
    ),
    ("loss", SHARE),
    ("jitter", SHARE),
    ("cycle", SHARE),
];

/// Turns every quantity in a scenario or a study into a plain number.
pub fn resolve(table: &mut Table) -> Result<(), ScenarioError> {
    (table.iter_mut()).try_for_each(|(key, value)| convert(key, value, units_of(key)))
}

/// One quantity, in the unit of `key`.
pub(crate) fn quantity(key: &str, text: &str) -> Option<f64> {
    parse(text, units_of(key)?)?.try_into().ok()
}

/// A frequency as scenarios write it, for the command's flags.
pub fn parse_hz(text: &str) -> Option<f64> {
    quantity("hz", text)
}

pub(crate) fn units_of(key: &str) -> Option<Units> {
    let word = key.rsplit('_').next()?;
    let (_, units) = KINDS.iter().find(|(name, _)| *name == word)?;
    Some(units)
}

fn convert(key: &str, value: &mut Value, units: Option<Units>) -> Result<(), ScenarioError> {
    match (&mut *value, units) {
        (Value::String(text), Some(units)) => {
            *value = parse(text, units).ok_or_else(|| {
                let names: Vec<_> = units.iter().map(|(name, _)| *name).collect();
                let problem = format!("{text:?} is not a number, plain or in {}", names.join(", "));
                ScenarioError::at_key(key, problem)
            })?;
        }
        (Value::Table(table), _) => {
            // The items of a table such as `rx_gains_db` all have its unit.
            for (inner, value) in table {
                convert(inner, value, units.or(units_of(inner)))
                    .map_err(|error| error.under(key))?;
            }
        }
        (Value::Array(items), _) => {
            for (i, item) in items.iter_mut().enumerate() {
                // A scripted loss is a list of [time, value].
                if let Some([time, _]) = item.as_array_mut().map(Vec::as_mut_slice)
                    && ["loss_db", "added_loss_db", "frame_loss"].contains(&key)
                {
                    convert(&format!("{key}.{i}.0"), time, Some(SECONDS))?;
                }
                convert(&i.to_string(), item, units).map_err(|error| error.under(key))?;
            }
        }
        _ => {}
    }
    Ok(())
}

fn parse(text: &str, units: Units) -> Option<Value> {
    // Typeset text has its own minus, and two signs for micro.
    let text = text.trim().replace('−', "-").replace('μ', "µ");
    let digits = text.trim_end_matches(|c: char| !c.is_ascii_digit() && c != '.');
    let scale = match text[digits.len()..].trim() {
        "" => Decimal(0),
        unit => {
            units
                .iter()
                .find(|(name, _)| name.eq_ignore_ascii_case(unit))?
                .1
        }
    };
    let number: f64 = digits.parse().ok()?;
    Some(match scale {
        Decimal(0) => digits.parse().map_or(number.into(), Value::Integer),
        Decimal(power) => format!("{number}e{power}").parse::<f64>().ok()?.into(),
        Times(factor) => (number * factor).into(),
        Milliwatts(factor) => (10.0 * (number * factor).log10()).into(),
    })
}
