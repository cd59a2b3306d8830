//! Detects a text's encoding from its bytes, and turns it into UTF-8. No input fails: what is not a character
//! becomes one.

use std::borrow::Cow;
use std::io::{self, BufRead, Write};

use encoding_rs::{UTF_16BE, UTF_16LE, WINDOWS_1252};

/// UTF-8 if the bytes are that, else Windows-1252. A byte-order mark is dropped.
pub fn text(bytes: &[u8]) -> Cow<'_, str> {
    let bytes = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(bytes);
    let utf8 = str::from_utf8(bytes).ok().filter(|text| !is_utf8_by_chance(text));
    utf8.map_or_else(|| WINDOWS_1252.decode_without_bom_handling(bytes).0, Cow::Borrowed)
}

/// The bytes as a string, if [`text`] would take them for UTF-8. Otherwise they come back.
pub fn into_utf8(bytes: Vec<u8>) -> Result<String, Vec<u8>> {
    let text = String::from_utf8(bytes).map_err(|error| error.into_bytes())?;
    if is_utf8_by_chance(&text) { Err(text.into_bytes()) } else { Ok(text) }
}

/// In Windows-1252, an accented E before a curly quote or a dash, as in JOSÉ’S, is also the UTF-8 of a phonetic sign.
fn is_utf8_by_chance(text: &str) -> bool {
    let first_wide = &text.as_bytes()[encoding_rs::Encoding::ascii_valid_up_to(text.as_bytes())..];
    matches!(first_wide, [0xc8..=0xcb, 0x91..=0x97 | 0xa0, ..])
}

/// The encodings in which ASCII does not stand for itself.
#[derive(Clone, Copy)]
pub(super) enum Encoding {
    Utf16(&'static encoding_rs::Encoding),
    Ebcdic,
}

impl Encoding {
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0xff, 0xfe, ..] => return Some(Self::Utf16(UTF_16LE)),
            [0xfe, 0xff, ..] => return Some(Self::Utf16(UTF_16BE)),
            _ if memchr::memmem::find(head, b"ISA").is_some() => return None,
            _ => {}
        }
        // Without a mark, UTF-16 shows in the zero beside each Latin letter. Padding is all zeros and says nothing.
        let pairs = || head.as_chunks::<2>().0.iter().filter(|&&pair| pair != [0, 0]);
        let mostly_zero = |side: usize| pairs().filter(|pair| pair[side] == 0).count() * 4 > pairs().count() * 3;
        if mostly_zero(1) {
            return Some(Self::Utf16(UTF_16LE));
        } else if mostly_zero(0) {
            return Some(Self::Utf16(UTF_16BE));
        }
        let as_ebcdic = || head.iter().map(|&byte| CP037[usize::from(byte)]);
        let letters = as_ebcdic().filter(u8::is_ascii_alphanumeric).count();
        let foreign = as_ebcdic().filter(|byte| !byte.is_ascii()).count();
        let ascii_letters = head.iter().filter(|byte| byte.is_ascii_alphanumeric()).count();
        (letters > ascii_letters && letters > 2 * foreign).then_some(Self::Ebcdic)
    }
}

/// Copies `input` to `out`, as UTF-8 if it has an `encoding`.
pub(super) fn transcode(encoding: Option<Encoding>, input: &mut impl BufRead, out: &mut dyn Write) -> io::Result<()> {
    let mut utf16 = match encoding {
        Some(Encoding::Utf16(order)) => Some(order.new_decoder_with_bom_removal()),
        _ => None,
    };
    let mut text = String::new();
    loop {
        let bytes = match input.fill_buf() {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            result => result?,
        };
        let len = bytes.len();
        if len == 0 {
            return Ok(());
        }
        text.clear();
        if let Some(decoder) = &mut utf16 {
            // With this much room the decoder takes all of its input.
            text.reserve(decoder.max_utf8_buffer_length(len).unwrap_or(len));
            let (_, taken, _) = decoder.decode_to_string(bytes, &mut text, false);
            debug_assert_eq!(taken, len);
        } else if encoding.is_some() {
            text.extend(bytes.iter().map(|&byte| char::from(CP037[usize::from(byte)])));
        }
        out.write_all(if encoding.is_some() { text.as_bytes() } else { bytes })?;
        input.consume(len);
    }
}

