//! Sample formats against literal bytes.

use std::io::{self, Read};
use std::path::Path;

use hopbench_phy::Sample;
use hopbench_phy::iq::{Format, Reader, Writer};

/// A pipe that yields three bytes at a time, and is interrupted in between.
struct Trickle<'a>(&'a [u8], bool);

impl Read for Trickle<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1 = !self.1;
        match self.1 {
            true => Err(io::ErrorKind::Interrupted.into()),
            false => self.0.by_ref().take(3).read(buffer),
        }
    }
}

fn read_all(source: impl Read, format: Format) -> (Vec<Sample>, usize) {
    let (mut reader, mut samples) = (Reader::new(source, format), Vec::new());
    while let chunk @ [_, ..] = reader.read().unwrap() {
        samples.extend(chunk);
    }
    (samples, reader.leftover_bytes())
}

fn written(samples: &[Sample], format: Format) -> Vec<u8> {
    let mut bytes = Vec::new();
    Writer::new(&mut bytes, format).write(samples).unwrap();
    bytes
}

#[test]
fn full_scale_has_the_right_bytes_in_every_format() {
    let sample = Sample::new(1.0, -1.0);
    let formats: [(&str, &[u8]); 14] = [
        ("cf32_le", b"\0\0\x80\x3f\0\0\x80\xbf"),
        ("cf32_be", b"\x3f\x80\0\0\xbf\x80\0\0"),
        ("cf64_le", b"\0\0\0\0\0\0\xf0\x3f\0\0\0\0\0\0\xf0\xbf"),
        ("cf64_be", b"\x3f\xf0\0\0\0\0\0\0\xbf\xf0\0\0\0\0\0\0"),
        ("ci32_le", b"\xff\xff\xff\x7f\x01\0\0\x80"),
        ("ci32_be", b"\x7f\xff\xff\xff\x80\0\0\x01"),
        ("ci16_le", b"\xff\x7f\x01\x80"),
        ("ci16_be", b"\x7f\xff\x80\x01"),
        ("ci8", b"\x7f\x81"),
        ("cu32_le", b"\xff\xff\xff\xff\0\0\0\0"),
        ("cu32_be", b"\xff\xff\xff\xff\0\0\0\0"),
        ("cu16_le", b"\xff\xff\0\0"),
        ("cu16_be", b"\xff\xff\0\0"),
        ("cu8", b"\xff\0"),
    ];
    for (name, bytes) in formats {
        let format: Format = name.parse().unwrap();
        assert_eq!(format.to_string(), name);
        assert_eq!(written(&[sample], format), bytes, "{name}");
        let cut_short = [&bytes.repeat(5)[..], &[0]].concat();
        assert_eq!(
            read_all(Trickle(&cut_short, false), format),
            (vec![sample; 5], 1),
            "{name}"
        );
    }
}

#[test]
fn integers_clip_and_do_not_wrap() {
    let loud = [Sample::new(1.5, -1e9)];
    assert_eq!(written(&loud, "ci8".parse().unwrap()), [0x7f, 0x80]);
    assert_eq!(written(&loud, "cu8".parse().unwrap()), [0xff, 0]);
}

#[test]
fn a_stream_of_many_chunks_comes_back_whole() {
    let samples: Vec<_> = (0..50_000).map(|n| Sample::cis(n as f32)).collect();
    let format = "ci16_le".parse().unwrap();
    let (back, _) = read_all(&written(&samples, format)[..], format);
    assert_eq!(back.len(), samples.len());
    assert!(
        back.iter()
            .zip(&samples)
            .all(|(a, b)| (a - b).norm() < 3e-5)
    );
}

#[test]
fn names_and_extensions_that_say_nothing_are_refused() {
    assert_eq!(
        Format::from_extension(Path::new("a.CS8")),
        "ci8".parse().ok()
    );
    assert_eq!(Format::from_extension(Path::new("a.dat")), None);
    assert!("ri16_le".parse::<Format>().is_err());
}
