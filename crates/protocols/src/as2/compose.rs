//! Builds a message as a stream: each layer wraps the writer of the one inside it, so no layer is held in memory.

use std::cell::OnceCell;
use std::io::{self, BufRead, Read, Write};

use common::Choice;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::mic::{Digesting, Mic, Variant, Wanted};
use crate::as2::{Cipher, Compression, Digest, DigestName, KeyTransport, SignatureScheme, TransferEncoding};
use crate::cms;
use crate::keys::{Certificate, KeyPair};
use crate::mime::{self, Headers, MultipartWriter, Window};

/// A whole number of base64 lines. Content is always cut here, so that compressing it again gives the same bytes.
const BLOCK: usize = 57 * 1024;

/// All that decides which bytes the MIC covers. It is stored with a message, so that the MIC can be taken again.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MessageOptions {
    pub content_type: String,
    pub file_name: String,
    pub encoding: TransferEncoding,
    pub compression: Compression,
    pub signed: bool,
    pub encrypted: bool,
}

pub struct Signer<'a> {
    pub key: &'a KeyPair,
    pub digest: DigestName,
    pub scheme: SignatureScheme,
    pub now: Timestamp,
}

pub struct Recipient<'a> {
    pub certificate: &'a Certificate,
    pub cipher: Cipher,
    pub key_transport: KeyTransport,
}

impl MessageOptions {
    /// Writes a message, with `own` before the headers of its content, and gives its MIC. `signer` and `recipient` must
    /// be present just when the form says so.
    pub fn compose(
        &self,
        own: &Headers,
        payload: &mut dyn Read,
        digest: Digest,
        signer: Option<&Signer>,
        recipient: Option<&Recipient>,
        out: &mut dyn Write,
    ) -> io::Result<Mic> {
        let mic = OnceCell::new();
        let mut entity = self.covered(payload);
        entity = match signer {
            Some(signer) => entity.signed(signer, &mic)?,
            None => entity.digested(digest, self.mic_covers_headers(), &mic),
        };
        if self.compression != Compression::None && !self.signs_compressed() {
            entity = entity.compressed();
        }
        if let Some(recipient) = recipient {
            entity = entity.encrypted(recipient);
        }
        entity.write_after(own, out)?;
        mic.into_inner().ok_or_else(|| io::Error::other("no MIC was taken"))
    }

    /// The MIC in any digest, and what it would be for a partner that changed the content in one of the usual ways.
    pub fn variants(&self, payload: &mut dyn Read, digest: Digest) -> io::Result<Vec<(Variant, Mic)>> {
        let (varied, is_plain) = (Wanted { exact: Vec::new(), varied: Some(digest) }, !self.signed && !self.encrypted);
        let mut file = Digesting::new(payload, &if is_plain { varied.clone() } else { Wanted::default() }, &[])?;
        let Entity { headers, body } = self.covered(&mut file);
        let headers = if self.mic_covers_headers() { headers.to_bytes() } else { Vec::new() };
        let mut digesting = Digesting::new(io::sink(), &varied, &headers)?;
        body(&mut digesting)?;
        // OpenAS2 takes whatever is not sent as binary for text.
        let is_file = |variant| {
            variant == Variant::Exact || variant == Variant::Canonical && self.encoding != TransferEncoding::Binary
        };
        let of_file = file.finish()?.0.into_iter().filter(|(variant, _)| is_file(*variant));
        let mut variants = digesting.finish()?.0;
        variants.splice(1..1, of_file.map(|(_, mic)| (Variant::File, mic)));
        Ok(variants)
    }

