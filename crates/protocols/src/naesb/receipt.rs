//! Writes our receipts, and checks the signature of a partner's. Of a signed report only the signed part is read.

use std::io;
use std::sync::atomic::{AtomicU64, Ordering};

use jiff::{Timestamp, ZonedDateTime};

use super::frame::REPORT_TYPE;
use super::lines::Lines;
use crate::mime::{Headers, MultipartWriter};
use crate::pgp::{self, Allowed, Keyring, Keys, OpenError};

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
    /// Reads an HTTP answer. If we asked for a signature with some `digest` and it has one, that is verified.
    pub fn of_answer(
        headers: &Headers,
        body: &[u8],
        keys: Keys<'_>,
        digest: Option<&str>,
    ) -> (Self, Option<Result<(), OpenError>>) {
        if headers.content_type().value() != "multipart/signed" {
            return (Self::of(headers, body), None);
        }
        let mut part = Vec::new();
        let signature = match pgp::split_signed(headers, body, &mut part) {
            Ok(signature) => signature,
            Err(error) => return (Self::of(headers, body), digest.map(|_| Err(error.into()))),
        };
        let shown = Self::of_entity(&part);
        let Some(digest) = digest else { return (shown, None) };
        let allowed = Allowed { md5: digest == "md5", ..Allowed::default() };
        match pgp::verify_entity(|| Ok(&part[..]), &signature, keys, allowed) {
            Ok(None) => (shown, Some(Ok(()))),
            Ok(Some(text)) => match Self::of_entity(&text) {
                signed if signed.get("request-status").is_some() => (signed, Some(Ok(()))),
                _ => (shown, Some(Err(OpenError::BadSignature("it covers other text than the receipt".into())))),
            },
            Err(error) => (shown, Some(Err(error))),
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
