//! The HTTP side of a message or an MDN: its AS2 headers, and the form in which it is archived, which is
//! its headers, a blank line and its body. That is a MIME entity, so `openssl cms` can read it too.

use std::io::{self, Read, Seek};

use jiff::Timestamp;

use crate::mime::{self, Headers, Window};

/// Reads the headers of an archived message or MDN, and leaves it at the start of its body.
pub fn read_head(message: &mut (impl Read + Seek)) -> io::Result<Headers> {
    skip_head(message).map(|block| Headers::parse(&block))
}

/// The same, with the headers as they are.
pub fn skip_head(message: &mut (impl Read + Seek)) -> io::Result<Vec<u8>> {
    let block = Headers::read_block(&mut Window::new(&mut *message))?;
    message.seek(io::SeekFrom::Start(block.len() as u64)).map(|_| block)
}

/// The AS2 ids of a sender and a receiver, unquoted.
#[derive(Clone, Copy)]
pub struct Parties<'a> {
    pub from: &'a str,
    pub to: &'a str,
}

impl Parties<'_> {
    /// The headers that every message and MDN has.
    pub fn headers(self, message_id: &str, subject: &str, now: Timestamp) -> Headers {
        Headers::new()
            .with("AS2-Version", "1.2")
            .with("EDIINT-Features", "multiple-attachments")
            .with("AS2-From", header_id(self.from))
            .with("AS2-To", header_id(self.to))
            .with("Message-ID", message_id)
            .with("Subject", subject)
            .with("Date", now.strftime("%a, %d %b %Y %H:%M:%S GMT").to_string())
            .with("MIME-Version", "1.0")
    }
}

/// An AS2 id as a header has it: quoted if it holds a space, a quote or a backslash (RFC 4130, 6.2).
pub(crate) fn header_id(id: &str) -> String {
    if id.contains([' ', '"', '\\']) { mime::quoted(id) } else { id.to_owned() }
}

/// It cannot be guessed, so that nobody who has not seen a message can answer it.
pub fn new_message_id() -> io::Result<String> {
    let mut random = [0; 16];
    openssl::rand::rand_bytes(&mut random)?;
    Ok(format!("<{}@meterpost>", hex::encode(random)))
}

pub fn bare_id(message_id: &str) -> &str {
    message_id.trim_matches(['<', '>', ' '])
}

/// A partner's text, short enough for a log line or a stored row.
pub fn clipped(text: &str) -> String {
    text[..text.floor_char_boundary(200)].to_owned()
}
