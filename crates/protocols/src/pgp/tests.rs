use std::io::{Cursor, Write};

use sequoia_openpgp::serialize::stream::{Compressor, LiteralWriter, Message};

use super::open::{open, verify};
use super::*;
use crate::pgp::{Keyring, Style};

const FULL: Protection = Protection { encrypted: true, signed: true };
const BINARY: Style = Style { armor: false, compress: false };
const ARMORED: Style = Style { armor: true, compress: true };

fn ring(names: &[&str]) -> Keyring {
    let keys: Vec<_> = names.iter().map(|name| generate(name, Algorithm::Curve25519).unwrap().secret).collect();
    Keyring::read(&keys.concat()).unwrap()
}

fn sealed(text: &[u8], from: &Keyring, to: &Keyring, style: Style) -> Vec<u8> {
    let mut message = Vec::new();
    seal(text, &mut message, "usage.edi", Keys { ours: from, theirs: to }, style).unwrap();
    message
}

fn opened(message: &[u8], from: &Keyring, to: &Keyring) -> Result<Vec<u8>, OpenError> {
    let (mut binary, mut text) = (Vec::new(), Vec::new());
    match Framing::of(message) {
        Some(Framing::Armored) => armor::dearmor(Cursor::new(message), &mut binary)?,
        _ => binary.extend(message),
    }
    match open(Cursor::new(binary), &mut text, Keys { ours: to, theirs: from }, Allowed::default(), 1 << 20)? {
        Layer::Opened(found) => found.meets(FULL).map(|()| text),
        _ => panic!("not a message with an integrity check"),
    }
}

#[test]
fn what_is_sealed_opens_the_same_in_each_style() {
    let (utility, esco) = (ring(&["utility"]), ring(&["esco"]));
    let long: Vec<u8> = (0..600_000u32).map(|index| (index % 251) as u8).collect();
    for (text, style) in [(&b""[..], BINARY), (b"ISA*\r\n\n\0", ARMORED), (&long, BINARY)] {
        assert!(opened(&sealed(text, &utility, &esco, style), &utility, &esco).unwrap() == text);
    }
}

#[test]
fn either_key_of_a_rollover_opens_it() {
    let (utility, esco) = (ring(&["old utility", "new utility"]), ring(&["old esco", "new esco"]));
    assert_eq!(esco.certs().len(), 2);
    let message = sealed(b"ISA", &utility, &esco, BINARY);
    for cert in esco.certs() {
        let secret = sequoia_openpgp::serialize::SerializeInto::to_vec(&cert.as_tsk()).unwrap();
        assert_eq!(opened(&message, &utility, &Keyring::read(&secret).unwrap()).unwrap(), b"ISA");
    }
}

#[test]
fn a_wrong_key_is_named_beside_the_right_one() {
    let (utility, esco, stranger) = (ring(&["utility"]), ring(&["esco"]), ring(&["stranger"]));
    let id = |ring: &Keyring| ring.certs()[0].keyid().to_hex();
    let error = opened(&sealed(b"ISA", &stranger, &esco, BINARY), &utility, &esco).unwrap_err();
    assert!(matches!(&error, OpenError::UnknownSigner { signer, trusted }
        if signer.contains(&id(&stranger)) && trusted.contains(&id(&utility))));
    let error = opened(&sealed(b"ISA", &utility, &stranger, BINARY), &utility, &esco).unwrap_err();
    assert!(matches!(error, OpenError::NotForUs { .. }), "{error}");
}

#[test]
fn every_cut_is_called_a_cut() {
    let (utility, esco) = (ring(&["utility"]), ring(&["esco"]));
    for (style, first, spared) in [(BINARY, 1, 0), (ARMORED, 22, 6)] {
        let message = sealed(b"ISA*00", &utility, &esco, style);
        for length in first..message.len() - spared {
            let outcome = opened(&message[..length], &utility, &esco);
            assert!(matches!(outcome, Err(OpenError::CutShort)), "at {length} of {}: {outcome:?}", message.len());
        }
    }
}

#[test]
fn no_changed_byte_yields_other_text() {
    let (utility, esco) = (ring(&["utility"]), ring(&["esco"]));
    let message = sealed(b"ISA*00", &utility, &esco, BINARY);
    for at in (0..message.len()).step_by(3) {
        let mut changed = message.clone();
        changed[at] ^= 0x10;
        assert!(!opened(&changed, &utility, &esco).is_ok_and(|text| text != b"ISA*00"), "at {at}");
    }
}

#[test]
fn padding_is_dropped_and_a_second_message_is_not() {
    let (utility, esco) = (ring(&["utility"]), ring(&["esco"]));
    for style in [BINARY, ARMORED] {
        let message = sealed(b"ISA", &utility, &esco, style);
        assert_eq!(opened(&[&message[..], b"\r\n\0\0"].concat(), &utility, &esco).unwrap(), b"ISA");
        assert!(matches!(opened(&message.repeat(2), &utility, &esco), Err(OpenError::Damaged(_))));
    }
}

#[test]
fn bombs_are_refused_by_the_name_of_the_limit() {
    let compressed = |layers: usize| {
        let mut bytes = Vec::new();
        let message = (0..layers).fold(Message::new(&mut bytes), |inner, _| Compressor::new(inner).build().unwrap());
        let mut message = LiteralWriter::new(message).build().unwrap();
        message.write_all(&vec![0; (1 << 20) + 1]).unwrap();
        message.finalize().unwrap();
        opened(&bytes, &Keyring::default(), &Keyring::default()).unwrap_err().to_string()
    };
    assert!(compressed(1).contains("`file_size`"));
    assert!(compressed(2).contains("limit of one compression"));
}

#[test]
fn x12_is_never_taken_for_pgp() {
    for start in [&b"ISA*00"[..], b"\xef\xbb\xbfISA", b"\xff\xfeI\0", b"\xfe\xff\0I", b"\xc9\xe2\xc1", b"\x1f\x8b", b""]
    {
        assert_eq!(Framing::of(start), None, "{start:?}");
    }
}

#[test]
fn a_detached_signature_covers_exactly_its_bytes_and_is_never_md5() {
    let ours = ring(&["esco"]);
    let keys = Keys { ours: &ours, theirs: &ours };
    for (wanted, micalg) in [("md5", "pgp-sha256"), ("sha-512", "pgp-sha512")] {
        let signature = sign(b"ok*\r\n", &ours, &[wanted.to_owned()]).unwrap();
        assert_eq!(signature.micalg, micalg);
        verify(&b"ok*\r\n"[..], &signature.armored, keys, Allowed::default()).unwrap();
        assert!(matches!(
            verify(&b"ok*\n"[..], &signature.armored, keys, Allowed::default()),
            Err(OpenError::BadSignature(_))
        ));
        verify_entity(|| Ok(&b"ok*\n"[..]), &signature.armored, keys, Allowed::default()).unwrap();
        assert!(verify_entity(|| Ok(&b"no*\n"[..]), &signature.armored, keys, Allowed::default()).is_err());
    }
}
