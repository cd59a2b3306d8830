//! Unfolds the headers of the requests on one HTTP/1 connection. AS2 software built on mail libraries folds
//! `Content-Type`, and hyper answers 400.
//!
//! Bodies are never changed. To know where the next head starts it follows `Content-Length`; after any other framing
//! it passes everything through, and the listener closes the connection after that request.

use bytes::{Buf, BytesMut};

/// The largest request line and headers. hyper answers 431 past it.
pub const MAX_HEAD: usize = 64 * 1024;

/// For each read: while it `needs_head`, add bytes until `find_head` is content. Then `take` what it holds, or else
/// read from the stream and `pass` that. What comes out does not depend on how the bytes arrived.
pub struct Unfolder {
    at: Position,
    /// Read from the stream and not yet looked at.
    held: BytesMut,
    /// An unfolded head that has yet to be taken.
    head: BytesMut,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Position {
    /// In a head, of which this many bytes are known to hold no blank line.
    Head(usize),
    /// In a body, with this many bytes left.
    Body(u64),
    /// Past a request whose end is not followed here.
    Unknown,
}

impl Default for Unfolder {
    fn default() -> Self {
        Self { at: Position::Head(0), held: BytesMut::new(), head: BytesMut::new() }
    }
}

impl Unfolder {
    pub fn needs_head(&self) -> bool {
        self.head.is_empty() && !self.is_in_body()
    }

    /// Whether the client may still be sending a request.
    pub fn is_in_body(&self) -> bool {
        !matches!(self.at, Position::Head(_))
    }

    /// True once the head is whole, or it is plain that none will be.
    pub fn find_head(&mut self) -> bool {
        let Position::Head(searched) = self.at else { return true };
        // Some clients end a body with a line break that its length does not count.
        self.held.advance(self.held.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count());
        // What does not start like a method, such as a TLS hello, is left to hyper to refuse at once.
        if self.held.first().is_some_and(|byte| !byte.is_ascii_alphabetic()) {
            self.at = Position::Unknown;
        } else if let Some(end) = end_of_head(&self.held[..self.held.len().min(MAX_HEAD)], searched) {
            self.head = unfold(&self.held.split_to(end));
            self.at = after(&self.head);
        } else if self.held.len() > MAX_HEAD {
            self.at = Position::Unknown;
        } else {
            self.at = Position::Head(self.held.len().saturating_sub(2));
            return false;
        }
        true
    }

    /// No bytes mean the end of the stream.
    pub fn add_to_head(&mut self, read: &[u8]) {
        if read.is_empty() {
            self.at = Position::Unknown;
        }
        self.held.extend_from_slice(read);
    }

    /// Up to `room` of the bytes that come next, if any are held.
    pub fn take(&mut self, room: usize) -> Option<BytesMut> {
        if !self.head.is_empty() {
            return Some(self.head.split_to(room.min(self.head.len())));
        }
        (!self.held.is_empty()).then(|| {
            let count = self.count_off(room.min(self.held.len()));
            self.held.split_to(count)
        })
    }

    /// How many of these bytes go on as they are, so that a body is not copied. The rest is held.
    pub fn pass(&mut self, read: &[u8]) -> usize {
        let count = self.count_off(read.len());
        self.held.extend_from_slice(&read[count..]);
        count
    }

    /// Moves on by so many bytes, but not past the end of a body.
    fn count_off(&mut self, count: usize) -> usize {
        let Position::Body(left) = self.at else { return count };
        let count = left.min(count as u64);
        self.at = body_of(left - count);
        count as usize
    }
}

fn end_of_head(bytes: &[u8], from: usize) -> Option<usize> {
    memchr::memchr_iter(b'\n', bytes.get(from..)?).map(|at| from + at + 1).find_map(|next| match bytes[next..] {
        [b'\n', ..] => Some(next + 1),
        [b'\r', b'\n', ..] => Some(next + 2),
        _ => None,
    })
}

/// Replaces each fold by one space, as RFC 9112 section 5.2 allows.
fn unfold(head: &[u8]) -> BytesMut {
    let mut unfolded = BytesMut::with_capacity(head.len());
    for (index, line) in head.split_inclusive(|&byte| byte == b'\n').enumerate() {
        let indent = line.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
        if indent > 0 && index > 1 {
            unfolded.truncate(unfolded.trim_ascii_end().len());
            unfolded.extend_from_slice(b" ");
            unfolded.extend_from_slice(&line[indent..]);
        } else {
            unfolded.extend_from_slice(line);
        }
    }
    unfolded
}

/// What follows this head.
fn after(head: &[u8]) -> Position {
    let mut length = None;
    for line in head.split(|&byte| byte == b'\n').skip(1) {
        let Some(colon) = memchr::memchr(b':', line) else { continue };
        let (name, value) = (&line[..colon], line[colon + 1..].trim_ascii());
        if name.eq_ignore_ascii_case(b"transfer-encoding") {
            return Position::Unknown;
        }
        if name.eq_ignore_ascii_case(b"content-length") {
            match str::from_utf8(value).ok().and_then(|text| text.parse::<u64>().ok()) {
                Some(stated) if *length.get_or_insert(stated) == stated => {}
                _ => return Position::Unknown,
            }
        }
    }
    body_of(length.unwrap_or(0))
}

fn body_of(left: u64) -> Position {
    if left == 0 { Position::Head(0) } else { Position::Body(left) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_not_a_head_is_left_alone_even_if_it_arrives_whole() {
        let too_long = format!("GET / HTTP/1.1\r\nA: b\r\n{}c\r\n\r\n", " ".repeat(MAX_HEAD));
        for sent in ["1 / HTTP/1.1\r\nA: b\r\n c\r\n\r\n", &too_long] {
            let mut requests = Unfolder::default();
            requests.add_to_head(sent.as_bytes());
            assert!(requests.find_head());
            assert!(requests.take(usize::MAX).unwrap() == sent);
        }
    }
}
