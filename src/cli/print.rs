//! Text for a person at a terminal.

use std::io::{self, Write};

use crate::config::Expiry;
use crate::transport::probe::{Outcome, Report};

/// Aligned columns. A cell may hold a partner's text, so control characters are shown as escapes.
pub(super) fn table<const N: usize>(
    out: &mut impl Write,
    header: [&str; N],
    rows: impl IntoIterator<Item = [String; N]>,
) -> io::Result<()> {
    let rows = rows.into_iter().map(|row| row.map(|cell| plain(&cell)));
    let rows: Vec<[String; N]> = std::iter::once(header.map(str::to_owned)).chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|at| rows.iter().map(|row| row[at].chars().count()).max().unwrap_or(0));
    for row in &rows {
        let line: String = row.iter().zip(widths).map(|(cell, width)| format!("{cell:width$}  ")).collect();
        writeln!(out, "{}", line.trim_end())?;
    }
    Ok(())
}

/// After a blank line; nothing if there are none.
pub(super) fn certificates<'a>(
    out: &mut impl Write,
    rows: impl ExactSizeIterator<Item = &'a Expiry>,
) -> io::Result<()> {
    let row = |row: &Expiry| {
        let owner = row.partner.as_ref().map_or("(ours)".into(), ToString::to_string);
        [owner, row.certificate.clone(), row.notice.clone().unwrap_or_default()]
    };
    if rows.len() == 0 {
        return Ok(());
    }
    writeln!(out)?;
    table(out, ["OWNER", "CERTIFICATE OR KEY (SOONEST EXPIRATION FIRST)", ""], rows.map(row))
}

pub(super) fn steps(out: &mut impl Write, report: &Report) -> io::Result<()> {
    report.steps.iter().try_for_each(|step| {
        let mark = match step.outcome {
            Outcome::Passed => "ok",
            Outcome::Failed => "FAILED",
            Outcome::Note => "note",
        };
        writeln!(out, "  {mark:6}  {:13}  {}", step.step, plain(&step.detail))
    })
}

/// A line for each name that has a value.
pub(super) fn facts<const N: usize>(out: &mut impl Write, facts: [(&str, Option<String>); N]) -> io::Result<()> {
    let width = facts.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    let mut known = facts.into_iter().filter_map(|(name, value)| Some((name, value?)));
    known.try_for_each(|(name, value)| writeln!(out, "{name:width$}  {}", plain(&value)))
}

/// Text that cannot steer a terminal.
pub(super) fn plain(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { c.escape_default().to_string() } else { c.to_string() }).collect()
}

pub(super) fn count(count: impl ToString, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}

/// The one-line result of an operation, as JSON or in words.
pub(super) fn result(as_json: bool, value: &impl serde::Serialize, words: &str) -> io::Result<()> {
    writeln!(io::stdout(), "{}", if as_json { serde_json::to_string(value)? } else { words.to_owned() })
}
