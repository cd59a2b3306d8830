//! Reads receipts and error notifications, which are both lines of `name=value*`, wherever those appear in text or HTML.

use std::io::{self, Read};

use super::frame::REPORT_TYPE;
use crate::mime::{self, Headers, MultipartReader, Window};

/// Which of the two a text is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Report {
    Receipt,
    ErrorNotification,
}

impl Report {
    /// `None` for anything else. X12 that follows a report's lines does not make it a file, because a receipt can
    /// quote whoever asked for it.
    pub fn of(start: &[u8]) -> Option<Self> {
        let lines = Lines::of_entity(start);
        if start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(start).trim_ascii_start().starts_with(b"ISA") {
            return None;
        }
        lines.get("request-status")?;
        let names_a_message = ["resp-trans-id", "orig-from"].iter().any(|name| lines.get(name).is_some());
        let is_labeled_receipt = String::from_utf8_lossy(start).to_ascii_lowercase().contains(REPORT_TYPE);
        Some(if names_a_message && !is_labeled_receipt { Self::ErrorNotification } else { Self::Receipt })
    }
}

/// The text of a partner's receipt or error notification.
pub struct Lines(String);

impl Lines {
    /// Reads a report's parts without their transfer encodings, and anything else as it is.
    pub fn of(headers: &Headers, body: &[u8]) -> Self {
        let decoded = || {
            let (mut parts, mut text) = (MultipartReader::new(&headers.content_type(), body)?, Vec::new());
            while parts.next_part()? {
                let mut part = Window::new(&mut parts);
                mime::decoded(&Headers::read(&mut part)?, part)?.read_to_end(&mut text)?;
                text.push(b'\n');
            }
            io::Result::Ok(text)
        };
        Self(String::from_utf8_lossy(decoded().as_deref().unwrap_or(body)).into_owned())
    }

    /// The same for an entity that may start with headers of its own.
    pub fn of_entity(entity: &[u8]) -> Self {
        let block = Headers::read_block(&mut Window::new(entity)).unwrap_or_default();
        Self::of(&Headers::parse(&block), entity)
    }

    /// The first value of this name, in any letter case. It is one short line, safe to log.
    pub fn get(&self, name: &str) -> Option<String> {
        let lower = self.0.to_ascii_lowercase();
        lower.match_indices(name).find_map(|(at, _)| {
            let is_whole_name = !lower[..at].ends_with(|c: char| c.is_ascii_alphanumeric() || c == '-');
            let rest = self.0[at + name.len()..].trim_start_matches(' ').strip_prefix('=').filter(|_| is_whole_name)?;
            let value = rest.split(['*', '\r', '\n', '<']).next()?.trim();
            Some(value.chars().filter(|c| !c.is_control()).take(200).collect())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_found_in_text_and_html_by_their_whole_name() {
        let lines = Lines::of_entity(b"<P>resp-trans-id=7* Request-Status = EEDM604: No match*<BR>trans-id=0042</P>");
        assert_eq!(lines.get("request-status").as_deref(), Some("EEDM604: No match"));
        assert_eq!(lines.get("trans-id").as_deref(), Some("0042"));
        assert_eq!(lines.get("resp-trans-id").as_deref(), Some("7"));
        assert_eq!(lines.get("time-c"), None);
    }

    #[test]
    fn a_report_in_quoted_printable_reads_the_same() {
        let report = b"Content-Type: multipart/report; boundary=b\r\n\r\n--b\r\n\
                       Content-Transfer-Encoding: quoted-printable\r\n\r\nrequest-status=3Dok*\r\n--b--\r\n";
        assert_eq!(Lines::of_entity(report).get("request-status").as_deref(), Some("ok"));
    }
}
