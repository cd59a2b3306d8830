//! `check`: every problem of the config, the profiles and their keys, without starting anything.

use std::io::{self, Write};

use jiff::Timestamp;
use serde_json::json;

use super::Exit;
use super::site::Common;
use crate::config::Expiry;
use crate::config::{Site, keys};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
    /// List every key that the config and a profile accept, instead of checking
    #[arg(long)]
    keys: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    if args.keys {
        return list_keys(args.common.json);
    }
    let file = args.common.site.file()?;
    let loaded = Site::load(file);
    let mut out = io::stdout().lock();
    let certificates = loaded.as_ref().map(|site| Expiry::list(site, Timestamp::now())).unwrap_or_default();
    if args.common.json {
        let problems = loaded.as_ref().map_or_else(|problems| &problems.0, |site| &site.warnings);
        writeln!(out, "{}", json!({"usable": loaded.is_ok(), "problems": problems, "certificates": certificates}))?;
    }
    let site = loaded.map_err(|problems| super::site::unusable(file, problems))?;
    if !args.common.json {
        site.warnings.iter().for_each(|warning| eprintln!("{warning}"));
        let partners = super::print::count(site.partners.len(), "partner");
        writeln!(out, "{} is usable: {} ({}), {partners}", site.file.display(), site.settings.name, site.settings.isa)?;
        if site.settings.database.is_some() {
            writeln!(out, "The database was not contacted; `meterpost status` tests the connection.")?;
        }
        super::print::certificates(&mut out, certificates.iter())?;
    }
    Ok(Exit::Done)
}

fn list_keys(as_json: bool) -> anyhow::Result<Exit> {
    let (settings, profile) = (keys::of_settings(), keys::of_a_profile());
    let words = format!("meterpost.toml\n  {}\n\nA profile\n  {}", settings.join("\n  "), profile.join("\n  "));
    super::print::result(as_json, &json!({"meterpost.toml": settings, "profile": profile}), &words)?;
    Ok(Exit::Done)
}
