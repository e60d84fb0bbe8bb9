//! IQ samples in files and pipes, in constant memory. [`Source`] opens raw, WAV and SigMF files;
//! [`Reader`] and [`Writer`] handle raw streams of every complex SigMF datatype.

mod format;
mod layout;
mod sigmf;
mod source;
mod stream;
mod wav;

pub use format::Format;
#[doc(hidden)]
pub use sigmf::Recording;
pub use source::{OpenError, Options, Piece, Source};
pub use stream::{Reader, Writer};
