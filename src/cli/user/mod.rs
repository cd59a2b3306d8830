//! `user`: who may use the API and the console. It works on the config, and does not need the daemon.

mod add;

use std::io::{self, Write};

use common::Choice;

use super::site::Common;
use super::{Exit, print};
use crate::admin::api::operations::users::{self, UserView};
use crate::config::Site;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    common: Common,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Add a user to the config, with a new token
    Add(add::Args),
    /// Show every user, with the role and the expiration
    List,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let site = args.common.site.load()?;
    match args.command {
        Command::Add(add) => add::run(&site, &add, args.common.json)?,
        Command::List => list(&site, args.common.json)?,
    }
    Ok(Exit::Done)
}

fn list(site: &Site, json: bool) -> anyhow::Result<()> {
    let (users, mut out) = (users::of(site), io::stdout().lock());
    if json {
        return Ok(writeln!(out, "{}", serde_json::to_string(&users)?)?);
    }
    let row = |UserView { name, role, has_token, expires, expired }| {
        let local = expires.map(|at| site.settings.time_zone.to_datetime(at).strftime("%Y-%m-%d %H:%M").to_string());
        let expires = local.map_or("never".into(), |at| if expired { format!("{at} (expired)") } else { at });
        [name, role.name().into(), if has_token { "yes" } else { "no" }.into(), expires]
    };
    Ok(print::table(&mut out, ["USER", "ROLE", "TOKEN", "EXPIRES"], users.into_iter().map(row))?)
}
