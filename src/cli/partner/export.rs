//! `partner export`: writes the connection sheet and our public keys into a folder.

use std::fs;
use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::Context;
use serde_json::json;

use super::find;
use crate::admin::partners::sheet::Sheet;
use crate::cli::{Exit, print};
use crate::config::Site;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The partner's id
    id: String,
    /// The folder to write to [default: for-ID]
    #[arg(short, long, value_name = "FOLDER")]
    out: Option<PathBuf>,
}

pub(super) fn run(site: &Site, args: Args, json: bool) -> anyhow::Result<Exit> {
    let partner = find(site, &args.id)?;
    let sheet = Sheet::of(&site.settings, partner)?;
    let folder = args.out.unwrap_or_else(|| format!("for-{}", partner.id).into());
    fs::create_dir_all(&folder).with_context(|| format!("cannot create {}", folder.display()))?;
    let mut names = Vec::new();
    for (name, bytes) in &sheet.files {
        let path = folder.join(name);
        fs::write(&path, bytes).with_context(|| format!("cannot write {}", path.display()))?;
        names.push(name.as_str());
    }
    sheet.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    let present = fs::read_dir(&folder)?.flatten().map(|entry| entry.file_name().to_string_lossy().into_owned());
    let others = Vec::from_iter(present.filter(|name| !names.contains(&name.as_str())));
    if !others.is_empty() {
        eprintln!(
            "warning: the folder also has files that are not part of this export: {}",
            print::plain(&others.join(", "))
        );
    }
    if json {
        writeln!(io::stdout(), "{}", json!({"folder": folder, "files": names, "sheet": sheet.json()}))?;
    } else {
        io::stdout().write_all(&sheet.files[0].1)?;
        eprintln!("\nSend them the folder {}: {}.", folder.display(), names.join(", "));
    }
    Ok(Exit::Done)
}
