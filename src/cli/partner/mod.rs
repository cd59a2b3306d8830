//! `partner`: from a partner's ids and keys to a connection that is known to work. None of it needs the daemon.

mod add;
mod doubts;
mod export;
mod list;
mod rename;
mod show;
mod test;

use anyhow::Context;
use store::PartnerId;

use super::Exit;
use super::site::Common;
use crate::config::{Partner, Site};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Write a new partner's profile, and copy its keys beside it
    Add(Box<add::Args>),
    /// Give a partner a new id, and keep its queues, duplicates and control numbers
    Rename(rename::Args),
    /// Show every partner and its transports
    List,
    /// Show a profile without its secrets, and the partner's control numbers and certificates
    Show {
        /// The partner's id
        id: PartnerId,
    },
    /// Write the connection details and public keys to send to a partner
    Export(export::Args),
    /// Test each of a partner's transports, step by step
    Test(test::Args),
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let site = args.common.site.load()?;
    match args.command {
        Command::Add(add) => add::run(&site, &add, args.common.json),
        Command::Rename(rename) => rename::run(&site, &rename, args.common.json),
        Command::List => list::run(&site, args.common.json),
        Command::Show { id } => show::run(site, &id, args.common.json),
        Command::Export(export) => export::run(&site, export, args.common.json),
        Command::Test(test) => test::run(&site, &test, args.common.json),
    }
}

fn find<'a>(site: &'a Site, id: &str) -> anyhow::Result<&'a Partner> {
    let partner = site.partner(id).with_context(|| {
        format!("{} has no profile {id:?}; `meterpost partner list` lists the partners", site.partners_dir.display())
    })?;
    Ok(partner)
}
