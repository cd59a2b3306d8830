//! OpenPGP files for a DSA and ElGamal key, and GnuPG's OCB packet.

use std::io::Cursor;
use std::panic;
use std::sync::LazyLock;

use openssl::cipher::Cipher;
use openssl::cipher_ctx::CipherCtx;
use protocols::pgp::{Allowed, Keyring, Keys, Layer, OpenError, peel, verify_entity};

use crate::edi::LIMITS;
use crate::keys::{SIGNED, read};

const ALLOWED: Allowed = Allowed { md5: true, no_integrity_check: true, text_before_armor: true };

static RING: LazyLock<Keyring> = LazyLock::new(|| {
    // libFuzzer aborts at any panic, but `peel` catches Sequoia's. One that gets past it still aborts.
    let abort = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !info.location().is_some_and(|at| ["sequoia-", "buffered-reader-"].iter().any(|it| at.file().contains(it))) {
            abort(info);
        }
    }));
    Keyring::read_secret(&read("key.pgp"), None).unwrap()
});

fn keys() -> Keys<'static> {
    Keys { ours: &RING, theirs: &RING }
}

fn peeled(file: &[u8]) -> Result<(Layer, Vec<u8>), OpenError> {
    let mut inner = Vec::new();
    peel(Cursor::new(file), &mut inner, keys(), ALLOWED, LIMITS.file_size).map(|layer| (layer, inner))
}

/// Nothing counts as signed but what was.
pub fn file(input: &[u8]) {
    match signed_text(input, LIMITS.nesting) {
        // A signature over text does not cover the white space that ends a line.
        Ok(text) => assert!(text.is_none_or(|text| text.trim_ascii_end() == SIGNED)),
        Err(error) => drop(error.into_cause().expect("bad input is blamed on the disk")),
    }
}

fn signed_text(file: &[u8], layers: usize) -> Result<Option<Vec<u8>>, OpenError> {
    match peeled(file)? {
        (Layer::Opened(found) | Layer::Unchecked(found), inner) if found.signed => Ok(Some(inner)),
        (Layer::Opened(_) | Layer::Unchecked(_), inner) if layers > 1 => signed_text(&inner, layers - 1),
        (Layer::SignedPart(signature), part) => {
            Ok(verify_entity(|| Ok(&part[..]), &signature, keys(), ALLOWED)?.or(Some(part)))
        }
        _ => Ok(None),
    }
}

/// Content comes back whole from chunks of any size. With `flip` above 127 the packet is changed or cut, and is refused.
pub fn ocb(content: &[u8], chunk_size: u8, flip: u8) {
    // GnuPG's packet with a session key for our ElGamal key, and that session key.
    static SESSION: LazyLock<[Vec<u8>; 2]> = LazyLock::new(|| ["session.pgp", "session.key"].map(read));
    let packet = |tag: u8, body: &[u8]| [&[0xc0 | tag, 0xff][..], &(body.len() as u32).to_be_bytes(), body].concat();
    let mut body = sealed(&packet(11, &[b"b\0\0\0\0\0", content].concat()), chunk_size, &SESSION[1]);
    let at = body.len() * usize::from(flip % 64) / 64;
    match flip {
        ..128 => {}
        128..192 => body[at] ^= 1,
        192.. => body.truncate(at),
    }
    match peeled(&[&SESSION[0][..], &packet(20, &body)].concat()) {
        Ok((_, inner)) => assert!(flip < 128 && inner == content),
        Err(error) => assert!(flip >= 128 && matches!(error, OpenError::Damaged(_)), "{error}"),
    }
}

/// The body of an OCB packet with AES-256, as in LibrePGP section 5.16.
fn sealed(text: &[u8], chunk_size: u8, key: &[u8]) -> Vec<u8> {
    let (header, first_nonce, total) = ([1, 9, 2, chunk_size], [0x5a; 15], (text.len() as u64).to_be_bytes());
    let mut body = [&header[..], &first_nonce].concat();
    let chunks = text.chunks(64 << chunk_size).map(|chunk| (chunk, &[][..])).chain([(&[][..], &total[..])]);
    for (index, (chunk, total)) in (0u64..).zip(chunks) {
        let (index, mut nonce, mut tag) = (index.to_be_bytes(), first_nonce, [0; 16]);
        nonce[7..].iter_mut().zip(index).for_each(|(byte, mask)| *byte ^= mask);
        let mut context = CipherCtx::new().unwrap();
        context.encrypt_init(Some(Cipher::aes_256_ocb()), None, None).unwrap();
        context.set_iv_length(nonce.len()).unwrap();
        context.encrypt_init(None, Some(key), Some(&nonce)).unwrap();
        context.cipher_update(&[&[0xd4][..], &header, &index, total].concat(), None).unwrap();
        if !chunk.is_empty() {
            context.cipher_update_vec(chunk, &mut body).unwrap();
        }
        context.cipher_final_vec(&mut body).unwrap();
        context.tag(&mut tag).unwrap();
        body.extend(tag);
    }
    body
}
