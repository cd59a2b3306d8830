//! Encodings and archives, and their limits.

use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use zip::write::{SimpleFileOptions, ZipWriter};

use super::*;
use crate::decode::text;

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut writer = ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        writer.start_file(*name, SimpleFileOptions::default()).unwrap();
        writer.write_all(bytes).unwrap();
    }
    writer.finish().unwrap().into_inner()
}

fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(order).collect()
}

fn decoded(bytes: &[u8], limits: &Limits) -> Result<String, String> {
    let mut out = Vec::new();
    decode(Trickle::new(bytes, &[1, 4099, 7]), &mut out, limits).map_err(|error| error.to_string())?;
    Ok(text(&out).trim_end().to_owned())
}

fn complete(bytes: &[u8]) -> bool {
    is_complete(Cursor::new(bytes), &Limits::default()).unwrap()
}

#[test]
fn every_packing_gives_the_same_text() {
    let edi = interchange(&[format!("{LEAST}N1*8R*CAFÉ 𝄞~").as_str(); 60]);
    let (first, second) = edi.as_bytes().split_at(1000);
    let marked = format!("\u{feff}{edi}");
    for (name, bytes) in [
        ("UTF-16LE", utf16(&edi, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&edi, u16::to_be_bytes)),
        ("marked UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("marked UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("gzip", gzip(&edi)),
        ("gzip in two members, padded", [gzip(first), gzip(second), vec![0; 512]].concat()),
        ("zip", zip(&[("__MACOSX/._a.edi", b"notes"), ("a.edi", edi.as_bytes())])),
        ("nested", gzip(zip(&[("a.gz", &gzip(utf16(&edi, u16::to_le_bytes)))]))),
    ] {
        assert!(needs_decoding(&bytes) && complete(&bytes), "{name}");
        assert_eq!(decoded(&bytes, &Limits::default()).as_ref(), Ok(&edi), "{name}");
        assert!(!complete(&bytes[..bytes.len() / 2]), "{name}");
    }
}

#[test]
fn ebcdic_is_known_without_an_isa() {
    let csv = b"\x81\x83\x83\x96\xa4\x95\xa3\x6b\x92\xa6\x88\x15\xf1\x6b\xf2\x4b\xf5\x25";
    assert_eq!(decoded(csv, &Limits::default()).unwrap(), "account,kwh\n1,2.5");
}

#[test]
fn plain_files_need_no_decoding_and_each_set_has_its_own_code_page() {
    let edi = interchange(&[&format!("{LEAST}N1*8R*CAFÉ’S~"), &format!("{LEAST}N1*8R*CAF#S~")]);
    let (before, after) = edi.split_once('#').unwrap();
    let mixed = [before.as_bytes(), b"\xc9\x92", after.as_bytes()].concat();
    let padded = [&[0; 5000], edi.as_bytes(), &[0; 9000]].concat();
    for plain in [&mixed[..], &padded, b"", "счёт,объём\n".as_bytes(), b"a,b\n"] {
        assert!(!needs_decoding(plain));
    }
    assert!(complete(&padded) && complete(&gzip(&padded)));
    let reading = Reading::of(&mixed);
    assert!(reading.is_clean() && reading.seen()[0] == reading.seen()[1], "{reading:?}");
}

#[test]
fn a_zips_members_follow_one_another() {
    let edi = interchange(&[LEAST]);
    let unterminated = edi.trim_end_matches('~').as_bytes();
    let archive = zip(&[("1", unterminated), ("README", b"Two files."), ("2", &utf16(&edi, u16::to_le_bytes))]);
    let reading = Reading::of(decoded(&archive, &Limits::default()).unwrap());
    assert!(reading.is_clean() && reading.outcomes.len() == 2, "{reading:?}");
}

#[test]
fn damage_and_limits_are_named() {
    let edi = interchange(&[LEAST; 40]);
    let limits = Limits { file_size: 2000, nesting: 2, ..Limits::default() };
    let (small, archive) = (gzip(&edi[..1000]), zip(&[("a", &edi.as_bytes()[..1000])]));
    let mut altered = small.clone();
    altered[small.len() - 6] ^= 1;
    for (bytes, names) in [
        (small[..50].to_vec(), "the gzip archive cannot be read"),
        (altered, "the gzip archive cannot be read"),
        (archive[..archive.len() - 30].to_vec(), "the zip archive cannot be read"),
        (gzip(&archive[..100]), "the zip archive cannot be read"),
        (gzip(gzip(&small)), "nesting limit of 2"),
        (gzip(&edi), "file_size limit of 2000 bytes"),
        (zip(&[("a", &small), ("b", &small), ("c", &small)]), "file_size limit of 2000 bytes"),
    ] {
        let error = decoded(&bytes, &limits).unwrap_err();
        assert!(error.contains(names), "{error}");
    }
    assert!(decoded(&gzip(&small), &limits).is_ok());
}

#[test]
fn a_bomb_is_refused_long_before_the_size_limit() {
    let bomb = gzip(vec![b'A'; 1 << 20]).repeat(5000);
    assert!(matches!(decode(&bomb[..], &mut io::sink(), &Limits::default()), Err(ReadError::Bomb(_))));
}

#[test]
fn a_failing_disk_is_not_reported_as_a_damaged_file() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::ErrorKind::UnexpectedEof.into())
        }
    }
    let edi = interchange(&[LEAST; 2000]);
    let packed = gzip(&edi);
    let limits = Limits::default();
    assert!(matches!(decode(packed[..SNIFF + 9].chain(Failing), &mut io::sink(), &limits), Err(ReadError::Io(_))));
    assert!(matches!(decode(&packed[..], &mut &mut [0; 10][..], &limits), Err(ReadError::Io(_))));
    let reading = Reading::with(edi.as_bytes()[..5000].chain(Failing), &Options::default());
    assert!(reading.refusal.is_some() && reading.outcomes.is_empty());
}
