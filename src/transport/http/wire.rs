//! The stream between a socket and hyper. It does three things that hyper does not:
//!
//! - It unfolds request headers. AS2 software built on mail libraries folds `Content-Type`, and hyper answers 400.
//! - It fails a read or write that does not move, or only trickles, for the idle time.
//! - It lingers after an early refusal, so that a client still uploading reads the answer and not a reset.
//!
//! Bodies are never changed. To know where the next head starts it follows `Content-Length`; after any other framing
//! it passes everything through, and the listener closes the connection after that request.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

/// The largest request line and headers. hyper answers 431 past it.
pub(super) const MAX_HEAD: usize = 64 * 1024;
const LINGER: Duration = Duration::from_secs(2);
/// What must move in each idle time. Otherwise a byte now and then would hold a connection forever.
const PROGRESS: usize = 4096;
const SCRATCH: usize = 8 * 1024;

pub(super) struct Wire<S> {
    stream: S,
    at: Position,
    /// Read from the stream and not yet looked at.
    held: BytesMut,
    /// An unfolded head that hyper has yet to take.
    head: BytesMut,
    idle: Duration,
    read_stall: Stall,
    write_stall: Stall,
    linger: Timer,
    is_shut: bool,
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

#[derive(Default)]
struct Timer(Option<Pin<Box<Sleep>>>);

impl Timer {
    fn poll(&mut self, cx: &mut Context<'_>, limit: Duration) -> Poll<()> {
        self.0.get_or_insert_with(|| Box::pin(sleep(limit))).as_mut().poll(cx)
    }
}

/// Runs from the first wait since the last progress.
#[derive(Default)]
struct Stall {
    timer: Timer,
    moved: usize,
}

impl Stall {
    /// Passes on `poll`, which counts the bytes that moved, or an error once there was no progress for `limit`.
    fn watch(
        &mut self,
        cx: &mut Context<'_>,
        limit: Duration,
        poll: Poll<io::Result<usize>>,
    ) -> Poll<io::Result<usize>> {
        if let Poll::Ready(moved) = poll {
            self.moved += moved.as_ref().map_or(0, |count| *count);
            if self.moved >= PROGRESS {
                *self = Self::default();
            }
            return Poll::Ready(moved);
        }
        ready!(self.timer.poll(cx, limit));
        let cause = format!("less than {PROGRESS} bytes moved in idle_timeout ({} s)", limit.as_secs_f32());
        Poll::Ready(Err(io::Error::new(io::ErrorKind::TimedOut, cause)))
    }
}

impl<S: AsyncRead + Unpin> Wire<S> {
    pub(super) fn new(stream: S, idle: Duration) -> Self {
        Self {
            stream,
            at: Position::Head(0),
            held: BytesMut::new(),
            head: BytesMut::new(),
            idle,
            read_stall: Stall::default(),
            write_stall: Stall::default(),
            linger: Timer::default(),
            is_shut: false,
        }
    }

