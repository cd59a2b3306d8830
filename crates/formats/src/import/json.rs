//! Records as JSON: one on each line, pretty-printed, or in an array. They are read one at a time, and after one that
//! is wrong the rest are still checked.

use std::io::{self, BufRead};

use usage::{Record, Spot};
use x12::{Limits, Version};

use super::batch::Batch;
use super::problems::nearest;
use super::{Problem, source};

/// The UIG's version, if the first record came in it.
pub(super) fn version(input: impl BufRead, limits: &Limits) -> io::Result<Option<String>> {
    let first = Records::new(input, limits).next()?.and_then(Result::ok);
    let version = first.and_then(|(_, record)| record.envelope?.version);
    Ok(version.filter(|version| Version::of(version) == Version::V3070).map(|_| "003070".to_owned()))
}

pub(super) fn read(input: impl BufRead, batch: &mut Batch) -> io::Result<()> {
    let mut records = Records::new(input, &batch.writer.limits);
    while let Some(next) = records.next()? {
        match next {
            Ok((line, record)) => {
                let test = record.envelope.as_ref().is_some_and(|envelope| envelope.test);
                // Several records may share a line.
                let number = records.count;
                batch.add(line, batch.writer.write(record), test, |flaw| {
                    let field = if let Spot::Field(pointer) = &flaw.at { pointer.as_str() } else { "" };
                    let within =
                        if field.is_empty() { format!("record {number}") } else { format!("record {number}, {field}") };
                    Problem::on_line(line, &within, &flaw.message)
                })?;
            }
            Err(problem) => batch.errors.add(problem),
        }
    }
    Ok(())
}

/// Finds each record's bytes by its brackets, and leaves the rest of the syntax to the parser.
struct Records<R> {
    input: R,
    limit: usize,
    /// Of the next byte.
    line: u64,
    column: u64,
    /// The line of the array that is open.
    array: Option<u64>,
    count: u64,
    bytes: Vec<u8>,
}

type Next = Option<Result<(u64, Record), Problem>>;

impl<R: BufRead> Records<R> {
    fn new(input: R, limits: &Limits) -> Self {
        Self { input, limit: limits.set_size, line: 1, column: 1, array: None, count: 0, bytes: Vec::new() }
    }

    fn next(&mut self) -> io::Result<Next> {
        loop {
            let Some(&byte) = self.input.fill_buf()?.first() else {
                let unclosed = |line| Err(Problem::on_line(line, "", "the file ends before this array does"));
                return Ok(self.array.take().map(unclosed));
            };
            match byte {
                b'{' => return self.record(),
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

    fn record(&mut self) -> io::Result<Next> {
        let (line, column) = (self.line, self.column);
        let (mut scan, mut size) = (Scan::default(), 0);
        self.bytes.clear();
        self.count += 1;
        loop {
            let chunk = self.input.fill_buf()?;
            let end = if chunk.is_empty() { Some(0) } else { scan.end_in(chunk) };
            let taken = &chunk[..end.unwrap_or(chunk.len())];
            self.line += memchr::memchr_iter(b'\n', taken).count() as u64;
            let last_break = memchr::memrchr(b'\n', taken);
            self.column = last_break.map_or(self.column + taken.len() as u64, |at| (taken.len() - at) as u64);
            size += taken.len();
            if size <= self.limit {
                self.bytes.extend_from_slice(taken);
            }
            let length = taken.len();
            self.input.consume(length);
            if end.is_some() {
                break;
            }
        }
        if size > self.limit {
            let message = format!("the record is larger than the set_size limit of {} bytes", self.limit);
            return Ok(Some(Err(Problem::on_line(line, "", message))));
        }
        let Some(text) = source::text(&self.bytes) else {
            return Ok(Some(Err(Problem::on_line(line, "", source::UNKNOWN_ENCODING))));
        };
        Ok(Some(serde_json::from_str(text.trim_end()).map(|record| (line, record)).map_err(|error| {
            let column = error.column() as u64 + if error.line() == 1 { column - 1 } else { 0 };
            Problem::on_line(
                line + (error.line() as u64).saturating_sub(1),
                &format!("column {column}"),
                explain(&error, &text),
            )
        })))
    }
}

#[derive(Default)]
struct Scan {
    depth: usize,
    in_string: bool,
    escaped: bool,
    /// The last byte outside a string that was not a space.
    last: u8,
    starts_line: bool,
}

impl Scan {
    /// Where the record ends. One that was cut short ends with its line, or where the next one plainly begins.
    fn end_in(&mut self, chunk: &[u8]) -> Option<usize> {
        for (at, &byte) in chunk.iter().enumerate() {
            if self.in_string {
                match byte {
                    b'\n' => return Some(at + 1),
                    b'"' if !self.escaped => self.in_string = false,
                    _ => self.escaped = !self.escaped && byte == b'\\',
                }
                continue;
            }
            match byte {
                b'"' => self.in_string = true,
                b'{' if self.starts_line && !matches!(self.last, b'[' | b',' | b':') => return Some(at),
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' if self.depth <= 1 => return Some(at + 1),
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
            self.starts_line = byte == b'\n';
            if !byte.is_ascii_whitespace() {
                self.last = byte;
            }
        }
        None
    }
}

/// The parser's message without its place, which is only within the record, and without what may be a name.
fn explain(error: &serde_json::Error, record: &str) -> String {
    if error.is_eof() {
        return "the record is cut short".to_owned();
    }
    let full = error.to_string();
    let message = full.rsplit_once(" at line ").map_or(&*full, |(message, _)| message);
    let expected = message.rsplit_once(", expected ").map_or("", |(_, expected)| expected);
    if let Some((field, _)) = message.strip_prefix("unknown field `").and_then(|rest| rest.split_once('`')) {
        let advice = nearest(field, expected.split('`').skip(1).step_by(2))
            .map_or_else(|| format!("expected {expected}"), |known| format!("did you mean `{known}`?"));
        return format!("unknown field `{:.60}`; {advice}", field.escape_debug().to_string());
    }
    let complaint = match expected {
        _ if message.starts_with("failed to parse") => "expected a date, such as 2026-01-31".to_owned(),
        "u32" | "u8" => "expected a whole number in its range".to_owned(),
        _ if message.starts_with("invalid type: string") => format!("found a string, expected {expected}"),
        _ => format!("{:.400}", message.replace(char::is_control, " ")),
    };
    match key_before(record, error).filter(|_| error.is_data()) {
        Some(key) => format!("`{key}`: {complaint}"),
        None => complaint,
    }
}

/// The key of the value at which the parser stopped.
fn key_before<'a>(record: &'a str, error: &serde_json::Error) -> Option<&'a str> {
    let line_start: usize = record.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let (before, _) = record[..record.floor_char_boundary(line_start + error.column())].rsplit_once("\":")?;
    before.rsplit('"').next().filter(|key| key.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_'))
}
