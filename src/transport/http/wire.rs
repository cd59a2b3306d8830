//! The stream between a socket and hyper. It does three things that hyper does not:
//!
//! - It unfolds request headers, with `protocols::http`.
//! - It fails a read or write that does not move, or only trickles, for the idle time.
//! - It lingers after an early refusal, so that a client still uploading reads the answer and not a reset.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use protocols::http::Unfolder;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Sleep, sleep};

const LINGER: Duration = Duration::from_secs(2);
/// What must move in each idle time. Otherwise a byte now and then would hold a connection forever.
const PROGRESS: usize = 4096;
const SCRATCH: usize = 8 * 1024;

pub(super) struct Wire<S> {
    stream: S,
    requests: Unfolder,
    idle: Duration,
    read_stall: Stall,
    write_stall: Stall,
    linger: Timer,
    is_shut: bool,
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
            requests: Unfolder::default(),
            idle,
            read_stall: Stall::default(),
            write_stall: Stall::default(),
            linger: Timer::default(),
            is_shut: false,
        }
    }

    /// Reads until a head is whole, or until it is plain that none will be. hyper times this wait.
    fn poll_head(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.requests.find_head() {
            let mut scratch = [0; SCRATCH];
            let mut read = ReadBuf::new(&mut scratch);
            ready!(Pin::new(&mut self.stream).poll_read(cx, &mut read))?;
            self.requests.add_to_head(read.filled());
        }
        (self.read_stall, self.write_stall) = Default::default();
        Poll::Ready(Ok(()))
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Wire<S> {
    fn poll_read(self: Pin<&mut Self>, cx: &mut Context<'_>, buf: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let this = self.get_mut();
        if this.requests.needs_head() {
            ready!(this.poll_head(cx))?;
        }
        if let Some(held) = this.requests.take(buf.remaining()) {
            buf.put_slice(&held);
            return Poll::Ready(Ok(()));
        }
        let start = buf.filled().len();
        let poll = Pin::new(&mut this.stream).poll_read(cx, buf).map_ok(|()| buf.filled().len() - start);
        ready!(this.read_stall.watch(cx, this.idle, poll))?;
        buf.set_filled(start + this.requests.pass(&buf.filled()[start..]));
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
        while this.requests.is_in_body() && this.linger.poll(cx, LINGER).is_pending() {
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
