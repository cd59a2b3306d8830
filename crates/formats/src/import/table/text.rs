//! A cell's text, without what spreadsheets and databases add to it.

use std::borrow::Cow;

/// What database exports write for no value.
const NULLS: [&str; 6] = ["NULL", "\\N", "N/A", "#N/A", "NaN", "<NA>"];

/// A name without its case, spaces and punctuation.
pub fn folded(name: &str) -> impl Iterator<Item = char> {
    name.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_lowercase())
}

/// Whether `tidy` would leave a cell of ASCII without zero bytes as it is, where a glance can tell.
#[inline]
pub(super) fn is_tidy(cell: &[u8]) -> bool {
    let (Some(first), Some(last)) = (cell.first(), cell.last()) else { return true };
    let is_null = || NULLS.iter().any(|null| null.as_bytes().eq_ignore_ascii_case(cell));
    first.is_ascii_alphanumeric() && last.is_ascii_graphic() && !(first.eq_ignore_ascii_case(&b'N') && is_null())
}

/// A cell without its padding, and without what only keeps a spreadsheet from taking it for a formula or a number.
pub fn tidy(cell: &str) -> Cow<'_, str> {
    let cell = cell
        .trim_matches(|c: char| c.is_whitespace() || matches!(c, '\0' | '\x1a' | '\u{200b}'..='\u{200f}' | '\u{feff}'));
    let guarded = cell.strip_prefix('\'').filter(|rest| {
        rest.starts_with(['=', '+', '-', '@', '\t', '\r'])
            || !rest.is_empty() && rest.bytes().all(|byte| byte.is_ascii_digit())
    });
    let cell = guarded.or_else(|| cell.strip_prefix("=\"")?.strip_suffix('"')).unwrap_or(cell).trim();
    match cell {
        _ if NULLS.iter().any(|null| null.eq_ignore_ascii_case(cell)) => Cow::Borrowed(""),
        _ if cell.contains(['\0', '\u{a0}']) => Cow::Owned(cell.replace(['\0', '\u{a0}'], " ")),
        _ => Cow::Borrowed(cell),
    }
}
