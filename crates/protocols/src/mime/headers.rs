//! A block of header fields. Reads CRLF or LF and folded lines; writes CRLF and never folds.

use std::io::{self, BufRead, Read};

use super::{Malformed, Parameterized, Window};

pub(super) const MAX_LEN: usize = 64 * 1024;

/// Fields in their order. A value never holds a line end, so a partner's text cannot add a field.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Headers(Vec<(String, String)>);

impl Headers {
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a field. Control characters in the value become spaces.
    pub fn with(mut self, name: &str, value: impl AsRef<str>) -> Self {
        self.0.push((name.to_owned(), one_line(value.as_ref().to_owned())));
        self
    }

    /// Reads the fields of a block that is in memory. Lines that are not fields are skipped.
    pub fn parse(block: &[u8]) -> Self {
        let mut fields: Vec<(String, String)> = Vec::new();
        for line in block.split(|&byte| byte == b'\n') {
            if let Some(colon) = field_name_len(line) {
                fields.push((text(line[..colon].trim_ascii()), text(&line[colon + 1..])));
            } else if let (Some(b' ' | b'\t'), Some((_, value))) = (line.first(), fields.last_mut()) {
                value.push(' ');
                value.push_str(&text(line));
            }
        }
        Self(fields.into_iter().map(|(name, value)| (name, one_line(value))).collect())
    }

    /// Takes the headers and their blank line off the front of an entity.
    pub fn read<R: Read>(entity: &mut Window<R>) -> io::Result<Self> {
        Ok(Self::parse(&Self::read_block(entity)?))
    }

    /// As [`Self::read`], but gives the exact bytes. An entity that does not start with headers gives none, and is
    /// left whole: some peers send bare EDI where an entity belongs.
    pub fn read_block<R: Read>(entity: &mut Window<R>) -> io::Result<Vec<u8>> {
        let mut wanted = 1024;
        loop {
            let ahead = entity.peek(wanted)?;
            let ended = ahead.len() < wanted;
            if let Some(len) = block_len(&ahead[..ahead.len().min(MAX_LEN)], ended) {
                let block = ahead[..len].to_vec();
                entity.consume(len);
                return Ok(block);
            }
            if ahead.len() >= MAX_LEN {
                return Err(Malformed::HeadersTooLong.into());
            }
            wanted = (ahead.len() * 2).min(MAX_LEN);
        }
    }

