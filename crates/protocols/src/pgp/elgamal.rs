//! ElGamal session keys (RFC 4880 sections 5.1 and 13.1), which Sequoia's OpenSSL backend lacks and which gateways
//! with DSA/ElGamal keys still need. Every failure to decrypt is the same error.

use anyhow::{Context, ensure};
use openssl::bn::{BigNum, BigNumContext, BigNumRef};
use sequoia_openpgp::crypto::SessionKey;
use sequoia_openpgp::crypto::mem::Protected;
use sequoia_openpgp::crypto::mpi::{Ciphertext, MPI, ProtectedMPI};
use sequoia_openpgp::types::SymmetricAlgorithm;

/// The bytes `00 02`, at least eight of padding, and `00`.
const LEAST_PADDING: usize = 11;

pub(super) fn encrypt(
    [p, g, y]: [&MPI; 3],
    cipher: SymmetricAlgorithm,
    key: &SessionKey,
) -> anyhow::Result<Ciphertext> {
    let size = p.value().len();
    let start =
        size.checked_sub(key.len() + 3).filter(|&start| start >= LEAST_PADDING).context("the key is too short")?;
    let mut block = Protected::from(vec![0; size]);
    block[1] = 2;
    for byte in &mut block[2..start - 1] {
        while *byte == 0 {
            openssl::rand::rand_bytes(std::slice::from_mut(byte))?;
        }
    }
    let checksum = key.iter().fold(0u16, |sum, &byte| sum.wrapping_add(byte.into()));
    block[start] = cipher.into();
    block[start + 1..size - 2].copy_from_slice(key);
    block[size - 2..].copy_from_slice(&checksum.to_be_bytes());

    let (p, mut context) = (BigNum::from_slice(p.value())?, BigNumContext::new_secure()?);
    // The exponent has the full size of the group: a short one is unsafe with some other programs' keys.
    let mut k = BigNum::new_secure()?;
    minus(&p, 2)?.rand_range(&mut k)?;
    k.add_word(1)?;
    k.set_const_time();
    let (mut e, mut shared, mut c) = (BigNum::new()?, BigNum::new_secure()?, BigNum::new()?);
    e.mod_exp(&*BigNum::from_slice(g.value())?, &k, &p, &mut context)?;
    shared.mod_exp(&*BigNum::from_slice(y.value())?, &k, &p, &mut context)?;
    c.mod_mul(&shared, &*secret(&block)?, &p, &mut context)?;
    Ok(Ciphertext::ElGamal { e: MPI::new(&e.to_vec()), c: MPI::new(&c.to_vec()) })
}

/// Returns the cipher's number, the session key and its checksum, for Sequoia to check.
pub(super) fn decrypt(p: &MPI, x: &ProtectedMPI, e: &MPI, c: &MPI) -> anyhow::Result<SessionKey> {
    let size = p.value().len();
    let (p, e, c) = (BigNum::from_slice(p.value())?, BigNum::from_slice(e.value())?, BigNum::from_slice(c.value())?);
    let order = minus(&p, 1)?;
    ensure!(size > LEAST_PADDING && e.num_bits() > 1 && e < order && c < p, "no session key");
    // e^(p-1-x) is the inverse of e^x, and needs no inversion, whose time depends on its input.
    let (mut exponent, mut inverse, mut m) = (BigNum::new_secure()?, BigNum::new_secure()?, BigNum::new_secure()?);
    let mut context = BigNumContext::new_secure()?;
    exponent.checked_sub(&order, &*secret(x.value())?)?;
    exponent.set_const_time();
    inverse.mod_exp(&e, &exponent, &p, &mut context)?;
    m.mod_mul(&inverse, &c, &p, &mut context)?;
    let block = Protected::from(m.to_vec_padded(size.try_into()?)?);
    // The whole block is looked at, wherever the padding ends.
    let start = (2..size).rev().fold(0, |start, at| std::hint::select_unpredictable(block[at] == 0, at + 1, start));
    ensure!((block[0] == 0) & (block[1] == 2) & (start >= LEAST_PADDING), "no session key");
    Ok(block[start..].into())
}

pub(super) fn minus(number: &BigNumRef, word: u32) -> anyhow::Result<BigNum> {
    let mut result = number.to_owned()?;
    result.sub_word(word)?;
    Ok(result)
}

/// A number that is wiped when it is dropped.
pub(super) fn secret(bytes: &[u8]) -> anyhow::Result<BigNum> {
    let mut number = BigNum::new_secure()?;
    number.copy_from_slice(bytes)?;
    Ok(number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_session_key_comes_back_only_with_its_secret() {
        let (p, g, x) = (BigNum::get_rfc2409_prime_1024().unwrap(), BigNum::from_u32(2).unwrap(), [0x5a; 32]);
        let mut y = BigNum::new().unwrap();
        y.mod_exp(&g, &BigNum::from_slice(&x).unwrap(), &p, &mut BigNumContext::new().unwrap()).unwrap();
        let [p, g, y] = [p, g, y].map(|number| MPI::new(&number.to_vec()));
        let sealed = encrypt([&p, &g, &y], SymmetricAlgorithm::AES128, &vec![0xff; 16].into()).unwrap();
        let Ciphertext::ElGamal { e, c } = sealed else { panic!("not ElGamal") };
        let wanted = [&[7][..], &[0xff; 16], &[0x0f, 0xf0]].concat();
        assert_eq!(decrypt(&p, &x.to_vec().into(), &e, &c).unwrap().to_vec(), wanted);
        assert!(!decrypt(&p, &vec![0x5b; 32].into(), &e, &c).is_ok_and(|key| key.to_vec() == wanted));
        assert!(decrypt(&p, &x.to_vec().into(), &MPI::new(&[1]), &c).is_err());
    }
}
