//! Names for runs, made from everything that fixes their results. A result that is stored under
//! such a name cannot go stale.

use std::fmt::{self, Write};
use std::fs::File;
use std::io::{self, Read};

use serde::{Deserialize, Serialize};
use twox_hash::XxHash3_128;

use hopbench_testbed::Scenario;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub(crate) struct Fingerprint(u128);

impl Fingerprint {
    /// Of the running executable, since a release's number says nothing of a protocol that its
    /// user has just edited.
    pub(crate) fn of_program() -> io::Result<Self> {
        // On Linux this is the running file even after a build has replaced it.
        let mut file =
            File::open("/proc/self/exe").or_else(|_| File::open(std::env::current_exe()?))?;
        let (mut hasher, mut buffer) = (XxHash3_128::new(), vec![0; 1 << 16]);
        loop {
            match file.read(&mut buffer)? {
                0 => return Ok(Self(hasher.finish_128())),
                count => hasher.write(&buffer[..count]),
            }
        }
    }

    /// Adds every setting in force but the seed.
    pub(crate) fn with_scenario(self, scenario: &Scenario, census_s: &[f64]) -> Self {
        self.with((scenario.inputs(), census_s))
    }

    /// `Debug` output may differ between builds, and so does the fingerprint that is added to.
    pub(crate) fn with(self, more: impl fmt::Debug) -> Self {
        struct Sink(XxHash3_128);
        impl Write for Sink {
            fn write_str(&mut self, text: &str) -> fmt::Result {
                self.0.write(text.as_bytes());
                Ok(())
            }
        }
        let mut sink = Sink(XxHash3_128::new());
        write!(sink, "{self}{more:?}").expect("hashing cannot fail");
        Self(sink.0.finish_128())
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

impl From<Fingerprint> for String {
    fn from(fingerprint: Fingerprint) -> Self {
        fingerprint.to_string()
    }
}

impl TryFrom<String> for Fingerprint {
    type Error = std::num::ParseIntError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        u128::from_str_radix(&text, 16).map(Self)
    }
}
