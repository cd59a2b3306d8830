//! What is refused, and what the partner and the operator each see.

use jiff::SignedDuration;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::as2::failure::Limit;

const UNDECRYPTABLE: &str = "processed/error: decryption-failed";

#[track_caller]
fn assert_refused(message: &[u8], policy: &Policy, modifier: &str, words: &[&str]) {
    let failure = failure(message, policy);
    assert_eq!(failure.modifier(), format!("processed/error: {modifier}"));
    words.iter().for_each(|word| assert!(failure.to_string().contains(word), "no {word:?} in: {failure}"));
}

#[test]
fn a_signature_counts_only_by_the_partners_own_certificate() {
    let words = ["signed by \"CN=stranger\"", "trusts \"CN=partner\""];
    assert_refused(&encrypted(&signed_by(&STRANGER, &part())), &strict(), "authentication-failed", &words);
    let impostor = KeyPair { certificate: PARTNER.certificate.clone(), private_key: STRANGER.private_key.clone() };
    assert_refused(&signed_by(&impostor, &part()), &lenient(), "authentication-failed", &["not made with that"]);
}

#[test]
fn a_message_for_another_key_names_both_certificates() {
    let message = encrypted_for(&STRANGER, Cipher::Aes256Cbc, &signed(&part()));
    assert_refused(&message, &strict(), "decryption-failed", &["issued by \"CN=stranger\"", "the key of \"CN=us\""]);
}

#[test]
fn changed_content_fails_and_changed_line_ends_are_named() {
    assert_refused(&replaced(&signed(&part()), b"GS~", b"GZ~"), &lenient(), "integrity-check-failed", &["proxy"]);
    let (lf, crlf) = ([PART_HEAD, b"A~\nB~\n"].concat(), [PART_HEAD, b"A~\r\nB~\r\n"].concat());
    for (was, now) in [(&lf, &crlf), (&crlf, &lf)] {
        assert_refused(&replaced(&signed(was), was, now), &lenient(), "integrity-check-failed", &["only by line ends"]);
    }
}

#[test]
fn an_expired_signer_is_refused_unless_allowed() {
    let later = Some(PARTNER.certificate.not_after + SignedDuration::from_secs(1));
    assert_refused(
        &signed(&part()),
        &Policy { valid_at: later, ..lenient() },
        "authentication-failed",
        &["has expired"],
    );
    assert!(opened(&signed(&part()), &Policy { valid_at: None, ..lenient() }).is_ok());
}

#[test]
fn nothing_unsigned_rides_along_with_a_signature() {
    assert_refused(&encrypted(&part()), &strict(), "insufficient-message-security", &["require_signed"]);
    assert_refused(&signed(&part()), &strict(), "insufficient-message-security", &["require_encrypted"]);
    let head = b"Content-Type: multipart/mixed; boundary=out\r\n\r\n--out\r\n";
    let mixed = [&head[..], &signed(&part()), b"\r\n--out\r\n", &part(), b"\r\n--out--"].concat();
    assert_eq!(failure(&encrypted(&mixed), &strict()), Failure::NotSigned);
    let third_part = replaced(&signed(&part()), b"--cut--", &[b"--cut\r\n", &part()[..], b"\r\n--cut--"].concat());
    assert_refused(&encrypted(&third_part), &strict(), "authentication-failed", &["two parts"]);
}

#[test]
fn a_damaged_key_block_or_tag_gets_the_one_answer() {
    for cipher in [Cipher::TripleDes, Cipher::Aes256Cbc, Cipher::Aes256Gcm] {
        let message = encrypted_for(&US, cipher, &signed(&part()));
        let in_key = CMS_HEAD.len() + 200;
        for at in (in_key..in_key + 4).chain(message.len() - 16..message.len()) {
            let mut damaged = message.clone();
            damaged[at] ^= 1;
            assert_eq!(failure(&damaged, &strict()).modifier(), UNDECRYPTABLE, "{cipher:?} at {at}");
        }
        assert_eq!(failure(&message[..message.len() - 40], &strict()).modifier(), UNDECRYPTABLE);
    }
}

/// The last two blocks are spare, as if added to a captured message. Of the 256 values of one byte, at least one
/// makes the padding right, and it must not show.
#[test]
fn the_answer_does_not_depend_on_the_padding() {
    for (content, modifier) in
        [(signed(&part()), UNDECRYPTABLE), (part(), "processed/error: insufficient-message-security")]
    {
        let spare = vec![b' '; 47 - content.len() % 16];
        let message = encrypted(&[content, spare].concat());
        for guess in 0..=255 {
            let mut probe = message.clone();
            let end = probe.len() - 16;
            probe[end - 2] ^= 1;
            probe[end - 1] = guess;
            assert_eq!(failure(&probe, &strict()).modifier(), modifier);
        }
    }
}

#[test]
fn bombs_and_deep_nesting_are_refused_by_the_name_of_the_limit() {
    let bomb = compressed(&[PART_HEAD, &vec![0; 17 << 20]].concat());
    assert_refused(&bomb, &lenient(), "decompression-failed", &["as2.max_expansion"]);
    let with_ballast = [&bomb[..], &[b' '; 1 << 20]].concat();
    assert_refused(&with_ballast, &lenient(), "decompression-failed", &["as2.max_expansion"]);
    let limits = Limits { file_size: 1000, attachments: 2, ..lenient().limits };
    assert_refused(&bomb, &Policy { limits, ..lenient() }, "decompression-failed", &["limits.file_size"]);

    let nested = |depth| (0..depth).fold(part(), |inside, _| compressed(&inside));
    mic_of_accepted(&nested(8));
    assert_refused(&nested(9), &lenient(), "unexpected-processing-error", &["limits.nesting"]);
    let many = format!("Content-Type: multipart/mixed; boundary=b\r\n\r\n{}--b--", "--b\r\n\r\nx\r\n".repeat(3));
    assert_eq!(failure(many.as_bytes(), &Policy { limits, ..lenient() }), Failure::Limit(Limit::Attachments(2)));
}

#[test]
fn damaged_compression_is_named_unless_the_signature_explains_it() {
    let good = compressed(&part());
    let mut bad = good.clone();
    *bad.last_mut().unwrap() ^= 1;
    assert_refused(&signed(&bad), &lenient(), "decompression-failed", &["zlib"]);
    assert_refused(&replaced(&signed(&good), &good, &bad), &lenient(), "integrity-check-failed", &[]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 300, rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_changed_message_is_refused_or_gives_the_same_file(kind in 0..3_usize, at in 0.0..1.0_f64, byte: u8, cut: bool) {
        static MESSAGES: LazyLock<[Vec<u8>; 3]> = LazyLock::new(|| {
            let binary = multipart_signed(&part(), &[b"\r\n", &signature(&part(), &PARTNER, Digest::Sha256)[..]].concat());
            [encrypted(&signed(&compressed(&part()))), compressed(&binary), binary]
        });
        let mut message = MESSAGES[kind].clone();
        let at = (at * message.len() as f64) as usize;
        message[at] = byte;
        message.truncate(if cut { at } else { usize::MAX });
        if let Ok(opened) = opened(&message, &Policy { require_signed: true, ..lenient() }) {
            prop_assert_eq!(&opened.attachments[0].content, EDI);
        }
    }
}