    /// The entity that the MIC is taken of (RFC 4130, 7.3.1; RFC 5402, 4).
    fn covered<'a>(&self, payload: &'a mut dyn Read) -> Entity<'a> {
        let encoding = self.encoding;
        let headers = Headers::new()
            .with("Content-Type", &self.content_type)
            .with("Content-Transfer-Encoding", encoding.name())
            .with("Content-Disposition", mime::attachment(&self.file_name));
        let file = Entity::new(headers, move |out| {
            let mut payload = Window::new(payload);
            while let ahead @ [_, ..] = payload.peek(BLOCK)? {
                let block = &ahead[..ahead.len().min(BLOCK)];
                match encoding {
                    TransferEncoding::Binary => out.write_all(block)?,
                    TransferEncoding::Base64 => out.write_all((mime::base64_lines(block) + "\r\n").as_bytes())?,
                }
                let count = block.len();
                payload.consume(count);
            }
            Ok(())
        });
        if self.signs_compressed() { file.compressed() } else { file }
    }

    fn signs_compressed(&self) -> bool {
        self.signed && self.compression == Compression::BeforeSigning
    }

    fn mic_covers_headers(&self) -> bool {
        self.signed || self.encrypted || self.compression != Compression::None
    }
}

type Body<'a> = Box<dyn FnOnce(&mut dyn Write) -> io::Result<()> + 'a>;

/// Headers, and a body that has yet to be written.
pub(crate) struct Entity<'a> {
    headers: Headers,
    body: Body<'a>,
}

impl<'a> Entity<'a> {
    pub fn new(headers: Headers, body: impl FnOnce(&mut dyn Write) -> io::Result<()> + 'a) -> Self {
        Self { headers, body: Box::new(body) }
    }

    /// For the outermost entity, whose headers become those of HTTP.
    pub fn write_after(self, own: &Headers, out: &mut dyn Write) -> io::Result<()> {
        Self { headers: own.iter().chain(self.headers.iter()).collect(), ..self }.write(out)
    }

    fn write(self, out: &mut dyn Write) -> io::Result<()> {
        out.write_all(&self.headers.to_bytes())?;
        (self.body)(out)
    }

    fn digested(self, digest: Digest, with_headers: bool, mic: &'a OnceCell<Mic>) -> Self {
        let headers = if with_headers { self.headers.to_bytes() } else { Vec::new() };
        Self::new(self.headers, move |out| {
            let mut digesting = Digesting::new(out, &digest.into(), &headers)?;
            (self.body)(&mut digesting)?;
            mic.set(digesting.into_mic()?).map_err(|_| io::Error::other("two MICs were taken"))
        })
    }

    pub fn signed(self, signer: &'a Signer, mic: &'a OnceCell<Mic>) -> io::Result<Self> {
        let mut parts = MultipartWriter::new()?;
        let kind =
            format!("multipart/signed; protocol=\"application/pkcs7-signature\"; micalg={}", signer.digest.spelling);
        Ok(Self::new(Headers::new().with("Content-Type", parts.content_type(&kind)), move |out| {
            parts.delimit(out)?;
            let mut digesting = Digesting::new(&mut *out, &signer.digest.digest.into(), &[])?;
            self.write(&mut digesting)?;
            let taken = digesting.into_mic()?;
            let signature = cms::sign(mic.get_or_init(|| taken), signer.key, signer.scheme, signer.now)?;
            let headers = cms_headers("application/pkcs7-signature; smime-type=signed-data", "smime.p7s", "base64");
            parts.part(out, &headers, mime::base64_lines(&signature).as_bytes())?;
            parts.finish(out)
        }))
    }

    fn compressed(self) -> Self {
        let headers = cms_headers("application/pkcs7-mime; smime-type=compressed-data", "smime.p7z", "binary");
        Self::new(headers, |out| cms::compress(out, |inside| self.write(inside)))
    }

    fn encrypted(self, recipient: &'a Recipient) -> Self {
        let Recipient { certificate, cipher, key_transport } = *recipient;
        let kind = if cipher.is_gcm() { "authEnveloped-data" } else { "enveloped-data" };
        let headers = cms_headers(&format!("application/pkcs7-mime; smime-type={kind}"), "smime.p7m", "binary");
        Self::new(headers, move |out| {
            cms::encrypt(out, certificate, cipher, key_transport, |inside| self.write(inside))
        })
    }
}

fn cms_headers(content_type: &str, name: &str, encoding: &str) -> Headers {
    Headers::new()
        .with("Content-Type", format!("{content_type}; name={name}"))
        .with("Content-Transfer-Encoding", encoding)
        .with("Content-Disposition", mime::attachment(name))
}
