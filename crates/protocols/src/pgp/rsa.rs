//! Our RSA keys in OpenSSL's form, made once. Sequoia makes that form again for each use, and without the values for the
//! Chinese remainder theorem, so each use takes it four times as long.

use anyhow::Context;
use openssl::bn::{BigNum, BigNumContext};
use openssl::pkey::Private;
use openssl::rsa::{Padding, Rsa};
use sequoia_openpgp::crypto::mem::Protected;
use sequoia_openpgp::crypto::{SessionKey, mpi};
use sequoia_openpgp::packet::key::{Key, SecretKeyMaterial, SecretParts, UnspecifiedRole};
use sequoia_openpgp::types::HashAlgorithm;

use super::elgamal::{minus, secret};

pub(super) struct RsaKey(Rsa<Private>);

impl RsaKey {
    /// `None` for a key of another kind, or one that is locked or unsound.
    pub fn of(key: &Key<SecretParts, UnspecifiedRole>) -> Option<Self> {
        let (mpi::PublicKey::RSA { e, n }, SecretKeyMaterial::Unencrypted(material)) = (key.mpis(), key.secret())
        else {
            return None;
        };
        material.map(|material| match material {
            mpi::SecretKeyMaterial::RSA { d, p, q, .. } => Self::new(n, e, [d, p, q]).ok(),
            _ => None,
        })
    }

    fn new(n: &mpi::MPI, e: &mpi::MPI, secrets: [&mpi::ProtectedMPI; 3]) -> anyhow::Result<Self> {
        let [d, p, q] = secrets.map(|number| secret(number.value()));
        let (d, p, q, mut context) = (d?, p?, q?, BigNumContext::new_secure()?);
        let (mut d_p, mut d_q, mut q_inverse) = (BigNum::new_secure()?, BigNum::new_secure()?, BigNum::new_secure()?);
        d_p.nnmod(&d, &*minus(&p, 1)?, &mut context)?;
        d_q.nnmod(&d, &*minus(&q, 1)?, &mut context)?;
        q_inverse.mod_inverse(&q, &p, &mut context)?;
        let (n, e) = (BigNum::from_slice(n.value())?, BigNum::from_slice(e.value())?);
        Ok(Self(Rsa::from_private_components(n, e, d, p, q, d_p, d_q, q_inverse)?))
    }

    pub fn decrypt(&self, sealed: &mpi::MPI) -> anyhow::Result<SessionKey> {
        let mut block = Protected::from(vec![0; self.0.size() as usize]);
        let length =
            self.0.private_decrypt(sealed.value(), &mut block, Padding::PKCS1).ok().context("no session key")?;
        Ok(block[..length].into())
    }

    pub fn sign(&self, algorithm: HashAlgorithm, digest: &[u8]) -> anyhow::Result<mpi::Signature> {
        let mut signature = vec![0; self.0.size() as usize];
        self.0.private_encrypt(&[algorithm.oid()?, digest].concat(), &mut signature, Padding::PKCS1)?;
        Ok(mpi::Signature::RSA { s: signature.into() })
    }
}