    /// Reads until a head is whole, or until it is plain that none will be. hyper times this wait.
    fn poll_head(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while let Position::Head(searched) = self.at {
            // Some clients end a body with a line break that its length does not count.
            self.held.advance(self.held.iter().take_while(|byte| matches!(byte, b'\r' | b'\n')).count());
            if let Some(end) = end_of_head(&self.held, searched) {
                self.head = unfold(&self.held.split_to(end));
                self.at = after(&self.head);
                (self.read_stall, self.write_stall) = Default::default();
                break;
            }
            // What does not start like a method, such as a TLS hello, is left to hyper to refuse at once.
            if self.held.len() > MAX_HEAD || self.held.first().is_some_and(|byte| !byte.is_ascii_alphabetic()) {
                self.at = Position::Unknown;
                break;
            }
            self.at = Position::Head(self.held.len().saturating_sub(2));
            let mut scratch = [0; SCRATCH];
            let mut read = ReadBuf::new(&mut scratch);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut read))?;
            if read.filled().is_empty() {
                self.at = Position::Unknown;
            }
            self.held.extend_from_slice(read.filled());
        }
        Poll::Ready(Ok(()))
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

fn hand_over(from: &mut BytesMut, to: &mut ReadBuf<'_>, at_most: usize) -> usize {
    let count = from.len().min(to.remaining()).min(at_most);
    to.put_slice(&from[..count]);
    from.advance(count);
    count
}

impl<S: AsyncRead + Unpin> AsyncRead for Wire<S> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if this.head.is_empty() {
            ready!(this.poll_head(cx))?;
        }
        if !this.head.is_empty() {
            hand_over(&mut this.head, buf, usize::MAX);
            return Poll::Ready(Ok(()));
        }
        let at_most = match this.at {
            Position::Body(left) => usize::try_from(left).unwrap_or(usize::MAX),
            Position::Head(_) | Position::Unknown => usize::MAX,
        };
        let count = if this.held.is_empty() {
            let start = buf.filled().len();
            let poll = Pin::new(&mut this.stream).poll_read(cx, buf).map_ok(|()| buf.filled().len() - start);
            let count = at_most.min(ready!(this.read_stall.watch(cx, this.idle, poll))?);
            this.held.extend_from_slice(&buf.filled()[start + count..]);
            buf.set_filled(start + count);
            count
        } else {
            hand_over(&mut this.held, buf, at_most)
        };
        if let Position::Body(left) = this.at {
            this.at = body_of(left - count as u64);
        }
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> AsyncWrite for Wire<S> {
    fn poll_write(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &[u8]) -> Poll<io::Result<usize>> {
        let this = self.get_mut();
        let poll = Pin::new(&mut this.stream).poll_write(cx, buf);
        this.write_stall.watch(cx, this.idle, poll)
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.get_mut().stream).poll_flush(cx)
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if !this.is_shut {
            let poll = Pin::new(&mut this.stream).poll_shutdown(cx).map_ok(|()| 0);
            ready!(this.write_stall.watch(cx, this.idle, poll))?;
            this.is_shut = true;
        }
        let mut scratch = [0; SCRATCH];
        while !matches!(this.at, Position::Head(_)) && this.linger.poll(cx, LINGER).is_pending() {
            let mut read = ReadBuf::new(&mut scratch);
            if ready!(Pin::new(&mut this.stream).poll_read(cx, &mut read)).is_err() || read.filled().is_empty() {
                break;
            }
        }
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    /// What hyper sees when `sent` arrives in pieces of `piece` bytes.
    async fn seen(sent: &'static str, piece: usize) -> String {
        let (mut near, far) = tokio::io::duplex(piece);
        tokio::spawn(async move { near.write_all(sent.as_bytes()).await });
        let mut text = String::new();
        Wire::new(far, Duration::from_secs(60)).read_to_string(&mut text).await.unwrap();
        text
    }

    #[tokio::test]
    async fn every_head_is_unfolded_and_no_body() {
        let sent = "POST / HTTP/1.1\r\nA: b;\r\n\t c\r\nContent-Length:\r\n 9\r\n\r\nx\r\n y\r\n\r\n\r\n\
                    GET / HTTP/1.1\nD: e\n f\n\n\
                    POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nG: h\r\nI: j\r\n k\r\n\r\n";
        let wanted = "POST / HTTP/1.1\r\nA: b; c\r\nContent-Length: 9\r\n\r\nx\r\n y\r\n\r\n\
                      GET / HTTP/1.1\nD: e f\n\n\
                      POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\nG: h\r\nI: j\r\n k\r\n\r\n";
        for piece in 1..=sent.len() {
            assert_eq!(seen(sent, piece).await, wanted, "in pieces of {piece}");
        }
    }

    #[tokio::test]
    async fn a_head_cut_short_is_passed_on() {
        assert_eq!(seen("POST / HTTP/1.1\r\nA: b", 5).await, "POST / HTTP/1.1\r\nA: b");
    }

    #[tokio::test]
    async fn a_stalled_body_fails_by_the_name_of_the_limit() {
        let (mut near, far) = tokio::io::duplex(256);
        near.write_all(b"POST / HTTP/1.1\r\nContent-Length: 9\r\n\r\nx").await.unwrap();
        let error = Wire::new(far, Duration::from_millis(10)).read_to_end(&mut Vec::new()).await.unwrap_err();
        assert!(error.to_string().contains("idle_timeout"), "{error}");
    }
}
