//! Multipart bodies, split and joined by bytes. A part is exactly what lies between two delimiters: the one line end
//! before a delimiter belongs to the delimiter, and every other byte belongs to the part. Between two delimiters
//! whose lines end in a bare LF, that line end is a bare LF too, so a CR before it is the part's.

use std::io::{self, BufRead, Read, Write};

use memchr::memmem::Finder;

use super::{Headers, Malformed, Parameterized, Window};

/// The standard allows 70 characters; some peers use more.
const MAX_BOUNDARY: usize = 256;
/// The blanks that may follow a boundary on its line.
const MAX_PADDING: usize = 64;
/// Comfortably more than a whole delimiter line, so that every scan makes progress.
const LOOKAHEAD: usize = 1024;

/// Call [`Self::next_part`], then read the part, headers and all, from the reader itself.
pub struct MultipartReader<R> {
    source: Window<R>,
    /// A line feed, two hyphens and the boundary.
    needle: Finder<'static>,
    /// How many bytes at the front of `source` are known to be of this part.
    ready: usize,
    /// The delimiter that follows those bytes, once it has been seen.
    delimiter: Option<Delimiter>,
    /// Nothing of this part has been scanned, so a delimiter needs no line end before it.
    at_start: bool,
    /// The delimiter before this part ended in a bare LF.
    after_bare_lf: bool,
}

#[derive(Clone, Copy)]
struct Delimiter {
    len: usize,
    closes: bool,
    ends_in_crlf: bool,
}

impl<R: Read> MultipartReader<R> {
    pub fn new(content_type: &Parameterized, body: R) -> io::Result<Self> {
        let boundary = content_type.get("boundary").map(str::to_owned).or_else(|| content_type.text("boundary"));
        let boundary = boundary.filter(|boundary| (1..=MAX_BOUNDARY).contains(&boundary.len()));
        let needle = Finder::new(&format!("\n--{}", boundary.ok_or(Malformed::NoBoundary)?)).into_owned();
        Ok(Self { source: Window::new(body), needle, ready: 0, delimiter: None, at_start: true, after_bare_lf: false })
    }

    /// Skips what is left of the preamble or the current part. False after the last part.
    pub fn next_part(&mut self) -> io::Result<bool> {
        loop {
            self.consume(self.ready);
            match self.delimiter {
                None => self.scan()?,
                Some(delimiter @ Delimiter { len, closes, ends_in_crlf }) => {
                    self.source.consume(len);
                    self.delimiter = closes.then_some(Delimiter { len: 0, ..delimiter });
                    (self.at_start, self.after_bare_lf) = (true, !ends_in_crlf);
                    return Ok(!closes);
                }
            }
        }
    }

    /// What follows the closing delimiter, once [`Self::next_part`] has said false.
    pub fn into_epilogue(self) -> Window<R> {
        self.source
    }

    fn scan(&mut self) -> io::Result<()> {
        let ahead = self.source.peek(LOOKAHEAD)?;
        let ended = ahead.len() < LOOKAHEAD;
        let needle = self.needle.needle();
        let at_start = std::mem::take(&mut self.at_start) && ahead.starts_with(&needle[1..]);
        let candidates = self.needle.find_iter(ahead).map(|at| (at, at + needle.len()));
        for (line_feed, after) in at_start.then_some((0, needle.len() - 1)).into_iter().chain(candidates) {
            let start = line_feed - usize::from(ahead[..line_feed].ends_with(b"\r"));
            if !ended && ahead.len() - after < MAX_PADDING + 4 {
                self.ready = start;
                return Ok(());
            }
            if let Some(rest) = rest_of_delimiter(&ahead[after..]) {
                let start = if self.after_bare_lf && !rest.ends_in_crlf { line_feed } else { start };
                (self.ready, self.delimiter) = (start, Some(Delimiter { len: after - start + rest.len, ..rest }));
                return Ok(());
            }
        }
        if ended {
            return Err(Malformed::CutShort.into());
        }
        self.ready = ahead.len() - needle.len();
        Ok(())
    }
}

