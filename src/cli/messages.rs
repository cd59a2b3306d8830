//! `messages`: what was sent to partners, and sending one again.

use std::io::{self, Write};

use reqwest::Method;
use serde_json::Value;

use super::control::{self, Control};
use super::site::SiteArg;
use super::{Exit, print};
use crate::store::Id;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    site: SiteArg,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the latest outbound messages
    List,
    /// Put a message back in the outbox
    Resend { id: Id },
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let control = Control::connect(args.site.load()?)?;
    let messages: Vec<Value> = match args.action.unwrap_or(Action::List) {
        Action::List => control.get("messages")?,
        Action::Resend { id } => {
            vec![control::send(control.request(Method::POST, &format!("messages/{id}/resend")))?.json()?]
        }
    };
    let mut out = io::stdout().lock();
    if args.json {
        writeln!(out, "{}", Value::Array(messages))?;
    } else {
        let row = |message: &Value| {
            ["id", "partner", "kind", "state", "problem"].map(|key| message[key].as_str().unwrap_or("").to_owned())
        };
        print::table(&mut out, ["ID", "PARTNER", "KIND", "STATE", "PROBLEM"], messages.iter().map(row))?;
    }
    Ok(Exit::Done)
}
