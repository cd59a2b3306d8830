//! The bytes of an HTTP connection, on their way to hyper.

use memchr::memmem;
use protocols::http::{MAX_HEAD, Unfolder};

/// Stands for so many spaces that a head ends near its limit.
const PADDING: &[u8] = b"\xff\xff";

/// hyper sees the same in any chunks. Only white space changes, and none in what hyper's own parser takes for a body.
pub fn http(input: &[u8]) {
    let (sent, piece) = match memmem::find(input, PADDING) {
        Some(at) => ([&input[..at], &[b' '; MAX_HEAD - 100], &input[at + PADDING.len()..]].concat(), 8192),
        None => (input.to_vec(), 1),
    };
    let seen = unfolded(&sent, usize::MAX, usize::MAX);
    assert!(seen == unfolded(&sent, piece + input.len() % 7, piece + input.len() % 61));
    if sent.len() > input.len() {
        return;
    }
    let is_ink = |byte: &&u8| !byte.is_ascii_whitespace();
    assert!(seen.iter().filter(is_ink).eq(sent.iter().filter(is_ink)));

    let (mut rest, mut unmatched) = (&seen[..], &sent[..]);
    while let Some((head, length)) = next_request(rest) {
        let body;
        (body, rest) = rest[head..].split_at(length.min(rest.len() - head));
        unmatched = &unmatched[memmem::find(unmatched, body).expect("a body was changed") + body.len()..];
    }
}

/// The stream gives up to `piece` bytes at a time, and hyper has `room` for so many.
fn unfolded(mut sent: &[u8], piece: usize, room: usize) -> Vec<u8> {
    let (mut requests, mut seen) = (Unfolder::default(), Vec::new());
    let mut read = |most: usize| sent.split_off(..most.min(sent.len())).unwrap();
    loop {
        while requests.needs_head() && !requests.find_head() {
            requests.add_to_head(read(piece));
        }
        match requests.take(room) {
            Some(held) => seen.extend_from_slice(&held),
            None => match read(piece.min(room)) {
                [] => return seen,
                bytes => seen.extend_from_slice(&bytes[..requests.pass(bytes)]),
            },
        }
    }
}

/// The lengths of the head and of the body. A chunked body is the last, and runs to the end.
fn next_request(bytes: &[u8]) -> Option<(usize, usize)> {
    let mut headers = [httparse::EMPTY_HEADER; 32];
    let mut request = httparse::Request::new(&mut headers);
    let httparse::Status::Complete(head) = request.parse(bytes).ok()? else { return None };
    let header = |name| request.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
    match (header("transfer-encoding"), header("content-length")) {
        (Some(_), _) => Some((head, usize::MAX)),
        (None, Some(length)) => Some((head, str::from_utf8(length.value).ok()?.parse().ok()?)),
        (None, None) => Some((head, 0)),
    }
}
