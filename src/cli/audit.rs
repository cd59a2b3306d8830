//! `audit`: the audit log, to read or to export.

use std::io::{self, Write};

use anyhow::Context;
use common::Choice;
use reqwest::Method;
use store::audit::AuditEntry;

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, print};
use crate::admin::api::operations::audit::Filter;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    filter: Filter,
    /// The maximum number of entries to show
    #[arg(long, default_value_t = 50, conflicts_with = "format")]
    limit: usize,
    /// Export every entry that matches, in this format
    #[arg(long, value_parser = ["csv", "json"], conflicts_with = "json")]
    format: Option<String>,
}

pub(super) fn run(Args { common, filter, limit, format }: Args) -> anyhow::Result<Exit> {
    let (control, mut out) = (Control::connect(common.site.load()?)?, io::stdout().lock());
    if let Some(format) = format {
        let request = control.request(Method::GET, "audit/export").query(&filter).query(&[("format", format)]);
        io::copy(&mut control::send(request)?, &mut out).context("the export is incomplete")?;
        return Ok(Exit::Done);
    }
    let entries = control.list("audit", &filter, limit.max(1), |entry: &AuditEntry| entry.id)?;
    if common.json {
        writeln!(out, "{}", serde_json::to_string(&entries)?)?;
    } else {
        print::table(&mut out, ["WHEN", "WHO", "THROUGH", "ACTION", "SUBJECT", "OUTCOME"], entries.iter().map(row))?;
    }
    Ok(Exit::Done)
}

fn row(AuditEntry { at, event, outcome, .. }: &AuditEntry) -> [String; 6] {
    [
        format!("{at:.0}"),
        event.who().unwrap_or_default().to_owned(),
        event.channel.name().to_owned(),
        event.action.name().to_owned(),
        event.subject.clone().unwrap_or_default(),
        outcome.name().to_owned(),
    ]
}
