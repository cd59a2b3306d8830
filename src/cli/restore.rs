//! `restore`: restores the store from a backup, and moves the control numbers past those used since.

use std::path::PathBuf;

use anyhow::bail;
use store::backup;

use super::site::Common;
use super::{Exit, owner, rebuild};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder that `backup` wrote. Omit it on PostgreSQL, after restoring the database with its own tools
    folder: Option<PathBuf>,
    /// Advance every control number by this much. It must exceed the number sent to any one partner since the backup
    #[arg(long, value_name = "COUNT", default_value_t = 1_000_000, value_parser = clap::value_parser!(u32).range(..500_000_000))]
    skip: u32,
    #[command(flatten)]
    common: Common,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (settings, skip) = (args.common.site.load()?.settings, args.skip);
    owner::require_owner(&settings.data_dir)?;
    let store = match (&args.folder, &settings.database) {
        (Some(folder), None) => backup::restore(folder, &settings.data_dir, skip)?,
        (None, Some(database)) => backup::resume_database(&settings.data_dir, database, skip)?,
        (None, None) => bail!("name the folder that `meterpost backup` wrote"),
        (Some(_), Some(_)) => bail!("restore the folder without [store] url, then move it with `meterpost migrate`"),
    };
    let exit = rebuild::report(store, "Restored the store", args.common.json)?;
    eprintln!(
        "Control numbers were advanced by {skip}. If more than that were sent to one partner since the backup, or this backup was \
         restored before, restore it again with a larger --skip before you start the gateway.\n\
         Ask partners to resend everything after the latest file; what is already in the backup is not queued twice.\n\
         Anything that was waiting in the backup is sent again under the same ids, even if it was sent after the backup."
    );
    Ok(exit)
}
