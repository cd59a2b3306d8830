//! Opens a message in one pass: decrypts, verifies and decompresses in whatever order its layers have.
//!
//! Attachments are written out as they come, but are handed over only when every layer around them has been checked.
//! Layers are recognized by their content, since headers are often wrong. The answer to a sender never depends on CBC
//! padding alone: padding is looked at last, and whatever a forged last block would garble fails the same way.

use std::io::{self, BufRead, Read, Seek, Write};

use jiff::Timestamp;

use super::failure::{Failure, Layer, Limit};
use super::mic::{Digesting, Mic, Variant, Wanted};
use crate::as2::{Cipher, Digest, DigestName, Limits};
use crate::cms::{self, Decryptor, Inflater, Signature, SignedData};
use crate::keys::{Certificate, KeyPair};
use crate::mime::{self, Headers, MultipartReader, Parameterized, Window};

/// Enough of a body to tell what it is.
const SNIFF: usize = 64;
const MAX_SIGNATURE: u64 = 1 << 20;

/// What a message is checked against.
pub struct Policy<'a> {
    pub keys: &'a [KeyPair],
    pub trusted: &'a [Certificate],
    pub require_signed: bool,
    pub require_encrypted: bool,
    /// When the signer's certificate must have been valid. `None` allows an expired one.
    pub valid_at: Option<Timestamp>,
    /// The digest of the MIC. A signed message has that of its signature instead, unless `always_mic_digest`.
    pub mic_digest: Digest,
    pub always_mic_digest: bool,
    pub limits: Limits,
}

pub struct Opened<'a, S> {
    pub attachments: Vec<Attachment<S>>,
    pub mic: Mic,
    pub facts: Facts<'a>,
}

#[derive(Default)]
pub struct Facts<'a> {
    pub signer: Option<&'a Certificate>,
    pub cipher: Option<Cipher>,
    /// Of the outermost envelope.
    pub session: Option<common::Encryption>,
    pub compressed: bool,
    /// It is an MDN, which the policy for messages does not bind.
    pub is_report: bool,
}

pub struct Attachment<S> {
    pub headers: Headers,
    pub content: S,
}

/// Reads `body` from its current position. The outer error is ours, such as a full disk. The inner one is the message's.
pub fn open<'a, S: Write>(
    headers: &Headers,
    body: &mut (impl Read + Seek),
    policy: &Policy<'a>,
    new_sink: &dyn Fn() -> S,
) -> io::Result<Result<Opened<'a, S>, Failure>> {
    let start = body.stream_position()?;
    let size = body.seek(io::SeekFrom::End(0))? - start;
    let mut varied = None;
    loop {
        body.seek(io::SeekFrom::Start(start))?;
        let (attachments, facts) = (Vec::new(), Facts::default());
        let mut opener = Opener { policy, new_sink, size, varied, again: None, attachments, facts };
        let entity = Entity { headers: headers.clone(), block: Vec::new(), body: Window::new(body) };
        let error = match opener.unwrap(entity, Within::default()) {
            Ok(_) if opener.attachments.is_empty() => return Ok(Err(Failure::Empty)),
            Ok(mic) => return Ok(Ok(Opened { attachments: opener.attachments, mic, facts: opener.facts })),
            Err(error) => error,
        };
        // Rare enough to be worth a second pass: `micalg` named the wrong digest, or line ends were changed.
        if varied.is_none() && opener.again.is_some() {
            varied = opener.again;
            continue;
        }
        let encrypted = opener.facts.cipher.is_some();
        let of_mime = mime::Malformed::of(&error).map(|cause| Failure::Mime { cause, encrypted });
        return of_mime.or_else(|| Failure::of(&error).cloned()).map(Err).ok_or(error);
    }
}

struct Entity<'a> {
    headers: Headers,
    /// The exact bytes of the headers. Empty for the HTTP request itself, whose headers no MIC covers.
    block: Vec<u8>,
    body: Window<&'a mut dyn Read>,
}

impl<'a> Entity<'a> {
    fn read(source: &'a mut dyn Read) -> io::Result<Self> {
        let mut body = Window::new(source);
        let block = Headers::read_block(&mut body)?;
        Ok(Self { headers: Headers::parse(&block), block, body })
    }
}

