//! AS2 messages, MDNs and key files.

use std::io::Cursor;
use std::slice;
use std::sync::LazyLock;

use jiff::Timestamp;
use openssl::pkey::PKey;
use protocols::as2::compose::Signer;
use protocols::as2::mdn::{Mdn, NotDelivered, Report, Request, Sent};
use protocols::as2::mic::{Mic, Variant};
use protocols::as2::open::{Policy, open};
use protocols::as2::wire::{Parties, read_head};
use protocols::as2::{Cipher, Digest, KeyTransport, Limits, SignatureScheme};
use protocols::cms;
use protocols::keys::{Certificate, KeyPair, read_private_keys};

use crate::edi::LIMITS;
use crate::keys::{SIGNED, read};

/// Comes before an input that is to be read as a file of keys and certificates.
const KEY_FILE: &[u8] = b"key file:";

static KEY: LazyLock<KeyPair> = LazyLock::new(|| {
    let certificate = Certificate::from_der(&read("certificate.der")).unwrap();
    KeyPair { certificate, private_key: PKey::private_key_from_pem(&read("key.pem")).unwrap() }
});

fn policy() -> Policy<'static> {
    Policy {
        keys: slice::from_ref(&KEY),
        trusted: slice::from_ref(&KEY.certificate),
        require_signed: false,
        require_encrypted: false,
        valid_at: None,
        mic_digest: Digest::Sha256,
        always_mic_digest: false,
        limits: Limits::within(LIMITS.file_size, LIMITS.nesting),
    }
}

/// Nothing counts as signed but what was. A mutation cannot reach through encryption or compression, so some inputs
/// are also wrapped in those here.
pub fn cms(input: &[u8]) {
    if let Some(file) = input.strip_prefix(KEY_FILE) {
        assert!(read_private_keys(file, "").ok().is_none_or(|keys| !keys.is_empty()));
        return assert!(Certificate::read_all(file, "").ok().is_none_or(|certificates| !certificates.is_empty()));
    }
    let mut message = b"Content-Type: application/pkcs7-mime\r\n\r\n".to_vec();
    let content = |out: &mut dyn std::io::Write| out.write_all(input);
    match input.len() % 8 {
        0 => cms::encrypt(&mut message, &KEY.certificate, Cipher::Aes256Cbc, KeyTransport::Pkcs1, content).unwrap(),
        1 => cms::compress(&mut message, content).unwrap(),
        _ => {}
    }
    for mut message in [input, &message].map(Cursor::new) {
        let Ok(headers) = read_head(&mut message) else { continue };
        match open(&headers, &mut message, &policy(), &Vec::new).expect("bad input is blamed on the disk") {
            Ok(opened) => {
                assert!(opened.facts.signer.is_none() || opened.attachments.iter().all(|file| file.content == SIGNED))
            }
            Err(failure) => assert!(!failure.to_string().contains(['\r', '\n'])),
        }
    }
}

/// As an MDN: none proves delivery with another MIC than ours. As a request for one: the MDN that we write reads back.
pub fn mdn(input: &[u8]) {
    let mut message = Cursor::new(input);
    let Ok(headers) = read_head(&mut message) else { return };
    let mic = Mic { digest: Digest::Sha256, value: vec![0; 32] };
    let retake = |digest| Ok(vec![(Variant::Exact, Mic { digest, value: vec![0; 32] })]);
    let verify = |mdn: &[u8], message_id| -> Result<_, NotDelivered> {
        let sent = Sent { message_id, mic: &mic, wants_signed_mdn: false, retake: &retake };
        Report::read(mdn, policy()).expect("bad input is blamed on the disk")?.verify(&sent).unwrap()
    };
    match verify(input, "<1@meterpost>") {
        Ok(theirs) => assert!(theirs.is_none_or(|theirs| theirs.value == mic.value)),
        Err(fault) => assert!(!fault.to_string().contains(['\r', '\n'])),
    }

    let (Some(request), Some(id)) = (Request::of(&headers), headers.get("Message-ID")) else { return };
    let parties = Parties { from: "US", to: headers.get("AS2-From").unwrap_or("THEM") };
    let signer =
        Signer { key: &KEY, digest: Digest::Sha256.into(), scheme: SignatureScheme::Pkcs1, now: Timestamp::UNIX_EPOCH };
    let ours = Mdn { request: &request, parties, original_id: Some(id), outcome: Ok(&mic) }.write(signer).unwrap();
    assert_eq!(verify(&ours, id), Ok(Some(mic.clone())));
}
