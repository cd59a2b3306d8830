//! Splits the input into the texts of its records.

use std::io::{self, BufRead};
use std::ops::Range;

use x12::Limits;

use super::scan::Scan;
use crate::import::Problem;

/// Some records, and what is wrong between them.
#[derive(Default)]
pub(super) struct Texts {
    pub bytes: Vec<u8>,
    pub records: Vec<Result<Found, Problem>>,
}

pub(super) struct Found {
    /// Where it begins in the input.
    pub line: u64,
    pub column: u64,
    /// The input's first is 1.
    pub number: u64,
    pub bytes: Range<usize>,
}

pub(super) struct Splitter<R> {
    input: R,
    limit: usize,
    /// Of the next byte.
    line: u64,
    column: u64,
    /// The line of the array that is open.
    array: Option<u64>,
    count: u64,
}

impl<R: BufRead> Splitter<R> {
    pub(super) fn new(input: R, limits: &Limits) -> Self {
        Self { input, limit: limits.set_size, line: 1, column: 1, array: None, count: 0 }
    }

    /// Replaces the texts with the next ones, until they take `least` bytes of memory. Returns what they take.
    pub(super) fn fill(&mut self, texts: &mut Texts, least: usize) -> io::Result<usize> {
        texts.bytes.clear();
        texts.records.clear();
        let size = |texts: &Texts| texts.bytes.len() + size_of_val(texts.records.as_slice());
        while size(texts) < least
            && let Some(next) = self.next(&mut texts.bytes)?
        {
            texts.records.push(next);
        }
        // One large record must not leave its buffer large.
        texts.bytes.shrink_to(2 * texts.bytes.len());
        Ok(size(texts))
    }

    fn next(&mut self, bytes: &mut Vec<u8>) -> io::Result<Option<Result<Found, Problem>>> {
        loop {
            let Some(&byte) = self.input.fill_buf()?.first() else {
                let unclosed = |line| Err(Problem::on_line(line, "", "the file ends before this array does"));
                return Ok(self.array.take().map(unclosed));
            };
            match byte {
                b'{' => return self.record(bytes).map(Some),
                b'[' if self.array.is_none() => self.array = Some(self.line),
                b']' if self.array.is_some() => self.array = None,
                b'\n' => (self.line, self.column) = (self.line + 1, 0),
                // Also the byte-order marks of files that were joined, and the mark with which DOS ends one.
                b',' | b' ' | b'\t' | b'\r' | 0xef | 0xbb | 0xbf | 0x1a | 0 => {}
                _ => {
                    let problem =
                        Problem::on_line(self.line, &format!("column {}", self.column), "expected a record, in { }");
                    self.input.skip_until(b'\n')?;
                    (self.line, self.column) = (self.line + 1, 1);
                    return Ok(Some(Err(problem)));
                }
            }
            self.input.consume(1);
            self.column += 1;
        }
    }

    fn record(&mut self, bytes: &mut Vec<u8>) -> io::Result<Result<Found, Problem>> {
        let (line, column, from) = (self.line, self.column, bytes.len());
        let (mut scan, mut size) = (Scan::default(), 0);
        self.count += 1;
        loop {
            let chunk = self.input.fill_buf()?;
            let end = if chunk.is_empty() { Some(0) } else { scan.end_in(chunk) };
            let taken = &chunk[..end.unwrap_or(chunk.len())];
            if let Some(last_break) = memchr::memrchr(b'\n', taken) {
                self.line += memchr::memchr_iter(b'\n', taken).count() as u64;
                self.column = (taken.len() - last_break) as u64;
            } else {
                self.column += taken.len() as u64;
            }
            size += taken.len();
            if size <= self.limit {
                bytes.extend_from_slice(taken);
            }
            let length = taken.len();
            self.input.consume(length);
            if end.is_some() {
                break;
            }
        }
        if size > self.limit {
            bytes.truncate(from);
            let message = format!("the record is larger than the set_size limit of {} bytes", self.limit);
            return Ok(Err(Problem::on_line(line, "", message)));
        }
        Ok(Ok(Found { line, column, number: self.count, bytes: from..bytes.len() }))
    }
}