/// The layers around an entity.
#[derive(Clone, Copy, Default)]
struct Within {
    depth: usize,
    signature: bool,
    envelope: bool,
}

struct Opener<'p, 'a, S> {
    policy: &'p Policy<'a>,
    new_sink: &'p dyn Fn() -> S,
    size: u64,
    /// On a second pass, the digest whose variants are tried. `again` asks for that pass.
    varied: Option<Digest>,
    again: Option<Digest>,
    attachments: Vec<Attachment<S>>,
    facts: Facts<'a>,
}

impl<S: Write> Opener<'_, '_, S> {
    /// Gives the MIC: that of the outermost signature, else that of the innermost entity.
    fn unwrap(&mut self, mut entity: Entity, within: Within) -> io::Result<Mic> {
        let content_type = entity.headers.content_type();
        if content_type.value() == "multipart/signed" {
            return self.multipart_signed(&content_type, entity, self.deeper(within)?);
        }
        let says_cms = matches!(content_type.value(), "application/pkcs7-mime" | "application/x-pkcs7-mime");
        let found = if says_cms || entity.block.is_empty() { sniff(entity.body.peek(2 * SNIFF)?) } else { None };
        let Some((layer, in_base64)) = found else {
            return if says_cms { Err(not_cms(&content_type).into()) } else { self.content(entity, within) };
        };
        let source: Box<dyn Read> =
            if in_base64 { Box::new(mime::from_base64(entity.body)) } else { Box::new(entity.body) };
        let (reader, inside) = (cms::Reader::new(Window::new(source), layer), self.deeper(within)?);
        let (mic, rest) = match layer {
            Layer::Envelope => self.enveloped(reader, inside)?,
            Layer::Compression => self.compressed(reader, inside)?,
            Layer::Signature => self.opaque_signed(reader, inside)?,
        };
        check_epilogue(rest, within)?;
        Ok(mic)
    }

    fn deeper(&self, within: Within) -> Result<Within, Failure> {
        let most = self.policy.limits.nesting;
        if within.depth < most {
            Ok(Within { depth: within.depth + 1, ..within })
        } else {
            Err(Failure::Limit(Limit::Nesting(most)))
        }
    }

    fn enveloped<R: BufRead>(&mut self, reader: cms::Reader<R>, within: Within) -> io::Result<(Mic, R)> {
        let mut decryptor = Decryptor::new(reader, self.policy.keys)?;
        self.facts.cipher = Some(decryptor.cipher());
        let opened = Entity::read(&mut decryptor).and_then(|mut entity| {
            // What a wrong key makes of a message is neither of these.
            let is_mime = entity.headers.iter().any(|(name, _)| name.to_ascii_lowercase().starts_with("content-"));
            if !is_mime && !is_bare_content(entity.body.peek(SNIFF)?) {
                return Err(Failure::Garbled.into());
            }
            self.unwrap(entity, Within { envelope: true, ..within })
        });
        match opened {
            Ok(mic) => {
                self.facts.session = Some(decryptor.session()?);
                Ok((mic, decryptor.finish()?))
            }
            Err(error) => Err(decryptor.root_cause(error)),
        }
    }

    fn compressed<R: BufRead>(&mut self, reader: cms::Reader<R>, within: Within) -> io::Result<(Mic, R)> {
        let mut inflater = Inflater::new(reader, self.policy.limits, self.size)?;
        self.facts.compressed = true;
        let mic = self.unwrap(Entity::read(&mut inflater)?, within)?;
        Ok((mic, inflater.finish()?))
    }

    fn multipart_signed(&mut self, content_type: &Parameterized, entity: Entity, within: Within) -> io::Result<Mic> {
        let no_part = || Failure::Damaged { layer: Layer::Signature, how: "multipart/signed does not have two parts" };
        let named = content_type.get("micalg").unwrap_or_default().split(',').find_map(DigestName::parse);
        let mut parts = MultipartReader::new(content_type, mime::decoded(&entity.headers, entity.body)?)?;
        if !parts.next_part()? {
            return Err(no_part().into());
        }
        let signed = self.signed_content(&mut parts, vec![named.map_or(Digest::Sha256, |name| name.digest)], within)?;
        if !parts.next_part()? {
            return Err(no_part().into());
        }
        let mut encoded = Vec::new();
        Entity::read(&mut parts)?.body.take(MAX_SIGNATURE).read_to_end(&mut encoded)?;
        if parts.next_part()? {
            return Err(no_part().into());
        }
        check_epilogue(parts.into_epilogue(), within)?;

        let body = Window::new(&encoded[..]);
        let source: Box<dyn Read> =
            if mime::looks_like_base64(&encoded) { Box::new(mime::from_base64(body)) } else { Box::new(body) };
        let detached = SignedData::new(cms::Reader::new(Window::new(source), Layer::Signature))?;
        self.verify(&detached.finish(self.policy.trusted, self.policy.valid_at)?.0, signed)
    }