/// Code page 37 as Latin-1, but with its "new line" (0x15) as a line feed.
#[rustfmt::skip]
pub(super) const CP037: [u8; 256] = [
    0x00, 0x01, 0x02, 0x03, 0x9c, 0x09, 0x86, 0x7f, 0x97, 0x8d, 0x8e, 0x0b, 0x0c, 0x0d, 0x0e, 0x0f,
    0x10, 0x11, 0x12, 0x13, 0x9d, 0x0a, 0x08, 0x87, 0x18, 0x19, 0x92, 0x8f, 0x1c, 0x1d, 0x1e, 0x1f,
    0x80, 0x81, 0x82, 0x83, 0x84, 0x0a, 0x17, 0x1b, 0x88, 0x89, 0x8a, 0x8b, 0x8c, 0x05, 0x06, 0x07,
    0x90, 0x91, 0x16, 0x93, 0x94, 0x95, 0x96, 0x04, 0x98, 0x99, 0x9a, 0x9b, 0x14, 0x15, 0x9e, 0x1a,
    0x20, 0xa0, 0xe2, 0xe4, 0xe0, 0xe1, 0xe3, 0xe5, 0xe7, 0xf1, 0xa2, 0x2e, 0x3c, 0x28, 0x2b, 0x7c,
    0x26, 0xe9, 0xea, 0xeb, 0xe8, 0xed, 0xee, 0xef, 0xec, 0xdf, 0x21, 0x24, 0x2a, 0x29, 0x3b, 0xac,
    0x2d, 0x2f, 0xc2, 0xc4, 0xc0, 0xc1, 0xc3, 0xc5, 0xc7, 0xd1, 0xa6, 0x2c, 0x25, 0x5f, 0x3e, 0x3f,
    0xf8, 0xc9, 0xca, 0xcb, 0xc8, 0xcd, 0xce, 0xcf, 0xcc, 0x60, 0x3a, 0x23, 0x40, 0x27, 0x3d, 0x22,
    0xd8, 0x61, 0x62, 0x63, 0x64, 0x65, 0x66, 0x67, 0x68, 0x69, 0xab, 0xbb, 0xf0, 0xfd, 0xfe, 0xb1,
    0xb0, 0x6a, 0x6b, 0x6c, 0x6d, 0x6e, 0x6f, 0x70, 0x71, 0x72, 0xaa, 0xba, 0xe6, 0xb8, 0xc6, 0xa4,
    0xb5, 0x7e, 0x73, 0x74, 0x75, 0x76, 0x77, 0x78, 0x79, 0x7a, 0xa1, 0xbf, 0xd0, 0xdd, 0xde, 0xae,
    0x5e, 0xa3, 0xa5, 0xb7, 0xa9, 0xa7, 0xb6, 0xbc, 0xbd, 0xbe, 0x5b, 0x5d, 0xaf, 0xa8, 0xb4, 0xd7,
    0x7b, 0x41, 0x42, 0x43, 0x44, 0x45, 0x46, 0x47, 0x48, 0x49, 0xad, 0xf4, 0xf6, 0xf2, 0xf3, 0xf5,
    0x7d, 0x4a, 0x4b, 0x4c, 0x4d, 0x4e, 0x4f, 0x50, 0x51, 0x52, 0xb9, 0xfb, 0xfc, 0xf9, 0xfa, 0xff,
    0x5c, 0xf7, 0x53, 0x54, 0x55, 0x56, 0x57, 0x58, 0x59, 0x5a, 0xb2, 0xd4, 0xd6, 0xd2, 0xd3, 0xd5,
    0x30, 0x31, 0x32, 0x33, 0x34, 0x35, 0x36, 0x37, 0x38, 0x39, 0xb3, 0xdb, 0xdc, 0xd9, 0xda, 0x9f,
];
