//! `partner test`: tries each transport of a profile and reports every step. It exits with 1 if a step fails.

use std::io::{self, Write};
use std::path::PathBuf;

use common::Choice;
use store::Via;

use super::find;
use crate::admin::partners::trial::{self, TransportTrial};
use crate::cli::{Exit, print};
use crate::config::Site;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The partner's id
    id: String,
    /// Test only this transport: as2, naesb, sftp or folder
    #[arg(long, value_name = "TRANSPORT", value_parser = Via::named)]
    via: Option<Via>,
    /// Send this file over AS2 and NAESB, instead of a test message. The partner will process it
    #[arg(long)]
    file: Option<PathBuf>,
}

pub(super) fn run(site: &Site, args: &Args, json: bool) -> anyhow::Result<Exit> {
    let show = |tried: &TransportTrial| match json {
        true => Ok(()),
        false => writeln!(io::stdout(), "{}", tried.via).and_then(|()| print::steps(&mut io::stdout(), &tried.steps)),
    };
    let trial = trial::run(site, find(site, &args.id)?, args.via, args.file.as_deref(), show);
    let trial = tokio::runtime::Runtime::new()?.block_on(trial)?;
    if json {
        writeln!(io::stdout(), "{}", serde_json::to_string(&trial)?)?;
    }
    Ok(if trial.passed { Exit::Done } else { Exit::Rejected })
}
