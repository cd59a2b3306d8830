//! `rebuild`: rebuilds the index from the archive, and checks every archived file. The daemon must be stopped.

use jiff::Timestamp;
use serde::Serialize;
use store::salvage::{self, Salvaged};
use store::{Checked, Store};

use super::site::Common;
use super::{Exit, owner, print};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Keep all that is sound in a damaged store, list what is lost, and skip control numbers
    #[arg(long)]
    accept_loss: bool,
    /// If part of the journal is lost, advance every control number by this much
    #[arg(long, value_name = "COUNT", default_value_t = 1_000_000, requires = "accept_loss",
          value_parser = clap::value_parser!(u32).range(1..500_000_000))]
    skip: u32,
    #[command(flatten)]
    common: Common,
}

#[derive(Serialize)]
struct SalvageReport<'a> {
    #[serde(flatten)]
    checked: &'a Checked,
    #[serde(flatten)]
    salvaged: &'a Salvaged,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (settings, json) = (args.common.site.load()?.settings, args.common.json);
    owner::require_owner(&settings.data_dir)?;
    match settings.database.as_ref() {
        database if args.accept_loss => {
            let (store, salvaged) = salvage::accept_loss(&settings.data_dir, database, args.skip, Timestamp::now())?;
            let checked = check(store)?;
            let lines = salvaged.lost.iter().map(|line| format!("lost: {}\n", print::plain(line)));
            let done = format!("{}Saved all that is sound", String::from_iter(lines));
            let exit = show(&checked, &SalvageReport { checked: &checked, salvaged: &salvaged }, &done, json)?;
            advise(&salvaged);
            Ok(exit)
        }
        None => report(Store::open_local(&settings.data_dir, true)?, "Rebuilt the index", json),
        database => report(Store::open(&settings.data_dir, database)?, "Checked the database", json),
    }
}

fn advise(Salvaged { skipped, list, .. }: &Salvaged) {
    if *skipped > 0 {
        eprintln!(
            "Control numbers were advanced by {skipped}. The lost part of the journal may have held files that nothing \
             else names, so ask partners to resend everything from around that time; what is still here is not queued twice.\n\
             A document or message whose delivery was recorded only there goes out again."
        );
    }
    if let Some(list) = list {
        eprintln!("The list of what is lost is kept in {}.", list.display());
    }
}

/// Checks the archive, closes the store, and says what it holds.
pub(super) fn report(store: Store, done: &str, json: bool) -> anyhow::Result<Exit> {
    let checked = check(store)?;
    show(&checked, &checked, done, json)
}

fn check(store: Store) -> store::Result<Checked> {
    let checked = store.check_archive(Timestamp::now())?;
    store.close().map(|()| checked)
}

pub(super) fn show(checked: &Checked, whole: &impl Serialize, done: &str, json: bool) -> anyhow::Result<Exit> {
    checked.damaged.iter().for_each(|damage| eprintln!("error: {damage}"));
    let (files, messages) = (print::count(checked.files, "file"), print::count(checked.messages, "message"));
    let latest = checked.latest.map(|at| format!(" The latest file arrived at {at:.0}.")).unwrap_or_default();
    print::result(
        json,
        whole,
        &format!("{done}: {files} in, {messages} out, {} damaged.{latest}", checked.damaged.len()),
    )?;
    Ok(if checked.damaged.is_empty() { Exit::Done } else { Exit::Rejected })
}
