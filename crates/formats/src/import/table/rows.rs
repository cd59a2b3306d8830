//! Splits CSV into rows and cells. It counts rows as a spreadsheet shows them, the empty ones included, and it reports
//! a quote that is never closed, where a lenient reader would take the rest of the file for one cell.

use std::io::{self, BufRead};
use std::ops::Range;

/// Bytes in a row.
pub(super) const LONGEST: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Split {
    Row,
    End,
    UnclosedQuote,
    TooLong,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// Nothing but spaces so far in the cell.
    Opening,
    Plain,
    Quoted,
    /// After a quote that ends the cell, unless another follows.
    Closing,
}

pub(super) struct Rows<R> {
    input: R,
    separator: u8,
    /// Of the row last read.
    pub number: u64,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    after_return: bool,
}

impl<R: BufRead> Rows<R> {
    pub(super) fn new(input: R, separator: u8) -> Self {
        Self { input, separator, number: 0, bytes: Vec::new(), ends: Vec::new(), after_return: false }
    }

    pub(super) fn advance(&mut self) -> io::Result<Split> {
        self.bytes.clear();
        self.ends.clear();
        self.number += 1;
        let mut state = State::Opening;
        loop {
            let chunk = self.input.fill_buf()?;
            if chunk.is_empty() {
                self.ends.push(self.bytes.len());
                return Ok(match state {
                    State::Quoted => Split::UnclosedQuote,
                    _ if self.bytes.is_empty() => Split::End,
                    _ => Split::Row,
                });
            }
            let mut at = 0;
            while let Some(&byte) = chunk.get(at) {
                at += 1;
                let after_return = std::mem::take(&mut self.after_return);
                state = match (state, byte) {
                    (State::Quoted, b'"') => State::Closing,
                    (State::Quoted, _) | (State::Closing, b'"') => {
                        self.bytes.push(byte);
                        State::Quoted
                    }
                    (_, b'\n') if after_return => state,
                    (_, b'\r' | b'\n') => {
                        self.after_return = byte == b'\r';
                        self.ends.push(self.bytes.len());
                        self.input.consume(at);
                        return Ok(Split::Row);
                    }
                    _ if byte == self.separator => {
                        self.ends.push(self.bytes.len());
                        State::Opening
                    }
                    (State::Opening, b'"') => State::Quoted,
                    (State::Opening, b' ') => state,
                    _ => {
                        self.bytes.push(byte);
                        State::Plain
                    }
                };
                // Up to the next byte that may end it, the cell is copied at once.
                let rest = &chunk[at..];
                let run = match state {
                    State::Plain => memchr::memchr3(self.separator, b'\r', b'\n', rest).unwrap_or(rest.len()),
                    State::Quoted => memchr::memchr(b'"', rest).unwrap_or(rest.len()),
                    State::Opening | State::Closing => 0,
                };
                if run > 0 {
                    self.bytes.extend_from_slice(&rest[..run]);
                    at += run;
                }
                if self.bytes.len() + self.ends.len() > LONGEST {
                    return Ok(if state == State::Quoted { Split::UnclosedQuote } else { Split::TooLong });
                }
            }
            let length = chunk.len();
            self.input.consume(length);
        }
    }

    pub(super) fn len(&self) -> usize {
        self.ends.len()
    }

    /// Empty if the row is shorter.
    #[inline]
    pub(super) fn cell(&self, index: usize) -> &[u8] {
        &self.bytes[self.span(index)]
    }

    /// All the cells as one text, if it is ASCII without zero bytes.
    pub(super) fn as_ascii(&self) -> Option<&str> {
        str::from_utf8(&self.bytes).ok().filter(|text| text.is_ascii() && memchr::memchr(0, &self.bytes).is_none())
    }

    /// Where a cell is in that text.
    #[inline]
    pub(super) fn span(&self, index: usize) -> Range<usize> {
        let Some(&end) = self.ends.get(index) else { return 0..0 };
        index.checked_sub(1).map_or(0, |before| self.ends[before])..end
    }
}