    /// The content is inside the signature. RFC 4130 has no such form, but S/MIME libraries make it by default.
    fn opaque_signed<R: BufRead>(&mut self, reader: cms::Reader<R>, within: Within) -> io::Result<(Mic, R)> {
        let mut data = SignedData::new(reader)?;
        let digests = data.digests.clone();
        let signed = self.signed_content(&mut data, digests, within)?;
        let (signature, rest) = data.finish(self.policy.trusted, self.policy.valid_at)?;
        Ok((self.verify(&signature, signed)?, rest))
    }

    fn signed_content(&mut self, source: &mut dyn Read, mut exact: Vec<Digest>, within: Within) -> io::Result<Signed> {
        exact.extend(
            Some(self.policy.mic_digest).filter(|digest| self.policy.always_mic_digest && !exact.contains(digest)),
        );
        let Entity { headers, block, body } = Entity::read(source)?;
        let is_text = mime::is_in_lines(&headers);
        let mut digesting = Digesting::new(body, &Wanted { exact, varied: self.varied }, &block)?;
        let entity = Entity { headers, block, body: Window::new(&mut digesting) };
        let damage = match self.unwrap(entity, Within { signature: true, ..within }) {
            Ok(_) => None,
            Err(error) if is_damage(&error) => Some(error),
            Err(error) => return Err(error),
        };
        match io::copy(&mut digesting, &mut io::sink()) {
            Ok(_) => Ok(Signed { digests: digesting.finish()?.0, is_text, damage }),
            Err(error) => Err(damage.unwrap_or(error)),
        }
    }

    fn verify(&mut self, signature: &Signature, signed: Signed) -> io::Result<Mic> {
        let Policy { trusted, valid_at, mic_digest, always_mic_digest, .. } = *self.policy;
        let notice =
            |signer: &Certificate| valid_at.filter(|&now| !signer.is_valid_at(now)).and_then(|now| signer.notice(now));
        let mut digested = false;
        for (variant, mic) in signed.digests.iter().filter(|(_, mic)| mic.digest == signature.digest) {
            digested = true;
            // A renewed certificate often keeps its key, so the expired one may still be listed beside it.
            let signers = trusted.iter().filter(|certificate| signature.covers(&mic.value, certificate));
            let Some(signer) = signers.min_by_key(|signer| notice(signer).is_some()) else { continue };
            let is_canonical = signed.is_text && matches!(variant, Variant::BodyInCrlf | Variant::Canonical);
            if !is_canonical && !matches!(variant, Variant::Exact | Variant::HeadersRestored) {
                return Err(Failure::Altered(Some(*variant)).into());
            }
            if let Some(notice) = notice(signer) {
                return Err(Failure::Expired { signer: signer.to_string(), notice }.into());
            }
            self.facts.signer = Some(signer);
            let asked = signed
                .digests
                .iter()
                .find(|(own, mic)| always_mic_digest && own == variant && mic.digest == mic_digest);
            return signed.damage.map_or(Ok(asked.map_or(mic, |(_, asked)| asked).clone()), Err);
        }
        let signer = signature.check_signer(trusted);
        self.again = (signer.is_ok() || !digested).then_some(signature.digest);
        Err(signer.err().unwrap_or(Failure::Altered(None)).into())
    }

