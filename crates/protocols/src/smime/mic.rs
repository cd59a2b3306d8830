//! The message integrity check: a digest of an entity, taken as its bytes go by.
//!
//! When a digest does not match, the same bytes can be digested again as each [`Variant`], to tell the operator what
//! the other side did to them.

use std::fmt;
use std::io::{self, Read, Write};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_PAD_INDIFFERENT};
use common::Choice;
use openssl::hash::{Hasher, MessageDigest};
use serde::{Deserialize, Serialize};

use crate::smime::{Digest, DigestName};

/// Written as in an MDN: `base64, algorithm`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Mic {
    pub digest: Digest,
    pub value: Vec<u8>,
}

impl Mic {
    pub fn parse(field: &str) -> Option<Self> {
        let (value, algorithm) = field.split_once([',', ';'])?;
        let value = STANDARD_PAD_INDIFFERENT.decode(value.replace([' ', '"'], "")).ok()?;
        Some(Self { digest: DigestName::parse(algorithm)?.digest, value })
    }

    pub fn spelled(&self, algorithm: &str) -> String {
        format!("{}, {algorithm}", STANDARD.encode(&self.value))
    }
}

impl fmt::Display for Mic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelled(self.digest.name()))
    }
}

impl From<Mic> for String {
    fn from(mic: Mic) -> Self {
        mic.to_string()
    }
}

impl TryFrom<String> for Mic {
    type Error = &'static str;

    fn try_from(field: String) -> Result<Self, Self::Error> {
        Self::parse(&field).ok_or("not a MIC")
    }
}

pub(crate) fn message_digest(digest: Digest) -> MessageDigest {
    match digest {
        Digest::Sha1 => MessageDigest::sha1(),
        Digest::Sha224 => MessageDigest::sha224(),
        Digest::Sha256 => MessageDigest::sha256(),
        Digest::Sha384 => MessageDigest::sha384(),
        Digest::Sha512 => MessageDigest::sha512(),
    }
}

/// What another program may have digested in place of the entity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    Exact,
    /// The headers with CRLF, as their signer had them before something dropped the CR. The body is untouched.
    HeadersRestored,
    BodyInCrlf,
    BodyInLf,
    AllInLf,
    BodyAlone,
    /// Text as Java's mail libraries digest it: each LF, and each CR alone too, becomes CRLF.
    Canonical,
    /// The file, with no headers and no transfer encoding. OpenAS2 takes it when nothing is signed or encrypted.
    File,
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Exact => "the content",
            Self::HeadersRestored => "the content with CRLF after its headers: the two differ only by line ends",
            Self::BodyInCrlf => "the content with each LF turned into CRLF: the two differ only by line ends",
            Self::Canonical => "the content with each CR or LF turned into CRLF: the two differ only by line ends",
            Self::BodyInLf | Self::AllInLf => {
                "the content with each CRLF turned into LF: the two differ only by line ends"
            }
            Self::BodyAlone | Self::File => "the content without its MIME headers",
        })
    }
}

/// Which digests to take: each of `exact`, and every variant of `varied`.
#[derive(Clone, Default)]
pub(crate) struct Wanted {
    pub exact: Vec<Digest>,
    pub varied: Option<Digest>,
}

impl From<Digest> for Wanted {
    fn from(digest: Digest) -> Self {
        Self { exact: vec![digest], varied: None }
    }
}

/// Digests the body that is read or written through it, after the headers that it was given.
pub(crate) struct Digesting<T> {
    inner: T,
    running: Vec<Running>,
}

struct Running {
    digest: Digest,
    variant: Variant,
    hasher: Hasher,
    /// The last byte was a CR, which a conversion has not passed on yet.
    holds_cr: bool,
}

impl<T> Digesting<T> {
    pub fn new(inner: T, wanted: &Wanted, headers: &[u8]) -> io::Result<Self> {
        use Variant::{AllInLf, BodyAlone, BodyInCrlf, BodyInLf, Canonical, Exact, File, HeadersRestored};
        let exact = wanted.exact.iter().filter(|&&digest| wanted.varied != Some(digest)).map(|&digest| (digest, Exact));
        let variants = [Exact, HeadersRestored, BodyInCrlf, BodyInLf, AllInLf, BodyAlone, Canonical];
        let varied = wanted.varied.into_iter().flat_map(|digest| variants.map(|variant| (digest, variant)));
        let start = |(digest, variant)| {
            let mut one = Running { digest, variant, hasher: Hasher::new(message_digest(digest))?, holds_cr: false };
            match variant {
                Exact => one.hasher.update(headers)?,
                HeadersRestored | BodyInCrlf | BodyInLf | Canonical => one.convert(headers, b"\r\n")?,
                AllInLf => one.convert(headers, b"\n")?,
                BodyAlone | File => {}
            }
            Ok(one)
        };
        Ok(Self { inner, running: exact.chain(varied).map(start).collect::<io::Result<_>>()? })
    }

    /// The digests, those of `exact` first, and what they were read from or written to.
    pub fn finish(self) -> io::Result<(Vec<(Variant, Mic)>, T)> {
        let finish = |mut one: Running| {
            one.hasher.update(if one.holds_cr { one.lone_cr() } else { b"" })?;
            Ok((one.variant, Mic { digest: one.digest, value: one.hasher.finish()?.to_vec() }))
        };
        Ok((self.running.into_iter().map(finish).collect::<io::Result<_>>()?, self.inner))
    }

    /// The one digest, where one was wanted.
    pub fn into_mic(self) -> io::Result<Mic> {
        Ok(self.finish()?.0.swap_remove(0).1)
    }

    fn update(&mut self, body: &[u8]) -> io::Result<()> {
        self.running.iter_mut().try_for_each(|one| match one.variant {
            Variant::BodyInCrlf | Variant::Canonical => one.convert(body, b"\r\n"),
            Variant::BodyInLf | Variant::AllInLf => one.convert(body, b"\n"),
            _ => Ok(one.hasher.update(body)?),
        })
    }
}

impl Running {
    fn lone_cr(&self) -> &'static [u8] {
        if self.variant == Variant::Canonical { b"\r\n" } else { b"\r" }
    }

    fn convert(&mut self, bytes: &[u8], line_end: &[u8]) -> io::Result<()> {
        let mut converted = Vec::with_capacity(bytes.len());
        for &byte in bytes {
            if std::mem::replace(&mut self.holds_cr, byte == b'\r') && byte != b'\n' {
                converted.extend_from_slice(self.lone_cr());
            }
            match byte {
                b'\n' => converted.extend_from_slice(line_end),
                b'\r' => {}
                _ => converted.push(byte),
            }
        }
        Ok(self.hasher.update(&converted)?)
    }
}

impl<R: Read> Read for Digesting<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(out)?;
        self.update(&out[..count])?;
        Ok(count)
    }
}

impl<W: Write> Write for Digesting<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.inner.write(bytes)?;
        self.update(&bytes[..count])?;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}
