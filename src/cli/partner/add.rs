//! `partner add`. It never overwrites, and leaves nothing behind unless the whole site is usable with the new profile.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{self, Path, PathBuf};

use anyhow::{Context, bail};
use common::Choice;
use protocols::keys::{Certificate, Unreadable};
use serde_json::json;
use store::{PartnerId, Via};
use toml::Value;

use super::doubts;
use crate::cli::Exit;
use crate::config::{Role, Site, ssh_keys};
use crate::transport::sftp;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The partner's id: the name of its profile, and its SFTP user name unless the profile sets `user` under [sftp]
    id: PartnerId,
    /// The partner's ISA id
    #[arg(long, value_name = "ID")]
    isa_id: String,
    /// The qualifier of that id; 01 is a D-U-N-S number
    #[arg(long, value_name = "CODE", default_value = "01")]
    isa_qualifier: String,
    /// The company's name [default: the id]
    #[arg(long)]
    name: Option<String>,
    /// The partner's role: utility, esco or ders [default: utility, or ders if every other partner is a supplier]
    #[arg(long, value_parser = Role::named)]
    role: Option<Role>,
    /// The transport to send by: as2, naesb, sftp or folder [default: a 997 goes back the way its interchange came]
    #[arg(long, value_name = "TRANSPORT", value_parser = Via::named)]
    send_via: Option<Via>,

    /// The partner's AS2 id
    #[arg(long, value_name = "ID", help_heading = "AS2", requires = "as2_certificate")]
    as2_id: Option<String>,
    /// The partner's certificate; repeat for several
    #[arg(long, value_name = "FILE", help_heading = "AS2", requires = "as2_id")]
    as2_certificate: Vec<PathBuf>,
    /// The password of a PKCS#12 certificate file. Only the file's certificates are kept
    #[arg(long, value_name = "PASSWORD", help_heading = "AS2", requires = "as2_certificate")]
    as2_certificate_password: Option<String>,
    /// A file with that password on its first line, which keeps it out of the shell's history
    #[arg(long, value_name = "FILE", help_heading = "AS2", requires = "as2_certificate")]
    #[arg(conflicts_with = "as2_certificate_password")]
    as2_certificate_password_file: Option<PathBuf>,
    /// The URL where the partner receives messages
    #[arg(long, value_name = "URL", help_heading = "AS2", requires = "as2_id")]
    as2_url: Option<String>,

    /// The partner's OpenPGP public key; repeat for several
    #[arg(long, value_name = "FILE", help_heading = "NAESB")]
    naesb_key: Vec<PathBuf>,
    /// The URL where the partner receives messages
    #[arg(long, value_name = "URL", help_heading = "NAESB", requires = "naesb_key")]
    naesb_url: Option<String>,
    /// The NAESB version to send: 1.4, 1.6 or a later version [default: 1.4]
    #[arg(long, value_name = "VERSION", help_heading = "NAESB", requires = "naesb_key")]
    naesb_version: Option<String>,
    /// The partner's NAESB id [default: its ISA id]
    #[arg(long, value_name = "ID", help_heading = "NAESB", requires = "naesb_key")]
    naesb_id: Option<String>,

    /// The public key that the partner uses to log in to our server; repeat for several
    #[arg(long, value_name = "FILE", help_heading = "SFTP")]
    sftp_key: Vec<PathBuf>,
    /// The partner's SFTP server. A login key is generated for it
    #[arg(long, value_name = "HOST", help_heading = "SFTP", requires = "sftp_user")]
    sftp_host: Option<String>,
    /// That server's port [default: 22]
    #[arg(long, value_name = "PORT", help_heading = "SFTP", requires = "sftp_host")]
    sftp_port: Option<u16>,
    /// Our user name on that server
    #[arg(long, value_name = "USER", help_heading = "SFTP", requires = "sftp_host")]
    sftp_user: Option<String>,
    /// That server's key or fingerprint, which `partner test` shows
    #[arg(long, value_name = "KEY", help_heading = "SFTP", requires = "sftp_host")]
    sftp_host_key: Vec<String>,
    /// The folder on that server to fetch from
    #[arg(long, value_name = "FOLDER", help_heading = "SFTP", requires = "sftp_host")]
    sftp_fetch_from: Option<String>,
    /// The folder on that server to upload to
    #[arg(long, value_name = "FOLDER", help_heading = "SFTP", requires = "sftp_host")]
    sftp_upload_to: Option<String>,

    /// The folder to watch for the partner's files
    #[arg(long, value_name = "FOLDER", help_heading = "Folders")]
    inbox: Option<PathBuf>,
    /// The folder to write our files to
    #[arg(long, value_name = "FOLDER", help_heading = "Folders")]
    outbox: Option<PathBuf>,
    /// The partner's OpenPGP public key, to protect files over SFTP and folders; repeat for several
    #[arg(long, value_name = "FILE", help_heading = "Folders")]
    pgp_key: Vec<PathBuf>,
}

