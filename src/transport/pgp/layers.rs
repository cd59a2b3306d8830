//! Takes every layer off a file: OpenPGP messages, one inside another if they were signed and encrypted in two steps,
//! and the MIME that RFC 3156 puts around and inside them. Each layer goes by its content, and into a spool of its own.

use std::io::{self, BufRead, Read, Write};

use super::armor::dearmor;
use super::open::{open, open_clear_signed, verify};
use super::{Form, Keys, OpenError, Protection, SNIFF};
use crate::store::{Content, Spool, Store};
use crate::transport::mime::{self, Headers, MultipartReader, Window};
use crate::x12::Limits;

const MAX_SIGNATURE: u64 = 64 * 1024;
/// Decompression comes before the signature, so anyone could fill the disk. Past `FREE_EXPANSION`, a ratio stops that.
const EXPANSION: u64 = 500;
const FREE_EXPANSION: u64 = 32 << 20;

/// Returns the innermost content, or `None` if `file` has no layer and needs none.
pub fn unwrap(
    mut file: Content,
    keys: Keys<'_>,
    required: Protection,
    store: &Store,
    limits: &Limits,
) -> Result<Option<Spool>, OpenError> {
    let (mut found, mut content) = (Protection::default(), None);
    let most = file.size().saturating_mul(EXPANSION).max(FREE_EXPANSION).min(limits.file_size);
    let named = |error| match error {
        OpenError::TooLarge(limit) if limit < limits.file_size => OpenError::Bomb(EXPANSION),
        other => other,
    };
    for _ in 0..=limits.nesting {
        let mut inner = store.spool(limits.file_size);
        let Some(protection) = peel(file, &mut inner, keys, most).map_err(named)? else {
            return found.meets(required).map(|()| content);
        };
        found = found.and(protection);
        file = content.insert(inner).reader()?;
    }
    Err(OpenError::TooDeep(limits.nesting))
}

fn peel(mut outer: Content, inner: &mut Spool, keys: Keys<'_>, limit: u64) -> Result<Option<Protection>, OpenError> {
    match Form::of(outer.fill_buf()?) {
        Some(Form::Binary) => return open(outer, inner, keys, limit).map(Some),
        Some(Form::Armored) => return dearmor(outer, inner).map(|()| Some(Protection::default())),
        Some(Form::ClearSigned) => return open_clear_signed(outer, inner, keys).map(Some),
        None => {}
    }
    let mut outer = Window::new(outer);
    let Some(headers) = mime_headers(&mut outer)? else { return Ok(None) };
    match headers.content_type().value() {
        "multipart/signed" => {
            let signature = split_signed(&headers, outer, inner)?;
            verify_entity(|| inner.reader(), &signature, keys)?;
            return Ok(Some(Protection { encrypted: false, signed: true }));
        }
        "multipart/encrypted" => copy_encrypted(&headers, outer, inner)?,
        // A report, or several attachments: content, for the caller to judge.
        other if other.starts_with("multipart/") => return Ok(None),
        _ => drop(io::copy(&mut mime::decoded(&headers, outer)?, inner)?),
    }
    Ok(Some(Protection::default()))
}

/// Checks the signature of a `multipart/signed`: over its part as it came, or else with CRLF line ends (RFC 3156).
pub fn verify_entity<R: Read + Send + Sync>(
    mut part: impl FnMut() -> io::Result<R>,
    signature: &[u8],
    keys: Keys<'_>,
) -> Result<(), OpenError> {
    match verify(part()?, signature, keys) {
        Err(OpenError::BadSignature(_)) => verify(mime::with_crlf(part()?), signature, keys),
        verdict => verdict,
    }
}

/// The headers of an entity, or those that a `multipart/encrypted` body has lost.
fn mime_headers(entity: &mut Window<Content>) -> io::Result<Option<Headers>> {
    let start = entity.peek(SNIFF)?;
    let start = String::from_utf8_lossy(&start[..start.len().min(SNIFF)]);
    if let Some(boundary) = start.trim_start().strip_prefix("--").and_then(|rest| rest.lines().next())
        && start.to_ascii_lowercase().contains("application/pgp-encrypted")
    {
        let content_type = format!("multipart/encrypted; boundary={}", mime::quoted(boundary.trim_end()));
        return Ok(Some(Headers::new().with("Content-Type", content_type)));
    }
    match Headers::read(entity) {
        Ok(headers) => Ok(headers.get("Content-Type").is_some().then_some(headers)),
        Err(error) if mime::Malformed::of(&error).is_some() => Ok(None),
        Err(error) => Err(error),
    }
}

/// Copies the part that follows the control part, or stands alone.
fn copy_encrypted(headers: &Headers, body: impl Read, message: &mut Spool) -> Result<(), OpenError> {
    let mut parts = MultipartReader::new(&headers.content_type(), body)?;
    while parts.next_part()? {
        let mut part = Window::new(&mut parts);
        let headers = Headers::read(&mut part)?;
        let is_control = part.peek(SNIFF)?.trim_ascii_start().starts_with(b"Version:");
        if !is_control && !part.peek(SNIFF)?.is_empty() {
            if message.size() > 0 {
                return Err(OpenError::several());
            }
            io::copy(&mut mime::decoded(&headers, part)?, message)?;
        }
    }
    Ok(())
}

/// Copies the signed part of a `multipart/signed`, headers and all, and returns the signature.
pub fn split_signed(headers: &Headers, body: impl Read, signed: &mut impl Write) -> io::Result<Vec<u8>> {
    let (mut parts, mut signature) = (MultipartReader::new(&headers.content_type(), body)?, Vec::new());
    if parts.next_part()? {
        io::copy(&mut parts, signed)?;
    }
    if parts.next_part()? {
        let mut part = Window::new(&mut parts);
        mime::decoded(&Headers::read(&mut part)?, part)?.take(MAX_SIGNATURE).read_to_end(&mut signature)?;
    }
    Ok(signature)
}
