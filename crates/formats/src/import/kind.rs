//! Detects from its content whether an input is JSON, a table or X12.

use std::io::{Read, Seek};

use super::source::{ImportFile, head};
use super::table::{HEAD, Header};
use super::{ImportError, readings};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum InputKind {
    Json,
    Table,
    X12,
}

impl InputKind {
    pub(super) fn of(file: &mut ImportFile<impl Read + Seek>) -> Result<Self, ImportError> {
        if matches!(file, ImportFile::Workbook(_)) {
            return Ok(Self::Table);
        }
        let head = head(&mut file.rewound()?, HEAD)?;
        let holds = |text: &[u8]| memchr::memmem::find(&head, text).is_some();
        let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
        let starts_set = |text: &[u8]| text.starts_with(b"ST") && text[3..].starts_with(b"867");
        let refusal = match (marks.next(), marks.next()) {
            (None, _) => "the file is empty".to_owned(),
            (Some(b'{'), _) | (Some(b'['), Some(b'{' | b']')) => return Ok(Self::Json),
            // Before a table: with `|` or a comma as the separator, a segment such as QTY can pass for a header row.
            _ if head.split(|byte| b"\r\n".contains(byte)).any(opens_x12) => return Ok(Self::X12),
            _ if Header::find(&head, &readings::READINGS).is_some() => return Ok(Self::Table),
            _ if holds(b"schemas.openxmlformats.org")
                || holds(b"opendocument")
                || head.starts_with(b"\xd0\xcf\x11\xe0") =>
            {
                "this is a workbook inside an archive; unpack it, and give the .xlsx itself".to_owned()
            }
            // Records after other text, which is then reported by its line.
            _ if holds(b"\n{") => return Ok(Self::Json),
            _ if holds(b"ISA") || head.windows(6).any(starts_set) => return Ok(Self::X12),
            _ => format!(
                "this is neither JSON nor X12, and as CSV it has no header row with the column names; expected {}",
                readings::READINGS.expected
            ),
        };
        Err(ImportError::of_file(None, refusal))
    }
}

/// Whether a line starts as an ISA does, or as the ST of a set without envelopes.
fn opens_x12(line: &[u8]) -> bool {
    let is_separator = |one: &u8, two: &u8| one == two && *one != b' ' && !one.is_ascii_alphanumeric();
    match line.trim_ascii_start() {
        [b'I', b'S', b'A', one, b'0', b'0'..=b'9', two, ..] => is_separator(one, two),
        [b'S', b'T', one, b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', two, ..] => is_separator(one, two),
        _ => false,
    }
}
