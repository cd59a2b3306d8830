//! `restore`: makes the store from a backup, and moves the control numbers past those used since.

use std::path::PathBuf;

use anyhow::bail;
use store::backup;

use super::site::Common;
use super::{Exit, control, rebuild};

#[derive(clap::Args)]
pub(super) struct Args {
    /// What `backup` wrote. Leave it out on PostgreSQL, after restoring the database with its own tools
    folder: Option<PathBuf>,
    /// Move every control number on by this much. It must exceed what went to any one partner since the backup
    #[arg(long, value_name = "COUNT", default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(..500_000_000))]
    skip: u32,
    #[command(flatten)]
    common: Common,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (settings, skip) = (args.common.site.load()?.settings, args.skip);
    control::require_owner(&settings.data_dir)?;
    let store = match (&args.folder, &settings.database) {
        (Some(folder), None) => backup::restore(folder, &settings.data_dir, skip)?,
        (None, Some(database)) => backup::resume_database(&settings.data_dir, database, skip)?,
        (None, None) => bail!("name the folder that `meterpost backup` wrote"),
        (Some(_), Some(_)) => bail!("restore the folder without [store] url, then move it with `meterpost migrate`"),
    };
    let exit = rebuild::report(store, "Restored the store", args.common.json)?;
    eprintln!(
        "Control numbers go on {skip} higher. If more than that went to one partner since the backup, or this backup was \
         restored before, restore it again with a larger --skip before you start the gateway.\n\
         Ask partners to send again what came after the latest file; what the backup holds is not queued twice.\n\
         What was waiting in the backup goes out again under the same ids, even if it has left since."
    );
    Ok(exit)
}
