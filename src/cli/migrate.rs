//! `migrate`: moves the store in the data folder to the database that `[store]` names. The daemon must be stopped.

use anyhow::Context;
use store::backup;

use super::site::Common;
use super::{Exit, owner, print};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let settings = args.common.site.load()?.settings;
    let database =
        settings.database.context("there is no database to move to; set `url` under [store] to an empty database")?;
    owner::require_owner(&settings.data_dir)?;
    let moved = backup::migrate(&settings.data_dir, &database)?;
    let (rows, files, folder) = (moved.rows, moved.large_files, settings.data_dir.display());
    let text =
        format!("Moved and verified {rows} rows and {files} large files. The archive in {folder} is no longer used.");
    print::result(args.common.json, &moved, &text)?;
    moved.damaged.iter().for_each(|damage| eprintln!("error: moved as it is: {damage}"));
    Ok(if moved.damaged.is_empty() { Exit::Done } else { Exit::Rejected })
}
