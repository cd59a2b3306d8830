//! Writes our receipts, and checks the signature of a partner's. Of a signed report only the signed part is read.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::{Timestamp, ZonedDateTime};

use super::frame::REPORT_TYPE;
use super::lines::Lines;
use crate::mime::{Headers, MultipartWriter};
use crate::pgp::{self, Keyring, Keys, OpenError};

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

impl Lines {
    /// Reads an HTTP answer, and verifies its signature if it has one.
    pub fn of_answer(headers: &Headers, body: &[u8], keys: Keys<'_>) -> (Self, Option<Result<(), OpenError>>) {
        if headers.content_type().value() != "multipart/signed" {
            return (Self::of(headers, body), None);
        }
        let mut signed = Vec::new();
        match pgp::split_signed(headers, body, &mut signed) {
            Ok(signature) => (Self::of_entity(&signed), Some(pgp::verify_entity(|| Ok(&signed[..]), &signature, keys))),
            Err(error) => (Self::of(headers, body), Some(Err(error.into()))),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_have_fifteen_digits_and_rise() {
        let numbers: Vec<String> = (0..1000).map(|_| next_number()).collect();
        assert!(numbers.windows(2).all(|pair| pair[0] < pair[1] && pair[0].len() == 15));
    }
}
