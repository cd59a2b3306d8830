//! `backup`: copies the archive to a new folder or an earlier backup, whether or not the daemon runs.

use std::path::PathBuf;

use anyhow::ensure;
use serde_json::json;
use store::backup;

use super::site::Common;
use super::{Exit, print};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder for the backup. If it holds an earlier one, only what is new is copied
    folder: PathBuf,
    #[command(flatten)]
    common: Common,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let settings = args.common.site.load()?.settings;
    ensure!(
        settings.database.is_none(),
        "this site's store is in PostgreSQL; back it up with pg_dump or pg_basebackup"
    );
    ensure!(settings.data_dir.join("format").exists(), "{} does not contain a store yet", settings.data_dir.display());
    let backup::BackedUp { bytes, damaged } = backup::back_up(&settings.data_dir, &args.folder)?;
    damaged.iter().for_each(|damage| eprintln!("error: {damage}"));
    let folder = args.folder.display();
    let text = format!("Copied {bytes} bytes to {folder}. The config, the profiles and the keys are not included.");
    print::result(args.common.json, &json!({"folder": folder.to_string(), "bytes": bytes, "damaged": damaged}), &text)?;
    if damaged.is_empty() {
        return Ok(Exit::Done);
    }
    eprintln!(
        "The backup has the same damage, and is otherwise whole. `meterpost scrub` names the documents that are hit."
    );
    Ok(Exit::Rejected)
}