pub(super) fn run(site: &Site, args: &Args, json: bool) -> anyhow::Result<Exit> {
    let (id, folder) = (&args.id, &site.partners_dir);
    let file = folder.join(format!("{id}.toml"));
    if site.partner(id.as_str()).is_some() {
        bail!("{} already exists; edit it, or choose another id", file.display());
    }
    let mut draft = Draft { folder, id, text: String::new(), written: Vec::new() };
    let (assumed_role, role_warning) = doubts::assume_role(site);
    draft.fill(args, args.role.unwrap_or(assumed_role))?;
    let text = std::mem::take(&mut draft.text);
    draft.write(&format!("{id}.toml"), text.as_bytes())?;
    let site = Site::load(&site.file).context("the partner was not added")?;
    let written = std::mem::take(&mut draft.written);

    let mut warnings = Vec::from_iter(args.role.is_none().then_some(role_warning));
    warnings.extend(site.partner(id.as_str()).into_iter().flat_map(|partner| doubts::of(&site, partner)));
    warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    for warning in site.warnings.iter().filter(|warning| warning.file == file) {
        eprintln!("{warning}");
        warnings.push(warning.message.clone());
    }
    if json {
        writeln!(io::stdout(), "{}", json!({"id": id, "profile": file, "files": written, "warnings": warnings}))?;
    } else {
        eprintln!("Wrote {}.\nNext:", file.display());
        eprintln!("  1. meterpost partner export {id}   writes what to send them");
        eprintln!("  2. meterpost partner test {id}     once they have set us up");
        eprintln!("  3. meterpost reload   if the gateway is running");
    }
    Ok(Exit::Done)
}

/// The profile's text, and the files written so far, which are removed if it is dropped with them.
struct Draft<'a> {
    folder: &'a Path,
    id: &'a PartnerId,
    text: String,
    written: Vec<PathBuf>,
}

