//! `init`: a site that starts as it is, with keys of its own. It never overwrites.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use protocols::keys::KeyPair;
use protocols::pgp;

use super::Exit;

const SETTINGS: &str = include_str!("../../config/meterpost.toml");
const PROFILE: &str = include_str!("../../partners/utility.toml.example");
const PUBLIC: u32 = 0o644;
const PRIVATE: u32 = 0o600;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder to create the site in
    dir: PathBuf,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    super::owner::write_as_owner_of(&args.dir)?;
    let config = write_site(&args.dir)?;
    eprintln!("Wrote {0}, its keys and an admin token.\nNext:", config.display());
    eprintln!("  1. Put your company's name and ids under [identity].");
    eprintln!("  2. Add a partner: meterpost partner add --help");
    eprintln!("  3. cd {} && meterpost check && meterpost run", args.dir.display());
    Ok(Exit::Done)
}

/// Whether this is the config as it is before `init`: unchanged, and without any of the files that it names.
pub(super) fn is_template(file: &Path) -> bool {
    fs::read(file).is_ok_and(|bytes| bytes == SETTINGS.as_bytes())
        && ["admin.token", "as2.key", "pgp-secret.asc"].iter().all(|name| !file.with_file_name(name).exists())
}

/// Returns the config file. A file that is there already stays, so an interrupted `init` can be run again.
pub(super) fn write_site(dir: &Path) -> anyhow::Result<PathBuf> {
    let (config, partners) = (dir.join("config"), dir.join("partners"));
    let settings = config.join("meterpost.toml");
    if settings.exists() {
        bail!("{} already exists, and `init` never overwrites", settings.display());
    }
    for folder in [&config, &partners] {
        fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    }
    let mut token = [0; 32];
    openssl::rand::rand_bytes(&mut token)?;
    write_new(&config.join("admin.token"), format!("{}\n", hex::encode(token)).as_bytes(), PRIVATE)?;
    // Finding RSA keys takes seconds, so two cores share it.
    std::thread::scope(|scope| {
        let pgp = scope.spawn(|| write_pgp_key(&config));
        write_as2_key(&config)?;
        crate::transport::sftp::keys::write_host_keys(&config)?;
        pgp.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    write_new(&partners.join("utility.toml.example"), PROFILE.as_bytes(), PUBLIC)?;
    write_new(&settings, SETTINGS.as_bytes(), PUBLIC)?;
    Ok(settings)
}

fn write_as2_key(config: &Path) -> anyhow::Result<()> {
    if config.join("as2.key").exists() || config.join("as2.crt").exists() {
        return Ok(());
    }
    let (certificate, key) = KeyPair::generate("Meterpost AS2")?.to_pem()?;
    write_new(&config.join("as2.key"), &key, PRIVATE)?;
    write_new(&config.join("as2.crt"), &certificate, PUBLIC)
}

fn write_pgp_key(config: &Path) -> anyhow::Result<()> {
    if config.join("pgp-secret.asc").exists() {
        return Ok(());
    }
    // The time distinguishes it from other gateways' keys in a partner's keyring.
    let name = format!("Meterpost EDI gateway {:.0}", jiff::Timestamp::now());
    let key = pgp::generate(&name, pgp::Algorithm::Rsa3072)?;
    fs::write(config.join("pgp-public.asc"), key.public).context("cannot write pgp-public.asc")?;
    write_new(&config.join("pgp-secret.asc"), &key.secret, PRIVATE)
}

fn write_new(path: &Path, bytes: &[u8], mode: u32) -> anyhow::Result<()> {
    let created = File::options().write(true).create_new(true).mode(mode).open(path);
    match created.and_then(|mut file| file.write_all(bytes).and_then(|()| file.sync_all())) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(()),
        written => written.with_context(|| format!("cannot write {}", path.display())),
    }
}
