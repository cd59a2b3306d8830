//! Whether an upload has reached its end: a client that is interrupted closes its partial file like any other.

use std::io::{self, Read, Seek, SeekFrom, Write};

use super::{SNIFF, decode, needs_decoding};
use crate::delimiters::is_break;
use crate::limits::{Limits, ReadError};

/// How much of the end is looked at, once padding is set aside.
const TAIL: usize = 4096;

/// Whether the file ends in an IEA, once decoded. Of a plain file only the two ends are read.
///
/// An archive that is past a limit counts as complete: no further byte can save it, and reading it names the limit.
pub fn is_complete(mut input: impl Read + Seek, limits: &Limits) -> io::Result<bool> {
    let mut bytes = Vec::with_capacity(SNIFF.max(TAIL));
    input.rewind()?;
    input.by_ref().take(SNIFF as u64).read_to_end(&mut bytes)?;
    if needs_decoding(&bytes) {
        let mut tail = Tail::default();
        return match decode(bytes.chain(input), &mut tail, limits) {
            Ok(()) => Ok(ends_in_iea(&tail.bytes)),
            Err(ReadError::Io(error)) => Err(error),
            Err(ReadError::Damaged { .. }) => Ok(false),
            Err(_) => Ok(true),
        };
    }

    let mut end = input.seek(SeekFrom::End(0))?;
    let floor = end.saturating_sub(MOST_PADDING);
    loop {
        let start = end.saturating_sub(TAIL as u64);
        input.seek(SeekFrom::Start(start))?;
        bytes.clear();
        input.by_ref().take(end - start).read_to_end(&mut bytes)?;
        let padding = padding_len(&bytes);
        if padding < TAIL / 2 || start <= floor {
            return Ok(ends_in_iea(&bytes));
        }
        end -= TAIL as u64 / 4;
    }
}

/// A sparse file that is still being filled is all padding; there is no use in reading it back to its start.
const MOST_PADDING: u64 = 1 << 20;

fn padding_len(bytes: &[u8]) -> usize {
    bytes.iter().rev().take_while(|&&byte| byte <= b' ').count()
}

/// Keeps the end of what is written to it, with runs of padding cut short.
#[derive(Default)]
struct Tail {
    bytes: Vec<u8>,
}

impl Write for Tail {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.bytes.extend_from_slice(bytes);
        self.bytes.truncate(self.bytes.len() - padding_len(&self.bytes).saturating_sub(TAIL / 4));
        self.bytes.drain(..self.bytes.len().saturating_sub(TAIL));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// A footer may follow the IEA, but not the start of another ISA.
fn ends_in_iea(tail: &[u8]) -> bool {
    let ends_line = tail.iter().rev().take(padding_len(tail)).any(|&byte| is_break(byte));
    let tail: Vec<u8> = tail.iter().copied().filter(|&byte| !is_break(byte)).collect();
    memchr::memmem::rfind_iter(&tail, b"IEA").find_map(|at| after_iea(&tail, at)).is_some_and(|(digits, rest)| {
        let last_word = rest.rsplit(|byte| !byte.is_ascii_alphanumeric()).next().unwrap_or_default();
        let reopens = memchr::memmem::find(rest, b"ISA").is_some() || matches!(last_word, b"I" | b"IS");
        (digits >= 9 || ends_line || !rest.is_empty()) && !reopens
    })
}

/// If the `IEA` at `at` is a segment: the length of its control number, and what follows that.
fn after_iea(tail: &[u8], at: usize) -> Option<(usize, &[u8])> {
    let digits = |bytes: &[u8]| Some(bytes.iter().take_while(|byte| byte.is_ascii_digit()).count()).filter(|&n| n > 0);
    let rest = &tail[at + 3..];
    let separator = &rest[..rest.iter().take(5).position(u8::is_ascii_alphanumeric).filter(|&len| len > 0)?];
    let in_an_element = tail[..at].ends_with(separator) || tail[..at].last().is_some_and(u8::is_ascii_alphabetic);
    let count = &rest[separator.len()..];
    let control = count[digits(count)?..].strip_prefix(separator).filter(|_| !in_an_element)?;
    digits(control).map(|len| (len, &control[len..]))
}
