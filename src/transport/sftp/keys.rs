//! Makes SSH keys in OpenSSH's format, and shows public ones. An existing file is never overwritten.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::Context;
use openssl::rsa::Rsa;
use russh::keys::key::safe_rng;
use russh::keys::ssh_key::LineEnding;
use russh::keys::{Algorithm, EcdsaCurve, HashAlg, PrivateKey, PublicKey, decode_secret_key};

const RSA_BITS: u32 = 3072;

/// Writes those of an Ed25519, an ECDSA and an RSA host key that `folder` lacks, under the names that `sshd` uses.
pub fn write_host_keys(folder: &Path) -> anyhow::Result<()> {
    let ecdsa = PrivateKey::random(&mut safe_rng(), Algorithm::Ecdsa { curve: EcdsaCurve::NistP256 })?;
    // OpenSSL finds the primes many times faster than the `rsa` crate.
    let rsa = decode_secret_key(str::from_utf8(&Rsa::generate(RSA_BITS)?.private_key_to_pem()?)?, None)?;
    let ed25519 = PrivateKey::random(&mut safe_rng(), Algorithm::Ed25519)?;
    let keys = [("ed25519", ed25519), ("ecdsa", ecdsa), ("rsa", rsa)];
    let paths = keys.map(|(kind, key)| (folder.join(format!("ssh_host_{kind}_key")), key));
    paths.iter().filter(|(path, _)| !path.exists()).try_for_each(|(path, key)| write(key, path))
}

/// Writes a fresh Ed25519 key to `path`, and its public half beside it.
pub fn write_client_key(path: &Path) -> anyhow::Result<PrivateKey> {
    let key = PrivateKey::random(&mut safe_rng(), Algorithm::Ed25519)?;
    write(&key, path)?;
    Ok(key)
}

fn write(key: &PrivateKey, path: &Path) -> anyhow::Result<()> {
    let create = |path: &Path, mode, text: &str| {
        let file = File::options().write(true).create_new(true).mode(mode).open(path);
        file.and_then(|mut file| file.write_all(text.as_bytes()).and_then(|()| file.sync_all()))
            .with_context(|| format!("cannot write {}", path.display()))
    };
    create(path, 0o600, &key.to_openssh(LineEnding::LF)?)?;
    create(&path.with_added_extension("pub"), 0o644, &format!("{}\n", line(key.public_key())))
}

/// The key as in `authorized_keys`, without a comment.
pub fn line(key: &PublicKey) -> String {
    PublicKey::from(key.key_data().clone()).to_string()
}

/// As `ssh-keygen -l` shows it: `SHA256:...`.
pub fn fingerprint(key: &PublicKey) -> String {
    key.fingerprint(HashAlg::Sha256).to_string()
}
