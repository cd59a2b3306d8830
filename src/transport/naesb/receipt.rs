//! Receipts and error notifications, which are both lines of `name=value*`.
//!
//! Reading looks for the lines wherever they stand, in text or HTML. Of a signed report it reads only the signed part.

use std::io::{self, Read};
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::{Timestamp, ZonedDateTime};

use super::form::REPORT_TYPE;
use crate::config::pgp::Keyring;
use crate::transport::mime::{self, Headers, MultipartReader, MultipartWriter, Window};
use crate::transport::pgp::{self, Keys, OpenError};

/// A `trans-id` or a `refnum`: fifteen digits that follow the clock and never repeat.
pub fn next_number() -> String {
    static LAST: AtomicU64 = AtomicU64::new(0);
    let now = Timestamp::now().as_microsecond().unsigned_abs() / 10;
    LAST.fetch_max(now, Ordering::Relaxed);
    LAST.fetch_add(1, Ordering::Relaxed).to_string()
}

/// None of these holds a partner's text, so the HTML needs no escaping.
pub struct Receipt<'a> {
    pub time: &'a ZonedDateTime,
    pub status: &'a str,
    pub server_id: &'a str,
    pub trans_id: &'a str,
}

pub struct Entity {
    pub content_type: String,
    pub body: Vec<u8>,
}

impl Entity {
    /// With its header, as it is signed and kept.
    pub fn to_bytes(&self) -> Vec<u8> {
        [&Headers::new().with("Content-Type", &self.content_type).to_bytes()[..], &self.body].concat()
    }

    /// Wraps it in `multipart/signed`, as RFC 3156 says.
    pub fn signed(&self, ours: &Keyring, digests: &[String]) -> anyhow::Result<Self> {
        let (signed, mut parts) = (self.to_bytes(), MultipartWriter::new()?);
        let signature = pgp::sign(&signed, ours, digests)?;
        let kind = format!("multipart/signed; micalg={}; protocol=\"application/pgp-signature\"", signature.micalg);
        let (content_type, mut body) = (parts.content_type(&kind), Vec::new());
        parts.delimit(&mut body)?;
        body.extend(signed);
        let armored = String::from_utf8_lossy(&signature.armored).replace('\n', "\r\n");
        parts.part(&mut body, &Headers::new().with("Content-Type", "application/pgp-signature"), armored.as_bytes())?;
        parts.finish(&mut body)?;
        Ok(Self { content_type, body })
    }
}

impl Receipt<'_> {
    fn lines(&self) -> String {
        let Self { time, status, server_id, trans_id } = self;
        let time = time.strftime("%Y%m%d%H%M%S");
        format!("time-c={time}*\r\nrequest-status={status}*\r\nserver-id={server_id}*\r\ntrans-id={trans_id}*\r\n")
    }

    /// The 1.4 form.
    pub fn plain(&self) -> Entity {
        Entity { content_type: "text/plain".to_owned(), body: self.lines().into_bytes() }
    }

    /// The 1.6 form.
    pub fn report(&self) -> io::Result<Entity> {
        let (lines, mut parts, mut body) = (self.lines(), MultipartWriter::new()?, Vec::new());
        let content_type = parts.content_type(&format!("multipart/report; report-type=\"{REPORT_TYPE}\""));
        let html = format!(
            "<html><head><title>Acknowledgement receipt</title></head><body><p>\r\n{lines}</p></body></html>\r\n"
        );
        parts.part(&mut body, &Headers::new().with("Content-Type", "text/html"), html.as_bytes())?;
        parts.part(&mut body, &Headers::new().with("Content-Type", "text/plain"), lines.as_bytes())?;
        parts.finish(&mut body)?;
        Ok(Entity { content_type, body })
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

    /// Reads an HTTP answer, and verifies its signature if it has one.
    pub fn of_answer(headers: &Headers, body: &[u8], keys: Keys<'_>) -> (Self, Option<Result<(), OpenError>>) {
        if headers.content_type().value() != "multipart/signed" {
            return (Self::of(headers, body), None);
        }
        let mut signed = Vec::new();
        match pgp::split_signed(headers, body, &mut signed) {
            Ok(signature) => (Self::of_entity(&signed), Some(pgp::verify(&signed[..], &signature, keys))),
            Err(error) => (Self::of(headers, body), Some(Err(error.into()))),
        }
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

    #[test]
    fn numbers_have_fifteen_digits_and_rise() {
        let numbers: Vec<String> = (0..1000).map(|_| next_number()).collect();
        assert!(numbers.windows(2).all(|pair| pair[0] < pair[1] && pair[0].len() == 15));
    }
}