    /// The innermost entity: a file, or a multipart of files.
    fn content(&mut self, entity: Entity, within: Within) -> io::Result<Mic> {
        let Entity { headers, block, body } = entity;
        self.facts.is_report = headers.content_type().value() == "multipart/report";
        // Not one that is encrypted and unsigned, which would open a way to probe the padding.
        let exempt = self.facts.is_report && (within.signature || !within.envelope);
        if !exempt && self.policy.require_encrypted && !within.envelope {
            return Err(Failure::NotEncrypted.into());
        }
        if !exempt && self.policy.require_signed && !within.signature {
            return Err(Failure::NotSigned.into());
        }
        let digest = self.policy.mic_digest;
        if within.signature {
            self.attach(headers, body, within)?;
            // The signature's MIC takes its place, so none is taken here.
            return Ok(Mic { digest, value: Vec::new() });
        }
        let mut digesting = Digesting::new(body, &digest.into(), &block)?;
        self.attach(headers, Window::new(&mut digesting), within)?;
        io::copy(&mut digesting, &mut io::sink())?;
        digesting.into_mic()
    }

    fn attach(&mut self, headers: Headers, body: Window<&mut dyn Read>, within: Within) -> io::Result<()> {
        let (content_type, mut body) = (headers.content_type(), mime::decoded(&headers, body)?);
        if content_type.value().starts_with("multipart/") {
            let (mut parts, within) = (MultipartReader::new(&content_type, body)?, self.deeper(within)?);
            while parts.next_part()? {
                let part = Entity::read(&mut parts)?;
                self.attach(part.headers, part.body, within)?;
            }
            return Ok(());
        }
        // An MDN has up to three parts, whatever the limit on files.
        if self.attachments.len() == self.policy.limits.attachments.max(if self.facts.is_report { 3 } else { 0 }) {
            return Err(Failure::Limit(Limit::Attachments(self.attachments.len())).into());
        }
        let (mut content, mut body) = ((self.new_sink)(), Window::new(&mut body));
        while let bytes @ [_, ..] = body.fill_buf()? {
            content.write_all(bytes)?;
            let count = bytes.len();
            body.consume(count);
        }
        self.attachments.push(Attachment { headers, content });
        Ok(())
    }
}

struct Signed {
    digests: Vec<(Variant, Mic)>,
    /// Text is signed with CRLF line ends, whichever it travels with (RFC 5751, 3.1.1).
    is_text: bool,
    /// What was wrong inside. A signature that fails explains it better, so it waits for that check.
    damage: Option<io::Error>,
}

fn is_damage(error: &io::Error) -> bool {
    mime::Malformed::of(error).is_some()
        || matches!(Failure::of(error), Some(Failure::Damaged { .. } | Failure::Garbled))
}

/// The kind of CMS object that a body starts with, and whether it is in base64.
fn sniff(start: &[u8]) -> Option<(Layer, bool)> {
    cms::layer_of(start).map(|layer| (layer, false)).or_else(|| {
        let digits: Vec<u8> = start.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).take(32).collect();
        let mut decoded = Vec::new();
        mime::from_base64(Window::new(&digits[..])).read_to_end(&mut decoded).ok()?;
        cms::layer_of(&decoded).map(|layer| (layer, true))
    })
}

fn not_cms(content_type: &Parameterized) -> Failure {
    let layer = match content_type.get("smime-type").map(str::to_ascii_lowercase).as_deref() {
        Some("compressed-data") => Layer::Compression,
        Some("signed-data") => Layer::Signature,
        _ => Layer::Envelope,
    };
    Failure::Damaged { layer, how: "it is not a CMS object" }
}

fn is_text(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace())
}

/// Content with no MIME headers, as mendelson puts it in an envelope. X12 may have any byte as a delimiter.
fn is_bare_content(start: &[u8]) -> bool {
    let is_x12 = start.len() >= SNIFF && start.starts_with(b"ISA") && start[3] == start[6] && start[3] == start[17];
    let start = start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(start);
    is_x12 || start.len() >= 16 && is_text(&start[..start.len().min(SNIFF / 2)]) || cms::layer_of(start).is_some()
}

/// What follows a layer is covered by no signature. Inside an envelope it must be text: blocks that a forger adds to
/// probe the padding decrypt to noise, and must fail whether their padding is right or not.
fn check_epilogue(mut rest: impl BufRead, within: Within) -> io::Result<()> {
    while let bytes @ [_, ..] = rest.fill_buf()? {
        if within.envelope && !is_text(bytes) {
            return Err(Failure::Garbled.into());
        }
        let count = bytes.len();
        rest.consume(count);
    }
    Ok(())
}
