//! `check`: every problem of the config, the profiles and their keys, without starting anything.

use std::io::{self, Write};

use jiff::Timestamp;
use serde_json::json;

use super::Exit;
use super::site::SiteArg;
use crate::config::Site;
use crate::config::as2::Expiry;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    site: SiteArg,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let loaded = Site::load(args.site.file()?);
    let mut out = io::stdout().lock();
    let certificates = loaded.as_ref().map(|site| Expiry::list(site, Timestamp::now())).unwrap_or_default();
    if args.json {
        let problems = loaded.as_ref().map_or_else(|problems| &problems.0, |site| &site.warnings);
        writeln!(out, "{}", json!({"usable": loaded.is_ok(), "problems": problems, "certificates": certificates}))?;
    }
    let site = loaded?;
    if !args.json {
        site.warnings.iter().for_each(|warning| eprintln!("{warning}"));
        let partners = super::print::count(site.partners.len(), "partner");
        writeln!(out, "{} is usable: {} ({}), {partners}", site.file.display(), site.settings.name, site.settings.isa)?;
        super::print::certificates(&mut out, certificates.iter())?;
    }
    Ok(Exit::Done)
}
