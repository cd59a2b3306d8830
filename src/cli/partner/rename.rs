//! `partner rename`: renames a profile's file, and moves the partner's history in the store with it.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use reqwest::Method;
use serde_json::json;
use store::{PartnerId, sync_folder};

use crate::admin::api::operations::status::Status;
use crate::cli::control::{self, Control};
use crate::cli::{Exit, print};
use crate::config::Site;

/// A daemon that takes longer is moving a very large store, or has failed to start.
const RESTART_WAIT: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The partner's id until now
    old: PartnerId,
    /// Its new id. If the profile's file already has this name, only the history moves
    new: PartnerId,
}

pub(super) fn run(site: &Site, Args { old, new }: &Args, as_json: bool) -> anyhow::Result<Exit> {
    let [old_file, new_file] = [old, new].map(|id| site.partners_dir.join(format!("{id}.toml")));
    let has_old_file = site.partners.contains_key(old);
    ensure!(has_old_file || site.partners.contains_key(new), "neither {old} nor {new} has a profile");
    if has_old_file {
        ensure!(!site.partners.contains_key(new), "{new} has a profile already");
        if let Some(host) = site.partners.values().find(|partner| partner.accept_from.contains(old)) {
            bail!(
                "the profile of {} names {old} in `accept_from`. Change that to {new}, rename {} yourself, and run this again",
                host.id,
                old_file.display()
            );
        }
        rename_file(&old_file, &new_file)?;
    }
    let asked = ask(&site.file, old, new);
    if asked.is_err() && has_old_file {
        rename_file(&new_file, &old_file)?;
    }
    let site = Site::load(&site.file)?;
    let login = site.partner(new.as_str()).filter(|it| it.sftp.has_login() && it.sftp.user.is_none()).map(|_| {
        format!("warning: its SFTP user name is now {new}. To keep the old one, set `user = \"{old}\"` under [sftp], and reload.")
    });
    match asked? {
        true => wait_for_daemon(&site.settings.data_dir, new)?,
        // Opening the store carries the rename out.
        false => drop(Control::connect(site)?),
    }
    login.iter().for_each(|warning| eprintln!("{warning}"));
    let text =
        format!("Renamed {old} to {new}, with its queues, duplicates and control numbers. API paths now use {new}.");
    print::result(as_json, &json!({"old": old, "new": new}), &text)?;
    Ok(Exit::Done)
}

fn rename_file(from: &Path, to: &Path) -> anyhow::Result<()> {
    let renamed = fs::rename(from, to).and_then(|()| sync_folder(to.parent().unwrap_or(to)));
    renamed.with_context(|| format!("cannot rename {} to {}", from.display(), to.display()))
}

/// Returns whether a daemon has taken it on.
fn ask(config: &Path, old: &PartnerId, new: &PartnerId) -> anyhow::Result<bool> {
    let control = Control::connect(Site::load(config)?)?;
    control::send(control.request(Method::POST, &format!("partners/{old}/rename")).json(&json!({"to": new})))?;
    Ok(control.daemon_runs())
}

fn wait_for_daemon(data_dir: &Path, new: &PartnerId) -> anyhow::Result<()> {
    let status = || Control::of_daemon(data_dir)?.and_then(|control| control.get::<Status>("status")).ok();
    let began = Instant::now();
    while !status().is_some_and(|status| status.partners.iter().any(|partner| partner.id == *new)) {
        ensure!(
            began.elapsed() < RESTART_WAIT,
            "the daemon is not back yet; check its log. The rename is finished whenever it starts"
        );
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}
