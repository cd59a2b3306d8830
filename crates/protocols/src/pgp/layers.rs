//! Takes one layer off a file: an OpenPGP message, or the MIME that RFC 3156 puts around and inside one. A file that was
//! signed and encrypted in two steps has one message inside another. Each layer goes by its content.

use std::io::{self, BufRead, Read, Seek, Write};

use super::armor::dearmor;
use super::open::{open, open_clear_signed, verify};
use super::{Framing, Keys, OpenError, Protection, SNIFF};
use crate::mime::{self, Headers, MultipartReader, Window};

const MAX_SIGNATURE: u64 = 64 * 1024;

pub enum Layer {
    /// The file is content, and nothing was written.
    None,
    Opened(Protection),
    /// The signature of what was written, which `verify_entity` has yet to check.
    SignedPart(Vec<u8>),
}

/// Writes what is inside the outermost layer, up to `limit` bytes.
pub fn peel(
    mut outer: impl BufRead + Seek + Send + Sync,
    inner: &mut (impl Write + Send + Sync),
    keys: Keys<'_>,
    limit: u64,
) -> Result<Layer, OpenError> {
    match Framing::of(outer.fill_buf()?) {
        Some(Framing::Binary) => return open(outer, inner, keys, limit).map(Layer::Opened),
        Some(Framing::Armored) => return dearmor(outer, inner).map(|()| Layer::Opened(Protection::default())),
        Some(Framing::ClearSigned) => return open_clear_signed(outer, inner, keys).map(Layer::Opened),
        None => {}
    }
    let mut outer = Window::new(outer);
    let Some(headers) = mime_headers(&mut outer)? else { return Ok(Layer::None) };
    match headers.content_type().value() {
        "multipart/signed" => return Ok(Layer::SignedPart(split_signed(&headers, outer, inner)?)),
        "multipart/encrypted" => copy_encrypted(&headers, outer, inner)?,
        // A report, or several attachments: content, for the caller to check.
        other if other.starts_with("multipart/") => return Ok(Layer::None),
        _ => drop(io::copy(&mut mime::decoded(&headers, outer)?, inner)?),
    }
    Ok(Layer::Opened(Protection::default()))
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
fn mime_headers(entity: &mut Window<impl Read>) -> io::Result<Option<Headers>> {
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
fn copy_encrypted(headers: &Headers, body: impl Read, message: &mut impl Write) -> Result<(), OpenError> {
    let (mut parts, mut size) = (MultipartReader::new(&headers.content_type(), body)?, 0);
    while parts.next_part()? {
        let mut part = Window::new(&mut parts);
        let headers = Headers::read(&mut part)?;
        let is_control = part.peek(SNIFF)?.trim_ascii_start().starts_with(b"Version:");
        if !is_control && !part.peek(SNIFF)?.is_empty() {
            if size > 0 {
                return Err(OpenError::several());
            }
            size = io::copy(&mut mime::decoded(&headers, part)?, message)?;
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
