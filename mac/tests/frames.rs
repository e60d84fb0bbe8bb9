//! The frame format, against literal octets and arbitrary ones.

use bytes::Bytes;
use hopbench_mac::{Frame, FrameError, TurnHeader};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn with_fcs(body: &[u8]) -> Vec<u8> {
    [body, &crc32fast::hash(body).to_le_bytes()].concat()
}

#[test]
fn a_data_frame_has_the_802_11_layout() {
    let frame = Frame::Data {
        duration: 60,
        to: Some(0x0102),
        from: 7,
        sequence: 0xabc,
        retry: true,
        packet: Bytes::from_static(b"ip"),
    };
    let octets = with_fcs(
        b"\x08\x08\x3c\x00\x02hb\x00\x01\x02\x02hb\x00\x00\x07\x02hb\xff\x00\x00\xc0\xab\xaa\xaa\x03\0\0\0\x08\x00ip",
    );
    assert_eq!(frame.emit(), octets);
    assert_eq!(Frame::parse(&octets), Ok(frame));
}

#[test]
fn an_ack_of_another_network_passes_the_fcs_and_is_foreign() {
    // FCS computed with zlib.
    let mut ack = *b"\xd4\x00\x00\x00\x00\x11\x22\x33\x44\x55\x71\xea\xf2\x4b";
    assert_eq!(Frame::parse(&ack), Err(FrameError::Foreign));
    ack[5] ^= 1;
    assert_eq!(Frame::parse(&ack), Err(FrameError::Fcs));
}

fn any_frame() -> impl Strategy<Value = Frame> {
    (
        0..7,
        0..0x8000u16,
        any::<(u16, u16, bool, bool, Vec<u8>, u64)>(),
        0..4096u16,
    )
        .prop_map(
            |(kind, duration, (to, from, unicast, retry, packet, bitmap), sequence)| match kind {
                0 => Frame::Rts { duration, to, from },
                1 => Frame::Cts { duration, to },
                2 => Frame::Ack { to },
                3 => Frame::BlockAckRequest {
                    duration,
                    to,
                    from,
                    start: sequence,
                },
                4 => Frame::BlockAck {
                    to,
                    from,
                    start: sequence,
                    bitmap,
                },
                5 => Frame::QosData {
                    duration,
                    to,
                    from,
                    sequence,
                    retry,
                    packet: packet.into(),
                },
                _ => Frame::Data {
                    duration,
                    to: unicast.then_some(to),
                    from,
                    sequence,
                    retry,
                    packet: packet.into(),
                },
            },
        )
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn every_frame_survives_the_air(frame in any_frame()) {
        let psdu = frame.emit();
        prop_assert_eq!(psdu.len(), frame.psdu_octets());
        prop_assert_eq!(Frame::parse(&psdu), Ok(frame));
    }

    #[test]
    fn a_mangled_frame_with_a_good_fcs_is_refused_or_keeps_its_length(
        frame in any_frame(), keep in 0..60usize, at in 0..32usize, octet: u8,
    ) {
        let mut body = frame.emit();
        body.truncate(keep.min(body.len() - 4));
        if let Some(old) = body.get_mut(at) {
            *old = octet;
        }
        if let Ok(parsed) = Frame::parse(&with_fcs(&body)) {
            prop_assert_eq!(parsed.psdu_octets(), body.len() + 4);
        }
    }
}

#[test]
fn a_turn_header_is_a_vendor_specific_action_frame() {
    let head = b"\xd0\x00\x10\x00\xff\xff\xff\xff\xff\xff\x02hb\x00\x00\x07\x02hb\xff\0\0\0\0\x7f\x02hb\x01";
    // Node 3's sequence numbers 62 and 64 have come.
    let body = b"\x00\x00\x00\x00\x01\x03\x00\x01\x00\0\0\0\0\0\0\0\xa0";
    let octets = [&head[..], body].concat();
    let frame = Frame::Turn {
        duration: 16,
        from: 7,
        header: TurnHeader::acknowledging(3, &[64, 62]).into(),
    };
    assert_eq!(frame.emit(), with_fcs(&octets));
    assert_eq!(Frame::parse(&with_fcs(&octets)), Ok(frame));
    for wrong in [&octets[..octets.len() - 1], &[&octets[..], &[0]].concat()] {
        assert_eq!(Frame::parse(&with_fcs(wrong)), Err(FrameError::Length));
    }
}

#[test]
fn the_header_of_a_slot_ends_with_a_whole_time_stamp() {
    let head = b"\xd0\0\0\0\xff\xff\xff\xff\xff\xff\x02hb\0\0\x07\x02hb\xff\0\0\0\0\x7f\x02hb\x02";
    let octets = [&head[..], &[0; 5], b"\x03\x00\x02\x10\x27\x00\x00"].concat();
    let frame = Frame::parse(&with_fcs(&octets)).unwrap();
    assert_eq!(frame.emit(), with_fcs(&octets));
    assert_eq!(frame.psdu_octets(), octets.len() + 4);
    for cut in 1..=7 {
        let short = with_fcs(&octets[..octets.len() - cut]);
        assert_eq!(Frame::parse(&short), Err(FrameError::Length));
    }
}
