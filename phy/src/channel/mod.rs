//! What happens to samples between two radios: gain, clock error, delay and noise.

mod noise;
mod path;

pub use noise::Noise;
pub use path::Path;
