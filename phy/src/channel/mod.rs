//! What happens to samples between two modems: gain, clock error, delay, echoes, noise, and the
//! radios' own flaws.

mod flaws;
mod multipath;
mod noise;
mod path;

pub use flaws::{FlawedRadio, Flaws};
pub use multipath::{Multipath, Profile};
pub use noise::Noise;
pub use path::Path;