    /// The first field of this name, in any letter case.
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter().find(|(own, _)| own.eq_ignore_ascii_case(name)).map(|(_, value)| value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> {
        self.0.iter().map(|(name, value)| (name.as_str(), value.as_str()))
    }

    /// Its value is empty when the field is absent.
    pub fn content_type(&self) -> Parameterized {
        Parameterized::parse(self.get("Content-Type").unwrap_or_default())
    }

    pub fn content_disposition(&self) -> Parameterized {
        Parameterized::parse(self.get("Content-Disposition").unwrap_or_default())
    }

    /// The name that the sender gave its file. It is text to show, never a path to open.
    pub fn file_name(&self) -> Option<String> {
        let name = self.content_disposition().text("filename").or_else(|| self.content_type().text("name"))?;
        Some(one_line(name)).filter(|name| !name.is_empty())
    }

    /// The fields and the blank line after them.
    pub fn to_bytes(&self) -> Vec<u8> {
        let lines = self.iter().flat_map(|(name, value)| [name, ": ", value, "\r\n"]);
        let mut block =
            String::with_capacity(self.iter().map(|(name, value)| name.len() + value.len() + 4).sum::<usize>() + 2);
        block.extend(lines.chain(["\r\n"]));
        block.into_bytes()
    }
}

impl<N: AsRef<str>, V: AsRef<str>> FromIterator<(N, V)> for Headers {
    fn from_iter<I: IntoIterator<Item = (N, V)>>(fields: I) -> Self {
        fields.into_iter().fold(Self::new(), |headers, (name, value)| headers.with(name.as_ref(), value))
    }
}

impl Headers {
    /// From fields whose values are bytes, as HTTP's are.
    pub fn of_bytes<N: AsRef<str>, V: AsRef<[u8]>>(fields: impl IntoIterator<Item = (N, V)>) -> Self {
        Self(
            fields
                .into_iter()
                .map(|(name, value)| (name.as_ref().to_owned(), one_line(text(value.as_ref()))))
                .collect(),
        )
    }
}

fn one_line(value: String) -> String {
    if value.bytes().all(|byte| matches!(byte, b' '..=b'~')) && !value.starts_with(' ') && !value.ends_with(' ') {
        return value;
    }
    value.trim_matches(|c: char| c == ' ' || c.is_control()).replace(char::is_control, " ")
}

/// UTF-8 where it is valid, else Latin-1, which is what older peers write.
pub(super) fn text(bytes: &[u8]) -> String {
    let bytes = bytes.trim_ascii();
    str::from_utf8(bytes).map_or_else(|_| bytes.iter().copied().map(char::from).collect(), str::to_owned)
}

/// Where the colon is, if the line is a field. Names are limited to the characters that real ones use, since an X12 or
/// EDIFACT header also has a colon on its first line.
fn field_name_len(line: &[u8]) -> Option<usize> {
    let name = line.iter().position(|byte| !(byte.is_ascii_alphanumeric() || b"-_.".contains(byte)))?;
    let colon = name + line[name..].iter().position(|&byte| byte != b' ')?;
    (name > 0 && line[colon] == b':' && !matches!(&line[..name], b"ISA" | b"UNA")).then_some(colon)
}

/// The length of the header block with its blank line, 0 if there is none, or `None` if more bytes must be seen.
fn block_len(ahead: &[u8], ended: bool) -> Option<usize> {
    let mut len = 0;
    for line in ahead.split_inclusive(|&byte| byte == b'\n') {
        if matches!(line, b"\n" | b"\r\n") {
            return Some(len + line.len());
        }
        if len == 0 && field_name_len(line).is_none() {
            return Some(0);
        }
        len += line.len();
    }
    // Fields with no blank line after them are an entity without a body only if they say that they are MIME.
    ended.then(|| if Headers::parse(ahead).get("Content-Type").is_some() { len } else { 0 })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mime::Trickle;

    fn split(entity: &[u8]) -> (Headers, Vec<u8>) {
        let mut window = Window::new(Trickle(entity, 3));
        let headers = Headers::read(&mut window).unwrap();
        let mut body = Vec::new();
        window.read_to_end(&mut body).unwrap();
        (headers, body)
    }

    #[test]
    fn folded_lines_and_either_line_end_read_the_same() {
        for entity in ["content-TYPE: a/b;\r\n\tx=1\r\n\r\n\r\nbody\n", "Content-Type:a/b;\n  x=1\n\n\r\nbody\n"] {
            let (headers, body) = split(entity.as_bytes());
            assert_eq!(headers.get("Content-Type"), Some("a/b; x=1"));
            assert_eq!(body, b"\r\nbody\n");
        }
    }

    #[test]
    fn bare_edi_is_all_body() {
        for entity in ["ISA*00*P*:~\n\nGS*PT~", "ISA:00:P:>~\n\nGS:PT~", "UNA:+.? '\n\n", "note: no MIME", ""] {
            assert_eq!(split(entity.as_bytes()), (Headers::new(), entity.as_bytes().to_vec()));
        }
    }

    #[test]
    fn endless_headers_are_refused() {
        let entity = "A: b\r\n".repeat(MAX_LEN);
        let error = Headers::read(&mut Window::new(entity.as_bytes())).unwrap_err();
        assert_eq!(Malformed::of(&error), Some(Malformed::HeadersTooLong));
    }

    #[test]
    fn a_value_cannot_add_a_field() {
        assert_eq!(Headers::new().with("A", "x\r\nB: y\n").to_bytes(), b"A: x  B: y\r\n\r\n");
    }
}
