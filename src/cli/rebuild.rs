//! `rebuild`: remakes the index from the archive. The daemon must be stopped.

use std::io::{self, Write};

use jiff::Timestamp;
use serde_json::json;

use super::site::SiteArg;
use super::{Exit, control};
use crate::store::Store;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    site: SiteArg,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let data_dir = args.site.load()?.settings.data_dir;
    control::require_owner(&data_dir)?;
    let store = Store::rebuild(&data_dir)?;
    let queued: u64 = store.depths(Timestamp::now())?.iter().map(|depth| depth.ready + depth.leased).sum();
    store.close()?;
    let text = format!("Remade the index from the archive. Documents in the queues: {queued}.");
    writeln!(io::stdout(), "{}", if args.json { json!({"queued": queued}).to_string() } else { text })?;
    Ok(Exit::Done)
}
