//! What real peers send, beside or against the standards.

use super::*;

#[test]
fn a_signature_part_may_be_binary_with_or_without_saying_so() {
    let signature = signature(&part(), &PARTNER, Digest::Sha256);
    for head in ["Content-Transfer-Encoding: binary\r\n\r\n", "Content-Type: application/x-pkcs7-signature\r\n\r\n"] {
        let message = multipart_signed(&part(), &[head.as_bytes(), &signature].concat());
        assert_eq!(mic_of_accepted(&message), sha256(&part()));
    }
}

#[test]
fn a_wrong_or_missing_micalg_does_not_matter() {
    let message = multipart_signed(&part(), &signature_part(&signature(&part(), &PARTNER, Digest::Sha512)));
    for micalg in ["micalg=sha1;", "micalg=\"SHA-512\";", "micalg=unknown;", ""] {
        let message = encrypted(&replaced(&message, b"micalg=sha-256;", micalg.as_bytes()));
        assert_eq!(mic_of_accepted(&message), digest_of(Digest::Sha512, &part()));
    }
}

#[test]
fn the_content_decides_and_not_the_outer_headers() {
    let object = encrypted(&signed(&part())).split_off(CMS_HEAD.len());
    let in_base64 = base64_lines(&object).into_bytes();
    for (head, body) in [
        (
            "Content-Type: application/pkcs7-mime; smime-type=compressed-data\r\nContent-Transfer-Encoding: base64",
            &object,
        ),
        ("Content-Type: application/octet-stream", &object),
        ("Content-Type: APPLICATION/X-PKCS7-MIME\r\nContent-Transfer-Encoding: base64", &in_base64),
        ("Content-Type: application/pkcs7-mime", &in_base64),
    ] {
        assert_eq!(mic_of_accepted(&[head.as_bytes(), b"\r\n\r\n", body].concat()), sha256(&part()), "{head}");
    }
    for message in [signed(&part()), part()] {
        mic_of_accepted(&[b"Content-Transfer-Encoding: base64\r\n", &message[..]].concat());
    }
}

#[test]
fn bare_edi_may_stand_where_an_entity_belongs() {
    for message in [encrypted(EDI), signed(EDI), compressed(EDI)] {
        assert_eq!(mic_of_accepted(&message), sha256(EDI));
    }
}

#[test]
fn each_attachment_is_a_file_and_the_mic_covers_them_all() {
    let second = b"Content-Type: text/plain; name=b.txt\r\nContent-Transfer-Encoding: base64\r\n\r\naGk=";
    let head = b"Content-Type: multipart/related; boundary=in; type=\"application/edi-x12\"\r\n\r\n--in\r\n";
    let related = [&head[..], &part(), b"\r\n--in\r\n", second, b"\r\n--in--\r\n"].concat();
    for message in [encrypted(&signed(&related)), encrypted(&related)] {
        let Opened { attachments, mic, .. } = opened(&message, &lenient()).unwrap();
        let files: Vec<_> =
            attachments.iter().map(|file| (file.headers.file_name().unwrap(), &file.content[..])).collect();
        assert_eq!(files, [("a.edi".into(), EDI), ("b.txt".into(), b"hi")]);
        assert_eq!(mic, sha256(&related));
    }
}

#[test]
fn headers_that_lost_their_cr_are_restored_and_the_body_is_not() {
    let without_cr: Vec<u8> = PART_HEAD.iter().copied().filter(|&byte| byte != b'\r').collect();
    assert_eq!(mic_of_accepted(&replaced(&signed(&part()), PART_HEAD, &without_cr)), sha256(&part()));
}

#[test]
fn a_preamble_and_an_epilogue_are_skipped() {
    let message = replaced(&signed(&part()), b"\r\n--cut\r\n", b"\r\nThis is S/MIME.\r\n--cut\r\n");
    assert_eq!(mic_of_accepted(&encrypted(&[&message[..], b"The end.\r\n"].concat())), sha256(&part()));
}

/// Bouncy Castle, under mendelson and OpenAS2, can put GCM in a plain EnvelopedData with the tag after the ciphertext.
#[test]
fn a_gcm_tag_may_end_the_content() {
    // Content this long is written with indefinite lengths, so the tag can be moved without fixing any.
    let content = [part(), vec![b'~'; 1 << 20]].concat();
    let message = encrypted_for(&US, Cipher::Aes128Gcm, &content);
    let (front, back) = message.split_at(message.len() - 28);
    let front = replaced(
        front,
        b"\x0b\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x17",
        b"\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x03",
    );
    let mut message = [&front, &back[4..22], &[0; 10]].concat();
    assert_eq!(opened(&message, &lenient()).unwrap().mic, sha256(&content));
    message[5000] ^= 1;
    assert_eq!(failure(&message, &lenient()), Failure::Garbled);
}
