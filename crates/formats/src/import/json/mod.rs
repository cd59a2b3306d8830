//! Records as JSON: one on each line, pretty-printed, or in an array. After one that is wrong, the rest are still
//! checked.
//!
//! 1. `split` finds each record's text, and `scan` where it ends.
//! 2. On every core, a text becomes a record, with `lists` for its readings, and the record a set.

mod lists;
mod scan;
mod split;

use std::io::{self, BufRead};

use usage::{Record, Spot};
use x12::{Limits, Version};

use self::split::{Found, Splitter, Texts};
use super::batch::Batch;
use super::problems::nearest;
use super::{Problem, source, workers};

/// The UIG's version, if the first record came in it.
pub(super) fn version(input: impl BufRead, limits: &Limits) -> io::Result<Option<String>> {
    let mut texts = Texts::default();
    Splitter::new(input, limits).fill(&mut texts, 1)?;
    let version = records(&texts).next().and_then(|first| first.ok()?.1.envelope?.version);
    Ok(version.filter(|version| Version::of(version) == Version::V3070).map(|_| "003070".to_owned()))
}

pub(super) fn read(input: impl BufRead, batch: &mut Batch) -> io::Result<()> {
    let mut splitter = Splitter::new(input, &batch.writer.limits);
    workers::run(batch, |texts| splitter.fill(texts, workers::JOB), write)
}

fn write(texts: &Texts, batch: &mut Batch) -> io::Result<()> {
    for next in records(texts) {
        match next {
            // Several records may share a line.
            Ok((&Found { line, number, .. }, record)) => {
                let test = record.is_test();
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

fn records(texts: &Texts) -> impl Iterator<Item = Result<(&Found, Record), Problem>> {
    texts.records.iter().map(|found| {
        let found = found.as_ref().map_err(Problem::clone)?;
        Ok((found, parse(&texts.bytes[found.bytes.clone()], found)?))
    })
}

fn parse(bytes: &[u8], &Found { line, column, .. }: &Found) -> Result<Record, Problem> {
    let text = source::text(bytes).ok_or_else(|| Problem::on_line(line, "", source::UNKNOWN_ENCODING))?;
    lists::record(&text).map_or_else(|| serde_json::from_str(text.trim_end()), Ok).map_err(|error| {
        let column = error.column() as u64 + if error.line() == 1 { column - 1 } else { 0 };
        let line = line + (error.line() as u64).saturating_sub(1);
        Problem::on_line(line, &format!("column {column}"), explain(&error, &text))
    })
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
