//! Takes one layer off a file: an OpenPGP message, or the MIME that RFC 3156 puts around and inside one. A file that was
//! signed and encrypted in two steps has one message inside another. Each layer goes by its content.

use std::io::{self, BufRead, Cursor, Read, Seek, SeekFrom, Write};

use super::armor::{dearmor, packets_of};
use super::open::{open, open_clear_signed, verify};
use super::{Allowed, Framing, Keys, Layer, OpenError, Protection, SNIFF, framing};
use crate::mime::{self, Headers, MultipartReader, Window};

const MAX_SIGNATURE: u64 = 64 * 1024;
/// The text inside a signature part that is a whole message.
const MAX_ENCLOSED: u64 = 1024 * 1024;

/// Writes what is inside the outermost layer, up to `limit` bytes.
pub fn peel(
    mut outer: impl BufRead + Seek + Send + Sync,
    inner: &mut (impl Write + Send + Sync),
    keys: Keys<'_>,
    allowed: Allowed,
    limit: u64,
) -> Result<Layer, OpenError> {
    match Framing::of(outer.fill_buf()?) {
        Some(Framing::Binary) => return open(outer, inner, keys, allowed, limit),
        Some(Framing::Armored) => return dearmor(outer, inner).map(|()| Layer::Opened(Protection::default())),
        Some(Framing::ClearSigned) => return open_clear_signed(outer, inner, keys, allowed).map(Layer::Opened),
        None => {}
    }
    let armor = framing::armor_after_text(outer.fill_buf()?).filter(|_| allowed.text_before_armor);
    let mut outer = Window::new(outer);
    let Some(headers) = mime_headers(&mut outer)? else {
        let (Some(at), mut outer) = (armor, outer.into_inner()) else { return Ok(Layer::None) };
        outer.seek(SeekFrom::Start(at as u64))?;
        return peel(outer, inner, keys, allowed, limit);
    };
    match headers.content_type().value() {
        "multipart/signed" => return Ok(Layer::SignedPart(split_signed(&headers, outer, inner)?)),
        "multipart/encrypted" => copy_encrypted(&headers, outer, inner)?,
        "multipart/mixed" | "multipart/related" => join_parts(&headers, outer, inner)?,
        // Such as a report: content, for the caller to check.
        other if other.starts_with("multipart/") => return Ok(Layer::None),
        _ => drop(io::copy(&mut mime::decoded(&headers, outer)?, inner)?),
    }
    Ok(Layer::Opened(Protection::default()))
}

/// Checks the signature of a `multipart/signed`: over its part as it came, or else with CRLF line ends (RFC 3156).
///
/// TIBCO puts a whole signed message in the place of the signature. Then the text inside that message is returned, and
/// must be used instead of the part, which nothing proves.
pub fn verify_entity<R: Read + Send + Sync>(
    mut part: impl FnMut() -> io::Result<R>,
    signature: &[u8],
    keys: Keys<'_>,
    allowed: Allowed,
) -> Result<Option<Vec<u8>>, OpenError> {
    let (signed, mut text) = (Protection { encrypted: false, signed: true }, Vec::new());
    if Framing::of(signature) == Some(Framing::ClearSigned) {
        return open_clear_signed(signature, &mut text, keys, allowed)?.meets(signed).map(|()| Some(text));
    }
    let packets = packets_of(signature)?;
    if framing::has_content(&packets) {
        return match open(Cursor::new(packets), &mut text, keys, allowed, MAX_ENCLOSED) {
            Ok(Layer::Opened(found)) => found.meets(signed).map(|()| Some(text)),
            Ok(_) => Err(OpenError::Unsigned),
            Err(OpenError::TooLarge(_)) => Err(OpenError::BadSignature("the signature part is too large".into())),
            Err(error) => Err(error),
        };
    }
    match verify(part()?, &packets, keys, allowed) {
        // The first verdict stands, because it may name a cause that the second would hide.
        Err(first @ OpenError::BadSignature(_)) => {
            verify(mime::with_crlf(part()?), &packets, keys, allowed).or(Err(first))
        }
        verdict => verdict,
    }
    .map(|()| None)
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

/// TIBCO names no boundary. Then the first line that looks like one is it.
fn parts_of<R: Read>(headers: &Headers, body: R) -> io::Result<MultipartReader<Window<R>>> {
    let (mut body, mut content_type) = (Window::new(body), headers.content_type());
    if content_type.get("boundary").is_none()
        && let Some(boundary) =
            String::from_utf8_lossy(body.peek(SNIFF)?).lines().find_map(|line| line.strip_prefix("--"))
    {
        let named = format!("{}; boundary={}", content_type.value(), mime::quoted(boundary.trim_end()));
        content_type = Headers::new().with("Content-Type", named).content_type();
    }
    MultipartReader::new(&content_type, body)
}

/// Copies the part that follows the control part, or stands alone.
fn copy_encrypted(headers: &Headers, body: impl Read, message: &mut impl Write) -> Result<(), OpenError> {
    let (mut parts, mut size) = (parts_of(headers, body)?, 0);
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

/// Copies the bodies of all parts, one after another, as a file holds its interchanges.
fn join_parts(headers: &Headers, body: impl Read, joined: &mut impl Write) -> io::Result<()> {
    let mut parts = MultipartReader::new(&headers.content_type(), body)?;
    while parts.next_part()? {
        let mut part = Window::new(&mut parts);
        io::copy(&mut mime::decoded(&Headers::read(&mut part)?, part)?, joined)?;
    }
    Ok(())
}

/// Copies the signed part of a `multipart/signed`, headers and all, and returns the signature.
pub fn split_signed(headers: &Headers, body: impl Read, signed: &mut impl Write) -> io::Result<Vec<u8>> {
    let (mut parts, mut signature) = (parts_of(headers, body)?, Vec::new());
    if parts.next_part()? {
        io::copy(&mut parts, signed)?;
    }
    if parts.next_part()? {
        let mut part = Window::new(&mut parts);
        mime::decoded(&Headers::read(&mut part)?, part)?.take(MAX_SIGNATURE).read_to_end(&mut signature)?;
    }
    Ok(signature)
}
