//! Sample formats, and their conversion to and from `Sample`.

use std::fmt;
use std::path::Path;
use std::str::FromStr;

use crate::{Error, Sample};

/// A complex SigMF datatype, such as `cf32_le`: I then Q, with no header.
///
/// Floats are taken as they are. For integers the largest value is full scale, and unsigned ones
/// have their zero halfway between the two middle codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    scalar: Scalar,
    big_endian: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Scalar {
    F32,
    F64,
    I32,
    I16,
    I8,
    U32,
    U16,
    U8,
}

const NAMES: [(&str, Scalar, bool); 14] = [
    ("cf32_le", Scalar::F32, false),
    ("cf32_be", Scalar::F32, true),
    ("cf64_le", Scalar::F64, false),
    ("cf64_be", Scalar::F64, true),
    ("ci32_le", Scalar::I32, false),
    ("ci32_be", Scalar::I32, true),
    ("ci16_le", Scalar::I16, false),
    ("ci16_be", Scalar::I16, true),
    ("ci8", Scalar::I8, false),
    ("cu32_le", Scalar::U32, false),
    ("cu32_be", Scalar::U32, true),
    ("cu16_le", Scalar::U16, false),
    ("cu16_be", Scalar::U16, true),
    ("cu8", Scalar::U8, false),
];

/// Runs `$convert::<T, size of T>(...)` for the Rust type `T` of a scalar.
macro_rules! for_scalar {
    ($scalar:expr, $convert:ident($($argument:expr),*)) => {
        match $scalar {
            Scalar::F32 => $convert::<f32, 4>($($argument),*),
            Scalar::F64 => $convert::<f64, 8>($($argument),*),
            Scalar::I32 => $convert::<i32, 4>($($argument),*),
            Scalar::I16 => $convert::<i16, 2>($($argument),*),
            Scalar::I8 => $convert::<i8, 1>($($argument),*),
            Scalar::U32 => $convert::<u32, 4>($($argument),*),
            Scalar::U16 => $convert::<u16, 2>($($argument),*),
            Scalar::U8 => $convert::<u8, 1>($($argument),*),
        }
    };
}

impl Format {
    /// Pairs of little-endian 32-bit floats, as GNU Radio writes them.
    pub const CF32_LE: Format = Format {
        scalar: Scalar::F32,
        big_endian: false,
    };

    /// The format that a file's extension names, if SDR tools agree on its meaning.
    pub fn from_extension(path: &Path) -> Option<Format> {
        let name = match path.extension()?.to_str()?.to_ascii_lowercase().as_str() {
            "cf32" | "fc32" | "cfile" | "complex" => "cf32_le",
            "cf64" | "fc64" => "cf64_le",
            "ci32" | "cs32" | "sc32" => "ci32_le",
            "ci16" | "cs16" | "sc16" | "complex32s" => "ci16_le",
            "ci8" | "cs8" | "sc8" | "complex16s" => "ci8",
            "cu16" | "complex32u" => "cu16_le",
            "cu8" | "complex16u" => "cu8",
            _ => return None,
        };
        name.parse().ok()
    }

    /// Size of one complex sample.
    pub fn sample_bytes(self) -> usize {
        match self.scalar {
            Scalar::I8 | Scalar::U8 => 2,
            Scalar::I16 | Scalar::U16 => 4,
            Scalar::F32 | Scalar::I32 | Scalar::U32 => 8,
            Scalar::F64 => 16,
        }
    }

    /// Whether values beyond full scale are clamped when written.
    pub fn is_integer(self) -> bool {
        !matches!(self.scalar, Scalar::F32 | Scalar::F64)
    }

    /// Whether the bytes of this format are those of `Sample` in memory.
    pub(super) fn is_native(self) -> bool {
        self.scalar == Scalar::F32 && self.big_endian == cfg!(target_endian = "big")
    }

    /// Fills `samples` from as many samples' worth of `bytes`.
    pub(super) fn decode(self, bytes: &[u8], samples: &mut [Sample]) {
        let values = bytemuck::cast_slice_mut(samples);
        for_scalar!(self.scalar, decode(bytes, self.big_endian, values));
    }

    /// Fills `bytes` from as many bytes' worth of `samples`.
    pub(super) fn encode(self, samples: &[Sample], bytes: &mut [u8]) {
        let values = bytemuck::cast_slice(samples);
        for_scalar!(self.scalar, encode(values, self.big_endian, bytes));
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match NAMES.iter().find(|(name, ..)| *name == text) {
            Some(&(_, scalar, big_endian)) => Ok(Format { scalar, big_endian }),
            None => Err(Error::Setting(format!(
                "`{text}` is not a complex sample format; choose from {}",
                NAMES.map(|(name, ..)| name).join(", ")
            ))),
        }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        NAMES
            .iter()
            .filter(|row| (row.1, row.2) == (self.scalar, self.big_endian))
            .try_for_each(|row| f.pad(row.0))
    }
}

/// A number of `N` bytes that holds I or Q.
trait Component<const N: usize> {
    fn read(little_endian: [u8; N]) -> f32;
    fn write(value: f32) -> [u8; N];
}

macro_rules! float_component {
    ($type:ty) => {
        impl Component<{ size_of::<$type>() }> for $type {
            fn read(little_endian: [u8; size_of::<$type>()]) -> f32 {
                Self::from_le_bytes(little_endian) as f32
            }

            fn write(value: f32) -> [u8; size_of::<$type>()] {
                Self::from(value).to_le_bytes()
            }
        }
    };
}

/// `$float` must hold every value of `$type` exactly.
macro_rules! integer_component {
    ($type:ty, $float:ty) => {
        const _: () = {
            const MAX: $float = <$type>::MAX as $float;
            const ZERO: $float = if <$type>::MIN == 0 { MAX / 2.0 } else { 0.0 };

            impl Component<{ size_of::<$type>() }> for $type {
                fn read(little_endian: [u8; size_of::<$type>()]) -> f32 {
                    ((Self::from_le_bytes(little_endian) as $float - ZERO) / (MAX - ZERO)) as f32
                }

                fn write(value: f32) -> [u8; size_of::<$type>()] {
                    // The cast saturates, so a loud sample clips instead of wrapping round.
                    ((value as $float * (MAX - ZERO) + ZERO).round() as Self).to_le_bytes()
                }
            }
        };
    };
}

float_component!(f32);
float_component!(f64);
integer_component!(i32, f64);
integer_component!(i16, f32);
integer_component!(i8, f32);
integer_component!(u32, f64);
integer_component!(u16, f32);
integer_component!(u8, f32);

fn decode<T: Component<N>, const N: usize>(bytes: &[u8], big_endian: bool, values: &mut [f32]) {
    for (value, &(mut word)) in values.iter_mut().zip(bytes.as_chunks::<N>().0) {
        if big_endian {
            word.reverse();
        }
        *value = T::read(word);
    }
}

fn encode<T: Component<N>, const N: usize>(values: &[f32], big_endian: bool, bytes: &mut [u8]) {
    for (&value, word) in values.iter().zip(bytes.as_chunks_mut::<N>().0) {
        *word = T::write(value);
        if big_endian {
            word.reverse();
        }
    }
}