/// What follows a boundary, if that makes its line a delimiter and not data that happens to start the same.
fn rest_of_delimiter(rest: &[u8]) -> Option<Delimiter> {
    let closes = rest.starts_with(b"--");
    let mut len = if closes { 2 } else { 0 };
    len += rest[len..].iter().take(MAX_PADDING).take_while(|byte| matches!(byte, b' ' | b'\t')).count();
    match rest[len..] {
        [b'\r', b'\n', ..] => Some(Delimiter { len: len + 2, closes, ends_in_crlf: true }),
        [b'\n', ..] => Some(Delimiter { len: len + 1, closes, ends_in_crlf: false }),
        [] | [b'\r'] if closes => Some(Delimiter { len, closes, ends_in_crlf: len < rest.len() }),
        _ => None,
    }
}

impl<R: Read> BufRead for MultipartReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.ready == 0 && self.delimiter.is_none() {
            self.scan()?;
        }
        Ok(&self.source.peek(self.ready)?[..self.ready])
    }

    fn consume(&mut self, count: usize) {
        let count = count.min(self.ready);
        self.source.consume(count);
        self.ready -= count;
    }
}

impl<R: Read> Read for MultipartReader<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.fill_buf()?.read(out)?;
        self.consume(count);
        Ok(count)
    }
}

/// Writes the delimiters of one multipart body. The caller writes each part's bytes between them.
pub struct MultipartWriter {
    boundary: String,
    started: bool,
}

impl MultipartWriter {
    /// The boundary is random, so no content can hold it.
    pub fn new() -> io::Result<Self> {
        let mut random = [0; 16];
        openssl::rand::rand_bytes(&mut random)?;
        Ok(Self { boundary: format!("meterpost-{}", hex::encode(random)), started: false })
    }

    /// `kind`, such as `multipart/signed; micalg=sha-256`, with the boundary added.
    pub fn content_type(&self, kind: &str) -> String {
        format!("{kind}; boundary=\"{}\"", self.boundary)
    }

    /// Starts a part whose headers the caller writes too, as it must when they are signed.
    pub fn delimit(&mut self, out: &mut dyn Write) -> io::Result<()> {
        let line_end = if std::mem::replace(&mut self.started, true) { "\r\n" } else { "" };
        write!(out, "{line_end}--{}\r\n", self.boundary)
    }

    /// Starts a part with these headers and the first of its body. More of the body may be written after.
    pub fn part(&mut self, out: &mut dyn Write, headers: &Headers, body: &[u8]) -> io::Result<()> {
        self.delimit(out)?;
        out.write_all(&headers.to_bytes())?;
        out.write_all(body)
    }

    pub fn finish(self, out: &mut dyn Write) -> io::Result<()> {
        write!(out, "\r\n--{}--\r\n", self.boundary)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::mime::Trickle;

    fn parts(body: &[u8], step: usize) -> io::Result<Vec<Vec<u8>>> {
        let mut reader = MultipartReader::new(&Parameterized::parse("multipart/x; boundary=b"), Trickle(body, step))?;
        let mut parts = Vec::new();
        while reader.next_part()? {
            let mut part = Vec::new();
            reader.read_to_end(&mut part)?;
            parts.push(part);
        }
        Ok(parts)
    }

    #[test]
    fn preamble_padding_line_feeds_and_epilogue_are_not_content() {
        let body = b"preamble\n--b \t\none\n\n--b\r\n--b\r\ntwo\r\n--bb\r\n--b--\r\nepilogue";
        assert_eq!(parts(body, 1).unwrap(), [&b"one\n"[..], b"", b"two\r\n--bb"]);
    }

    #[test]
    fn a_part_between_bare_line_feeds_keeps_its_last_cr() {
        assert_eq!(parts(b"--b\none\r\n--b\ntwo\r\n--b--\r\n", 1).unwrap(), [&b"one\r"[..], b"two"]);
    }

    #[test]
    fn a_body_without_its_closing_delimiter_is_cut_short() {
        for body in ["", "--b\r\none", "--b\r\none\r\n--b", "--b\r\none\r\n--b\r\n"] {
            assert_eq!(Malformed::of(&parts(body.as_bytes(), 9).unwrap_err()), Some(Malformed::CutShort));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn parts_come_back_byte_for_byte(
            given in prop::collection::vec("(\r|\n|-x|\r\n--bx|\n--b-x|x{40}){0,200}", 1..4),
            step in 1..3000_usize,
        ) {
            let body: String = given.iter().map(|part| format!("--b\r\n{part}\r\n")).chain(["--b--".into()]).collect();
            let given: Vec<_> = given.into_iter().map(String::into_bytes).collect();
            prop_assert_eq!(parts(body.as_bytes(), step).unwrap(), given);
        }
    }
}
