//! `rebuild`: rebuilds the index from the archive, and checks every archived file. The daemon must be stopped.

use store::Store;

use super::site::Common;
use super::{Exit, owner, print};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let settings = args.common.site.load()?.settings;
    owner::require_owner(&settings.data_dir)?;
    match &settings.database {
        None => report(Store::open_local(&settings.data_dir, true)?, "Rebuilt the index", args.common.json),
        database => {
            report(Store::open(&settings.data_dir, database.as_ref())?, "Checked the database", args.common.json)
        }
    }
}

/// Checks the archive, closes the store, and says what it holds.
pub(super) fn report(store: Store, done: &str, json: bool) -> anyhow::Result<Exit> {
    let checked = store.check_archive()?;
    store.close()?;
    checked.damaged.iter().for_each(|damage| eprintln!("error: {damage}"));
    let (files, messages) =
        (print::count(checked.files as usize, "file"), print::count(checked.messages as usize, "message"));
    let latest = checked.latest.map(|at| format!(" The latest file arrived at {at:.0}.")).unwrap_or_default();
    print::result(
        json,
        &checked,
        &format!("{done}: {files} in, {messages} out, {} damaged.{latest}", checked.damaged.len()),
    )?;
    Ok(if checked.damaged.is_empty() { Exit::Done } else { Exit::Rejected })
}
