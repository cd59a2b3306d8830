//! `alerts test`: sends a mail as the daemon would, and reports the server's answer. It needs no daemon.

use std::io::{self, Write};

use anyhow::{Context, bail};
use lettre::message::Mailbox;
use serde_json::json;
use store::PartnerId;

use super::site::Common;
use super::{Exit, print};
use crate::admin::alerts::{self, Email};
use crate::config::alerts::mailbox;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Send a test email to each recipient under [alerts]
    Test {
        /// Also send to the recipients in this partner's profile
        #[arg(long)]
        partner: Option<PartnerId>,
        /// Send only to this address
        #[arg(long, value_name = "ADDRESS", value_parser = mailbox, conflicts_with = "partner")]
        to: Option<Mailbox>,
    },
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (site, Action::Test { partner, to }) = (args.common.site.load()?, args.action);
    let smtp =
        site.settings.alerts.smtp.as_ref().context("there is no mail server; add [alerts.smtp] to the config")?;
    if let Some(id) = partner.as_ref().filter(|id| site.partner(id.as_str()).is_none()) {
        bail!("there is no partner {id}");
    }
    let recipients: Vec<&Mailbox> = match &to {
        Some(to) => vec![to],
        None => alerts::recipients(&site, partner.as_ref()).into_values().collect(),
    };
    if recipients.is_empty() {
        bail!("there is no recipient; set `to` under [alerts], or use --to");
    }
    let (mut out, mut results, mut exit) = (io::stdout().lock(), Vec::new(), Exit::Done);
    for to in recipients {
        let problem = alerts::send(smtp, to, Email::test(&site.settings)).err().map(|error| format!("{error:#}"));
        match &problem {
            Some(problem) => {
                eprintln!("error: {}", print::plain(problem));
                exit = Exit::Rejected;
            }
            None if args.common.json => {}
            None => writeln!(out, "{} accepted the test email to {}", smtp.host, to.email)?,
        }
        results.push(json!({"to": to.email.to_string(), "sent": problem.is_none(), "problem": problem}));
    }
    if args.common.json {
        writeln!(out, "{}", json!(results))?;
    }
    Ok(exit)
}
