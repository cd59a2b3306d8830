//! Content-Transfer-Encoding. An absent one means binary, as it does over HTTP.

use std::io::{self, BufRead, Read};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};

use super::escapes::unescaped;
use super::{Headers, Malformed, Window, uncommented};

/// How far ahead a decoder looks. No escape or run of trailing blanks that matters is longer.
const LOOKAHEAD: usize = 1024;

/// The body of an entity without its transfer encoding. A header that says base64 over bytes that plainly are not is
/// ignored: some peers copy it to the HTTP request from a message that they then send in binary.
pub fn decoded<'a, R: Read + 'a>(headers: &Headers, mut body: Window<R>) -> io::Result<Box<dyn Read + 'a>> {
    Ok(match encoding(headers).as_str() {
        "base64" if looks_like_base64(body.peek(LOOKAHEAD)?) => Box::new(from_base64(body)),
        "quoted-printable" => Box::new(Decoder::new(body, quoted_printable)),
        "" | "binary" | "8bit" | "7bit" | "8-bit" | "7-bit" | "base64" => Box::new(body),
        _ => return Err(Malformed::UnknownEncoding.into()),
    })
}

/// Whether an entity says that it travels as lines of text.
pub fn is_in_lines(headers: &Headers) -> bool {
    !matches!(encoding(headers).as_str(), "" | "binary")
}

fn encoding(headers: &Headers) -> String {
    uncommented(headers.get("Content-Transfer-Encoding").unwrap_or_default()).trim_matches('"').to_ascii_lowercase()
}

/// Whether a body starts as base64 does. X12, CMS and multipart bodies all fail within their first line.
pub fn looks_like_base64(start: &[u8]) -> bool {
    start.iter().take(64).all(|byte| byte.is_ascii_alphanumeric() || b"+/= \t\r\n".contains(byte))
}

pub fn from_base64<R: Read>(body: Window<R>) -> impl Read {
    let mut digits = Vec::new();
    Decoder::new(body, move |input: &[u8], ended, out: &mut Vec<u8>| {
        digits.extend(input.iter().filter(|byte| !byte.is_ascii_whitespace()));
        let whole = if ended { digits.len() } else { digits.len() / 4 * 4 };
        STANDARD_PAD_INDIFFERENT.decode_vec(&digits[..whole], out).map_err(|_| Malformed::Base64)?;
        digits.drain(..whole);
        Ok(input.len())
    })
}

/// Text in its canonical form: each line ends in CRLF.
pub fn with_crlf<R: Read>(text: R) -> impl Read {
    let mut last = 0;
    Decoder::new(Window::new(text), move |input: &[u8], _, out: &mut Vec<u8>| {
        for &byte in input {
            out.extend((byte == b'\n' && last != b'\r').then_some(b'\r'));
            out.push(byte);
            last = byte;
        }
        Ok(input.len())
    })
}

/// Base64 in lines of 76 characters, with CRLF between them and none after the last.
pub fn base64_lines(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len().div_ceil(57) * 78);
    for line in bytes.chunks(57) {
        text.push_str(if text.is_empty() { "" } else { "\r\n" });
        STANDARD.encode_string(line, &mut text);
    }
    text
}

fn quoted_printable(input: &[u8], ended: bool, out: &mut Vec<u8>) -> Result<usize, Malformed> {
    let end = match memchr::memrchr(b'\n', input) {
        _ if ended => input.len(),
        Some(last) => last + 1,
        // A line far over the standard's length: cut it anywhere but inside an escape.
        None => input.len() - 2 + memchr::memchr(b'=', &input[input.len() - 2..]).unwrap_or(2),
    };
    for line in input[..end].split_inclusive(|&byte| byte == b'\n') {
        let line_end = [&b"\r\n"[..], b"\n"].into_iter().find(|end| line.ends_with(end)).unwrap_or_default();
        let text = if line_end.is_empty() { line } else { line.trim_ascii_end() };
        let soft = text.strip_suffix(b"=");
        out.extend(unescaped(soft.unwrap_or(text), b'='));
        out.extend(if soft.is_some() { &[] } else { line_end });
    }
    Ok(end)
}

/// Runs `step(input, ended, out)`, which says how much of the input it used, over a stream.
struct Decoder<R, F> {
    source: Window<R>,
    step: F,
    out: Vec<u8>,
    given: usize,
    ended: bool,
}

impl<R, F> Decoder<R, F> {
    fn new(source: Window<R>, step: F) -> Self {
        Self { source, step, out: Vec::new(), given: 0, ended: false }
    }
}

impl<R: Read, F: FnMut(&[u8], bool, &mut Vec<u8>) -> Result<usize, Malformed>> Read for Decoder<R, F> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.given == self.out.len() && !self.ended {
            self.out.clear();
            self.given = 0;
            let input = self.source.peek(LOOKAHEAD)?;
            let ended = input.len() < LOOKAHEAD;
            let used = (self.step)(input, ended, &mut self.out).inspect_err(|_| self.out.clear())?;
            self.source.consume(used);
            self.ended = ended;
        }
        let count = (&self.out[self.given..]).read(out)?;
        self.given += count;
        Ok(count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mime::Trickle;

    fn decode(encoding: &str, body: &[u8]) -> io::Result<Vec<u8>> {
        let mut plain = Vec::new();
        let headers = Headers::new().with("Content-Transfer-Encoding", encoding);
        decoded(&headers, Window::new(Trickle(body, 7)))?.read_to_end(&mut plain)?;
        Ok(plain)
    }

    #[test]
    fn base64_reads_back_at_any_length() {
        for len in [0, 1, 2, 57, 767, 768, 769, 5000] {
            let bytes: Vec<u8> = (0..len).map(|n| (n * 7) as u8).collect();
            assert_eq!(decode("BASE64", base64_lines(&bytes).as_bytes()).unwrap(), bytes);
        }
    }

    #[test]
    fn a_comment_after_the_encoding_is_skipped() {
        assert_eq!(decode("base64 (of X12)", b"SVNB").unwrap(), b"ISA");
    }

    #[test]
    fn a_header_that_wrongly_says_base64_is_ignored() {
        assert_eq!(decode("base64", b"ISA*00*").unwrap(), b"ISA*00*");
    }

    #[test]
    fn damaged_base64_and_unknown_encodings_are_errors() {
        let damaged = format!("{}*AAA", "A".repeat(100));
        assert_eq!(Malformed::of(&decode("base64", damaged.as_bytes()).unwrap_err()), Some(Malformed::Base64));
        assert_eq!(Malformed::of(&decode("x-uuencode", b"").unwrap_err()), Some(Malformed::UnknownEncoding));
    }

    #[test]
    fn quoted_printable_keeps_hard_line_ends() {
        assert_eq!(decode("quoted-printable", b"a=3Db=\r\nc  \r\nd=0A\ne=zz").unwrap(), b"a=bc\r\nd\n\ne=zz");
        assert_eq!(decode("quoted-printable", "=41".repeat(2000).as_bytes()).unwrap(), [b'A'; 2000]);
    }
}