type ProfileKey = (&'static str, Option<Value>);

impl Draft<'_> {
    fn fill(&mut self, args: &Args, role: Role) -> anyhow::Result<()> {
        let text = |value: &Option<String>| value.clone().map(Value::from);
        self.text += "# docs/configuration.md lists every key. Relative paths are resolved from this file's folder.\n";
        self.table(
            "",
            [
                ("name", Some(args.name.as_deref().unwrap_or(self.id.as_str()).into())),
                ("role", Some(role.name().into())),
                ("isa_qualifier", Some(args.isa_qualifier.as_str().into())),
                ("isa_id", Some(args.isa_id.as_str().into())),
                ("send_via", args.send_via.map(|via| via.name().into())),
            ],
        );
        let certificates = self.certificates(args)?;
        self.table("as2", [("id", text(&args.as2_id)), ("certificates", certificates), ("url", text(&args.as2_url))]);
        let keys = self.copies("naesb", &args.naesb_key)?;
        self.table(
            "naesb",
            [
                ("to", text(&args.naesb_id)),
                ("public_keys", keys),
                ("url", text(&args.naesb_url)),
                ("version", text(&args.naesb_version)),
            ],
        );
        self.table("sftp", [("authorized_keys", list(authorized_keys(&args.sftp_key)?))]);
        let private_key = args.sftp_host.as_ref().map(|_| self.client_key()).transpose()?;
        self.table(
            "sftp.remote",
            [
                ("host", text(&args.sftp_host)),
                ("port", args.sftp_port.map(|port| i64::from(port).into())),
                ("user", text(&args.sftp_user)),
                ("private_key", private_key.map(Value::from)),
                ("host_keys", list(args.sftp_host_key.clone())),
                ("fetch_from", text(&args.sftp_fetch_from)),
                ("upload_to", text(&args.sftp_upload_to)),
            ],
        );
        self.table(
            "folder",
            [("inbox", absolute(args.inbox.as_deref())?), ("outbox", absolute(args.outbox.as_deref())?)],
        );
        let keys = self.copies("pgp", &args.pgp_key)?;
        self.table("pgp", [("public_keys", keys)]);
        Ok(())
    }

    /// Leaves out a table with no value.
    fn table<const N: usize>(&mut self, name: &str, entries: [ProfileKey; N]) {
        for (index, (key, value)) in entries.into_iter().filter_map(|(key, value)| Some((key, value?))).enumerate() {
            let header = if index == 0 && !name.is_empty() { format!("\n[{name}]\n") } else { String::new() };
            // Writing to a string cannot fail.
            let _ = writeln!(self.text, "{header}{key} = {value}");
        }
    }

    /// Of a file with a password only the certificates are written, so neither that nor a private key is kept.
    fn certificates(&mut self, args: &Args) -> anyhow::Result<Option<Value>> {
        let in_file = args.as2_certificate_password_file.as_deref().map(read).transpose()?;
        let in_file = in_file.map(|bytes| x12::text(&bytes).lines().next().unwrap_or_default().to_owned());
        let password = in_file.or(args.as2_certificate_password.clone());
        let mut names = Vec::new();
        for (index, file) in args.as2_certificate.iter().enumerate() {
            let certificates = match Certificate::read_all(&read(file)?, password.as_deref().unwrap_or_default()) {
                Err(Unreadable::Password) if password.is_none() => {
                    bail!("{} has a password; give it with --as2-certificate-password", file.display())
                }
                _ if password.is_none() => continue,
                found => found.with_context(|| format!("{} cannot be used", file.display()))?,
            };
            let pem = certificates.iter().map(|it| it.x509().to_pem()).collect::<Result<Vec<_>, _>>()?;
            names.push(self.write_key("as2", index, "crt", &pem.concat())?);
        }
        if password.is_some() { Ok(list(names)) } else { self.copies("as2", &args.as2_certificate) }
    }

    /// Copies key files beside the profile, so that it does not depend on somebody's download folder.
    fn copies(&mut self, purpose: &str, files: &[PathBuf]) -> anyhow::Result<Option<Value>> {
        let mut names = Vec::new();
        for (index, file) in files.iter().enumerate() {
            let extension = file.extension().and_then(|extension| extension.to_str());
            // Under any other name than a profile's.
            let extension = extension.filter(|extension| !extension.eq_ignore_ascii_case("toml")).unwrap_or("key");
            names.push(self.write_key(purpose, index, extension, &read(file)?)?);
        }
        Ok(list(names))
    }

    fn client_key(&mut self) -> anyhow::Result<String> {
        let name = format!("{}.sftp-login", self.id);
        let path = self.folder.join(&name);
        // The partner may have installed the key of a profile that is now written again.
        if !path.exists() {
            sftp::keys::write_client_key(&path)?;
            self.written.extend([path.with_added_extension("pub"), path]);
        }
        Ok(name)
    }

    /// Returns the file's name. An earlier profile of this id may have left other keys, which stay as they are.
    fn write_key(&mut self, purpose: &str, index: usize, extension: &str, bytes: &[u8]) -> anyhow::Result<String> {
        let mut number = index;
        loop {
            number += 1;
            let name = format!("{}.{purpose}-{number}.{extension}", self.id);
            match fs::read(self.folder.join(&name)) {
                Ok(old) if old == bytes => return Ok(name),
                Ok(_) => {}
                Err(_) => return self.write(&name, bytes).map(|()| name),
            }
        }
    }

    fn write(&mut self, name: &str, bytes: &[u8]) -> anyhow::Result<()> {
        let path = self.folder.join(name);
        let failed = || format!("cannot write {}", path.display());
        let mut file = File::create_new(&path).with_context(failed)?;
        self.written.push(path.clone());
        file.write_all(bytes).and_then(|()| file.sync_all()).with_context(failed)
    }
}

impl Drop for Draft<'_> {
    fn drop(&mut self) {
        for file in &self.written {
            if let Err(error) = fs::remove_file(file) {
                eprintln!("warning: cannot clean up {}: {error}", file.display());
            }
        }
    }
}

fn read(file: &Path) -> anyhow::Result<Vec<u8>> {
    fs::read(file).with_context(|| format!("cannot read {}", file.display()))
}

fn list(items: Vec<String>) -> Option<Value> {
    (!items.is_empty()).then(|| items.into())
}

fn authorized_keys(files: &[PathBuf]) -> anyhow::Result<Vec<String>> {
    let mut keys = Vec::new();
    for file in files {
        let found = ssh_keys::public_keys(&read(file)?);
        let found = found.with_context(|| {
            format!("{} does not contain a public key, or one is damaged; use the .pub file", file.display())
        })?;
        keys.extend(found.iter().map(ToString::to_string));
    }
    Ok(keys)
}

/// A path on the command line is relative to the working folder, but one in a profile is relative to the profile.
fn absolute(folder: Option<&Path>) -> anyhow::Result<Option<Value>> {
    let text = |folder: &Path| {
        let whole = path::absolute(folder)?;
        Ok(whole.to_str().with_context(|| format!("{} is not UTF-8, as a profile must be", whole.display()))?.into())
    };
    folder.map(text).transpose()
}
