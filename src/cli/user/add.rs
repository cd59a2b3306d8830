//! `user add`. It changes nothing unless the whole site is usable with the new user, and the daemon can read the token.

use std::fs::{self, File, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail, ensure};
use common::Choice;
use jiff::Timestamp;
use serde_json::json;
use tempfile::NamedTempFile;
use toml::Value;

use crate::cli::owner::require_owner;
use crate::config::Site;
use crate::config::admin::{UserRole, expiry, user_name};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The name for the audit log. For single sign-on, exactly what the proxy sends, such as an email address
    #[arg(value_parser = user_name)]
    name: String,
    /// monitor (status and metrics), analyst (also usage and history requests) or operator (everything)
    #[arg(long, value_parser = UserRole::named)]
    role: UserRole,
    /// The last day of access, as YYYY-MM-DD
    #[arg(long, value_name = "DAY")]
    expires: Option<String>,
    /// Make no token: the user comes only by single sign-on
    #[arg(long)]
    no_token: bool,
}

pub(super) fn run(site: &Site, args: &Args, json: bool) -> anyhow::Result<()> {
    check(site, args)?;
    let cannot_write = || format!("cannot write {}", site.file.display());
    // In place, so that the file keeps its owner, its permissions and any link or mount that leads to it.
    let mut config = File::options().read(true).append(true).open(&site.file).with_context(cannot_write)?;
    config.lock().with_context(cannot_write)?;
    let folder = site.file.parent().filter(|it| !it.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let token = (!args.no_token).then(|| write_token(site, folder, &args.name)).transpose()?;
    let file = token.as_ref().map(|(_, file)| file.as_path());
    if let Err(error) = append(&mut config, &site.file, folder, &table(args, file)) {
        file.into_iter().try_for_each(fs::remove_file).ok();
        return Err(error.context("the user was not added"));
    }

    let (mut out, secret) = (io::stdout(), token.as_ref().map(|(secret, _)| secret));
    if json {
        writeln!(out, "{}", json!({"name": args.name, "role": args.role, "token": secret, "token_file": file}))?;
    } else {
        eprintln!("Added {} to {}. Reload a running gateway to let the user in.", args.name, site.file.display());
        if let Some((secret, file)) = &token {
            eprintln!("The token, which is also in {}:", file.display());
            writeln!(out, "{secret}")?;
        }
    }
    Ok(())
}

fn check(site: &Site, args: &Args) -> anyhow::Result<()> {
    let config = site.file.display();
    let admin =
        site.settings.admin.as_ref().with_context(|| format!("{config} has no [admin] table; add one first"))?;
    ensure!(admin.user_named(&args.name).is_none(), "{config} already has the user {}", args.name);
    ensure!(!args.no_token || admin.user_header.is_some(), "--no-token needs `user_header` under [admin] in {config}");
    if let Some(text) = &args.expires {
        let at = expiry(text, &site.settings.time_zone).map_err(|rule| anyhow!("--expires {rule}"))?;
        ensure!(at > Timestamp::now(), "--expires {text} has already passed");
    }
    Ok(())
}

fn table(args: &Args, token_file: Option<&Path>) -> String {
    let keys = [
        ("name", Some(args.name.as_str())),
        ("role", Some(args.role.name())),
        ("token_file", token_file.and_then(|file| file.file_name()?.to_str())),
        ("expires", args.expires.as_deref()),
    ];
    let lines = keys.into_iter().filter_map(|(key, value)| Some(format!("{key} = {}\n", Value::from(value?))));
    format!("\n[[admin.users]]\n{}", String::from_iter(lines))
}

/// Tries the result on a copy first, beside the config so that its relative paths mean the same.
fn append(config: &mut File, path: &Path, folder: &Path, table: &str) -> anyhow::Result<()> {
    let (mut before, mut trial) = (Vec::new(), hidden_file(folder)?);
    config.read_to_end(&mut before)?;
    trial.write_all(&[before.as_slice(), table.as_bytes()].concat())?;
    if let Err(mut problems) = Site::load(trial.path()) {
        problems.0.iter_mut().filter(|it| it.file == trial.path()).for_each(|it| it.file = path.to_owned());
        bail!("with this at the end of the file:\n{table}\n{problems}");
    }
    let written = config.write_all(table.as_bytes()).and_then(|()| config.sync_all());
    if written.is_err() {
        config.set_len(before.len() as u64)?;
    }
    written.with_context(|| format!("cannot write {}", path.display()))
}

/// Only its owner can read it.
fn hidden_file(folder: &Path) -> anyhow::Result<NamedTempFile> {
    NamedTempFile::new_in(folder).with_context(|| format!("cannot write in {}", folder.display()))
}

/// The token and its file. A file that is there already stays, and its token is never given out again.
fn write_token(site: &Site, folder: &Path, name: &str) -> anyhow::Result<(String, PathBuf)> {
    let (mut bytes, mut file) = ([0; 32], hidden_file(folder)?);
    openssl::rand::rand_priv_bytes(&mut bytes)?;
    let token = hex::encode(bytes);
    give_to_daemon(site, file.as_file())?;
    writeln!(file, "{token}").and_then(|()| file.as_file().sync_all()).context("cannot write the token")?;
    let stem = name.replace(|c: char| !c.is_ascii_alphanumeric() && !"-_@".contains(c), "_");
    let numbered = (2..).map(|number| format!("{stem}-{number}"));
    let mut paths = std::iter::once(stem.clone()).chain(numbered).map(|stem| folder.join(format!("{stem}.token")));
    let path = paths.find(|path| path.symlink_metadata().is_err()).context("there is no free name for the token")?;
    file.persist_noclobber(&path).with_context(|| format!("cannot write {}", path.display()))?;
    store::sync_folder(folder)?;
    Ok((token, path))
}

/// What root writes already belongs to the site's user. This covers the two cases that remain.
fn give_to_daemon(site: &Site, file: &File) -> anyhow::Result<()> {
    let data_dir = &site.settings.data_dir;
    require_owner(if data_dir.exists() { data_dir } else { &site.file })?;
    let group = site.file.metadata()?.gid();
    // Everything is root's so far, so the daemon is root, or reads its config through the group.
    if file.metadata()?.uid() == 0 && group != 0 {
        fchown(file, None, Some(group))?;
        file.set_permissions(Permissions::from_mode(0o640))?;
    }
    Ok(())
}
