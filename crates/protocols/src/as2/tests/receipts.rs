//! The MDNs that we write, and which of the partner's prove delivery.

use super::*;
use crate::as2::DigestName;
use crate::as2::mdn::{Mdn, NotDelivered, Report, Request, Sent};
use crate::as2::wire::Parties;

const PROCESSED: &str = "Disposition: automatic-action/MDN-sent-automatically; processed\r\n";

/// With no Message-ID and no Original-Recipient, as some peers have it.
fn report(fields: &str) -> Vec<u8> {
    let head = "Content-Type: multipart/report; boundary=r\r\n\r\n--r\r\n\r\nThanks.\r\n--r\r\n";
    format!("{head}Content-Type: message/disposition-notification\r\n\r\n{fields}\r\n--r--\r\n").into_bytes()
}

fn confirming(mic: &str) -> Vec<u8> {
    report(&format!("original-message-id: 1@us\r\n{PROCESSED}Received-content-MIC: {mic}\r\n"))
}

/// The signed part of the message that `verdict` takes as sent.
fn sent_part() -> Vec<u8> {
    let head = "Content-Type: application/edi-x12\r\nContent-Transfer-Encoding: binary\r\n";
    [head.as_bytes(), b"Content-Disposition: attachment; filename=\"../a b.edi\"\r\n\r\n", EDI].concat()
}

fn verdict(mdn: &[u8]) -> Result<Option<Mic>, NotDelivered> {
    let retake = |digest| form(true, true, Compression::None).variants(&mut &*EDI, digest);
    let sent = Sent { message_id: "<1@us>", mic: &sha256(&sent_part()), wants_signed_mdn: true, retake: &retake };
    Report::read(mdn, strict()).unwrap()?.verify(&sent).unwrap()
}

#[test]
fn an_mdn_is_checked_in_the_digest_that_it_names() {
    for (digest, spelling) in [(Digest::Sha256, "SHA-256"), (Digest::Sha1, "sha1"), (Digest::Sha512, "sha512")] {
        let mic = digest_of(digest, &sent_part());
        assert_eq!(verdict(&signed(&confirming(&mic.spelled(spelling)))), Ok(Some(mic)));
    }
}

#[test]
fn the_parts_of_an_mdn_are_not_attachments() {
    let policy = Policy { limits: Limits { attachments: 1, ..strict().limits }, ..strict() };
    assert_eq!(Report::read(&confirming("x"), policy).unwrap().unwrap().original_id(), "1@us");
}

#[test]
fn a_wrong_or_missing_mic_is_not_delivery() {
    let fault = |mdn: Vec<u8>| verdict(&signed(&mdn)).unwrap_err().to_string();
    assert!(fault(report(&format!("Original-Message-ID: <1@us>\r\n{PROCESSED}"))).contains("has no MIC"));
    assert!(fault(confirming(", sha256")).contains("did not get what we sent"));
    assert!(fault(confirming(&sha256(b"other").to_string())).contains("did not get what we sent"));
    assert!(fault(confirming(&sha256(EDI).to_string())).contains("without its MIME headers"));
    let in_crlf = replaced(&replaced(&sent_part(), b":~\n", b":~\r\n"), b"IEA~\n", b"IEA~\r\n");
    assert!(fault(confirming(&sha256(&in_crlf).to_string())).contains("differ only by line ends"));
}

#[test]
fn only_the_partners_signature_on_this_message_is_delivery() {
    let right = confirming(&sha256(&sent_part()).to_string());
    assert_eq!(verdict(&right), Err(NotDelivered::Unsigned));
    assert!(matches!(
        verdict(&signed_by(&STRANGER, &right)),
        Err(NotDelivered::Untrusted(Failure::UnknownSigner { .. }))
    ));
    assert_eq!(verdict(&signed(&replaced(&right, b"1@us", b"2@us"))), Err(NotDelivered::OtherMessage("2@us".into())));
    assert_eq!(verdict(&signed(&part())), Err(NotDelivered::NoMdn));
}

#[test]
fn modifiers_are_read_in_any_letter_case() {
    let right = confirming(&sha256(&sent_part()).to_string());
    let saying = |words: &str| verdict(&signed(&replaced(&right, b"processed", words.as_bytes())));
    assert!(saying("Processed (ok)").is_ok() && saying("processed/Warning: duplicate-document").is_ok());
    for words in [
        "processed/Error: Decryption-Failed",
        "PROCESSED / ERROR: x",
        "failed/Failure: unsupported format",
        "processed/warning,error",
        "denied",
        "",
    ] {
        assert_eq!(saying(words), Err(NotDelivered::Refused(words.into())));
    }
    assert!(saying("processed/Error: Decryption-Failed").unwrap_err().to_string().contains("`certificates`"));
}

#[test]
fn our_mdn_echoes_the_id_and_the_spelling_and_keeps_failures_bare() {
    let request = Request { signed: true, digests: vec![DigestName::parse("SHA256").unwrap()], ..Request::default() };
    let mic = sha256(&sent_part());
    let written = |outcome| {
        let mdn =
            Mdn { request: &request, parties: Parties { from: "A B", to: "c" }, original_id: Some("1@us"), outcome };
        mdn.write(signer(&PARTNER, Digest::Sha1)).unwrap()
    };
    assert_eq!(verdict(&written(Ok(&mic))), Ok(Some(mic.clone())));
    let text = String::from_utf8(written(Ok(&mic))).unwrap();
    for line in ["AS2-From: \"A B\"\r\n", "Original-Message-ID: 1@us\r\n", "=, SHA256\r\n", "micalg=SHA256;"] {
        assert!(text.contains(line), "no {line:?} in {text}");
    }
    let text = String::from_utf8(written(Err("processed/error: decryption-failed"))).unwrap();
    assert!(text.contains("; processed/error: decryption-failed\r\n") && !text.contains("Received-Content-MIC"));
}
