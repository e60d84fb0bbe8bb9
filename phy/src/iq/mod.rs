//! Raw IQ samples in files and pipes: every complex SigMF datatype, read and written in
//! constant memory.

mod format;
mod stream;

pub use format::Format;
pub use stream::{Reader, Writer};
