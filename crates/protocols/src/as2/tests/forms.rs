//! Every form that a profile can choose, and what the MIC covers in each.

use common::Choice;

use super::*;

#[test]
fn every_form_opens_to_its_file_and_its_mic() {
    for (signed, encrypted) in [(false, false), (true, false), (false, true), (true, true)] {
        for &(_, compression) in Compression::NAMES {
            for &(_, encoding) in TransferEncoding::NAMES {
                let form = MessageOptions { encoding, ..form(signed, encrypted, compression) };
                let (message, mic) = composed(&form, Cipher::Aes256Cbc, EDI);
                assert_eq!(mic_of_accepted(&message), mic, "{form:?}");
                assert_eq!(form.variants(&mut &*EDI, Digest::Sha256).unwrap()[0].1, mic, "{form:?}");
                let Opened { attachments, facts, .. } = opened(&message, &lenient()).unwrap();
                assert_eq!(attachments[0].headers.file_name().unwrap(), "../a b.edi");
                let found = (facts.signer.is_some(), facts.cipher.is_some(), facts.compressed);
                assert_eq!(found, (signed, encrypted, compression != Compression::None));
            }
        }
    }
}

#[test]
fn the_mic_covers_what_the_standards_say() {
    let part = part();
    assert_eq!(mic_of_accepted(&part), sha256(EDI));
    for message in
        [encrypted(&part), compressed(&part), encrypted(&compressed(&part)), encrypted(&compressed(&signed(&part)))]
    {
        assert_eq!(mic_of_accepted(&message), sha256(&part));
    }
    let small = compressed(&part);
    assert_eq!(mic_of_accepted(&encrypted(&signed(&small))), sha256(&small));
}

#[test]
fn every_cipher_takes_content_of_any_length() {
    for &(name, cipher) in Cipher::NAMES {
        for extra in 0..17 {
            let content = [part(), vec![b'~'; extra]].concat();
            let opened = opened(&encrypted_for(&US, cipher, &content), &lenient()).unwrap();
            assert_eq!(opened.mic, sha256(&content), "{name} {extra}");
        }
    }
}

#[test]
fn content_too_large_to_hold_is_streamed_in_ber() {
    let mut noise = vec![0; 2_200_000];
    blake3::Hasher::new().finalize_xof().fill(&mut noise);
    for (cipher, compression) in
        [(Cipher::Aes128Cbc, Compression::None), (Cipher::Aes256Gcm, Compression::BeforeSigning)]
    {
        let (message, mic) = composed(&form(true, true, compression), cipher, &noise);
        assert!(memchr::memmem::find(&message, b"\r\n\r\n\x30\x80").is_some());
        let opened = opened(&message, &strict()).unwrap();
        assert!(opened.attachments[0].content == noise && opened.mic == mic);
    }
}

#[test]
fn any_of_our_keys_decrypts_and_any_of_the_partners_verifies() {
    let (keys, trusted) = ([STRANGER.clone(), US.clone()], [US.certificate.clone(), PARTNER.certificate.clone()]);
    let policy = Policy { keys: &keys, trusted: &trusted, ..strict() };
    let opened = opened(&encrypted(&signed(&part())), &policy).unwrap();
    assert_eq!(opened.facts.signer.unwrap().der(), PARTNER.certificate.der());
}
