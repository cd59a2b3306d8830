//! Finds the PEM blocks in a file as a person saved it: in any encoding, indented, quoted in a mail, or on one line.

use base64::prelude::{BASE64_STANDARD, Engine};
use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The file's text, with each line trimmed and ended by LF.
pub fn text_of(file: &[u8]) -> String {
    let unmarked = match file {
        [1..=255, 0, 1..=255, 0, ..] => UTF_16LE,
        [0, 1..=255, 0, 1..=255, ..] => UTF_16BE,
        _ if str::from_utf8(file).is_ok() => UTF_8,
        _ => WINDOWS_1252,
    };
    let text = unmarked.decode(file).0.replace("\r\n", "\n");
    let is_margin = |c: char| c.is_whitespace() || matches!(c, '>' | '\u{feff}' | '\u{1a}' | '\0');
    text.split_terminator(['\r', '\n']).flat_map(|line| [line.trim_matches(is_margin), "\n"]).collect()
}

pub(super) struct Block {
    /// Such as `CERTIFICATE`.
    pub label: String,
    /// Only a key that is encrypted in OpenSSL's old way has any.
    headers: String,
    base64: String,
}

impl Block {
    pub fn all_in(file: &[u8]) -> Vec<Self> {
        let block = |rest: &str| {
            let (label, rest) = rest.split_once("-----")?;
            // A block that was cut short is kept, so that it fails to parse and is not overlooked.
            let body = rest.split_once("-----END").map_or(rest, |(body, _)| body);
            let (headers, lines): (Vec<_>, Vec<_>) = body.lines().partition(|line| line.contains(':'));
            let headers = headers.iter().flat_map(|line| [line, "\n"]).collect();
            let base64 = lines.concat().chars().filter(char::is_ascii_graphic).collect();
            Some(Self { label: label.to_owned(), headers, base64 })
        };
        text_of(file).split("-----BEGIN ").skip(1).filter_map(block).collect()
    }

    pub fn der(&self) -> Option<Vec<u8>> {
        BASE64_STANDARD.decode(&self.base64).ok()
    }

    /// As OpenSSL wants it.
    pub fn pem(&self) -> Vec<u8> {
        let Self { label, headers, base64 } = self;
        let gap = if headers.is_empty() { "" } else { "\n" };
        let lines = base64.as_bytes().chunks(64).collect::<Vec<_>>().join(&b'\n');
        let (begin, end) = (format!("-----BEGIN {label}-----\n{headers}{gap}"), format!("\n-----END {label}-----\n"));
        [begin.as_bytes(), &lines, end.as_bytes()].concat()
    }
}

/// What a file without PEM blocks holds: itself, unless it is all base64.
pub(super) fn binary_of(file: &[u8]) -> Vec<u8> {
    BASE64_STANDARD.decode(text_of(file).split_whitespace().collect::<String>()).unwrap_or_else(|_| file.to_vec())
}
