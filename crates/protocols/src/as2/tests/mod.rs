//! Messages and MDNs built and opened in memory. `tests/interop` checks the same against other implementations.

mod forms;
mod habits;
mod receipts;
mod refusals;

use std::io::Cursor;
use std::slice;
use std::sync::LazyLock;

use jiff::Timestamp;

use super::compose::{MessageOptions, Recipient, Signer};
use super::failure::Failure;
use super::mic;
use super::mic::Mic;
use super::open::{Opened, Policy, open};
use super::wire::read_head;
use crate::as2::{Cipher, Compression, Digest, KeyTransport, Limits, SignatureScheme, TransferEncoding};
use crate::cms;
use crate::keys::KeyPair;
use crate::mime::{Headers, base64_lines};

static US: LazyLock<KeyPair> = LazyLock::new(|| KeyPair::generate("us").unwrap());
static PARTNER: LazyLock<KeyPair> = LazyLock::new(|| KeyPair::generate("partner").unwrap());
static STRANGER: LazyLock<KeyPair> = LazyLock::new(|| KeyPair::generate("stranger").unwrap());

/// With every kind of line end, none of which may change.
const EDI: &[u8] =
    b"ISA*00*          *00*          *01*111111111      *01*222222222      *261201*0930*U*00401*000000001*0*P*:~\nGS~\r\nGE~\rIEA~\n";
const PART_HEAD: &[u8] =
    b"Content-Type: application/edi-x12\r\nContent-Disposition: attachment; filename=a.edi\r\n\r\n";

fn part() -> Vec<u8> {
    [PART_HEAD, EDI].concat()
}

fn lenient() -> Policy<'static> {
    Policy {
        keys: slice::from_ref(&US),
        trusted: slice::from_ref(&PARTNER.certificate),
        require_signed: false,
        require_encrypted: false,
        valid_at: Some(Timestamp::now()),
        mic_digest: Digest::Sha256,
        always_mic_digest: false,
        limits: Limits::within(5 << 30, 8),
    }
}

fn strict() -> Policy<'static> {
    Policy { require_signed: true, require_encrypted: true, ..lenient() }
}

fn opened<'a>(message: &[u8], policy: &Policy<'a>) -> Result<Opened<'a, Vec<u8>>, Failure> {
    let mut message = Cursor::new(message);
    open(&read_head(&mut message).unwrap(), &mut message, policy, &Vec::new).unwrap()
}

fn failure(message: &[u8], policy: &Policy) -> Failure {
    opened(message, policy).err().expect("the message was accepted")
}

/// Requires that the message holds `EDI`, and gives its MIC.
#[track_caller]
fn mic_of_accepted(message: &[u8]) -> Mic {
    let opened = opened(message, &lenient()).unwrap();
    assert_eq!(opened.attachments.iter().map(|file| &file.content[..]).collect::<Vec<_>>(), [EDI]);
    opened.mic
}

fn digest_of(digest: Digest, bytes: &[u8]) -> Mic {
    Mic { digest, value: openssl::hash::hash(mic::message_digest(digest), bytes).unwrap().to_vec() }
}

fn sha256(bytes: &[u8]) -> Mic {
    digest_of(Digest::Sha256, bytes)
}

fn signer(key: &KeyPair, digest: Digest) -> Signer<'_> {
    Signer { key, digest: digest.into(), scheme: SignatureScheme::Pkcs1, now: Timestamp::now() }
}

fn form(signed: bool, encrypted: bool, compression: Compression) -> MessageOptions {
    let (content_type, file_name) = ("application/edi-x12".into(), "../a b.edi".into());
    MessageOptions { content_type, file_name, encoding: TransferEncoding::Binary, compression, signed, encrypted }
}

/// From the partner to us.
fn composed(form: &MessageOptions, cipher: Cipher, mut payload: &[u8]) -> (Vec<u8>, Mic) {
    let signer = form.signed.then(|| signer(&PARTNER, Digest::Sha256));
    let recipient = Recipient { certificate: &US.certificate, cipher, key_transport: KeyTransport::Pkcs1 };
    let (recipient, mut message) = (form.encrypted.then_some(&recipient), Vec::new());
    let mic = form.compose(&Headers::new(), &mut payload, Digest::Sha256, signer.as_ref(), recipient, &mut message);
    (message, mic.unwrap())
}

fn signature(content: &[u8], key: &KeyPair, digest: Digest) -> Vec<u8> {
    cms::sign(&digest_of(digest, content), key, SignatureScheme::Pkcs1, Timestamp::now()).unwrap()
}

fn multipart_signed(content: &[u8], signature_part: &[u8]) -> Vec<u8> {
    let head = b"Content-Type: multipart/signed; micalg=sha-256; boundary=cut\r\n\r\n--cut\r\n";
    [head, content, b"\r\n--cut\r\n", signature_part, b"\r\n--cut--\r\n"].concat()
}

fn signature_part(signature: &[u8]) -> Vec<u8> {
    let head = "Content-Type: application/pkcs7-signature\r\nContent-Transfer-Encoding: base64\r\n\r\n";
    format!("{head}{}", base64_lines(signature)).into_bytes()
}

fn signed_by(key: &KeyPair, content: &[u8]) -> Vec<u8> {
    multipart_signed(content, &signature_part(&signature(content, key, Digest::Sha256)))
}

fn signed(content: &[u8]) -> Vec<u8> {
    signed_by(&PARTNER, content)
}

const CMS_HEAD: &[u8] = b"Content-Type: application/pkcs7-mime\r\n\r\n";

fn encrypted_for(key: &KeyPair, cipher: Cipher, content: &[u8]) -> Vec<u8> {
    let mut entity = CMS_HEAD.to_vec();
    cms::encrypt(&mut entity, &key.certificate, cipher, KeyTransport::Pkcs1, |out| out.write_all(content)).unwrap();
    entity
}

fn encrypted(content: &[u8]) -> Vec<u8> {
    encrypted_for(&US, Cipher::Aes256Cbc, content)
}

fn compressed(content: &[u8]) -> Vec<u8> {
    let mut entity = CMS_HEAD.to_vec();
    cms::compress(&mut entity, |out| out.write_all(content)).unwrap();
    entity
}

#[track_caller]
fn replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    let at = memchr::memmem::find(bytes, old).expect("nothing to replace");
    [&bytes[..at], new, &bytes[at + old.len()..]].concat()
}
