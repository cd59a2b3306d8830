//! `messages`: lists the messages sent to partners with their status, and resends or cancels them.

use std::io::{self, Write};

use common::Choice;
use reqwest::Method;
use serde::Serialize;
use store::{Id, MessageKind, MessageState, PartnerId};
use x12::Verdict;

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, print};
use crate::admin::api::outbound::messages::{MessageDetail, MessageView, SetResult};

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    selection: Selection,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(Default, clap::Args, Serialize)]
struct Selection {
    /// Only this partner's messages
    #[arg(long)]
    partner: Option<PartnerId>,
    /// Only this state: queued, sent, received, accepted, accepted_with_errors, rejected, overdue, failed or canceled
    #[arg(long, value_parser = MessageState::named)]
    state: Option<MessageState>,
    /// Only this kind, such as 867, 814 or 997
    #[arg(long)]
    kind: Option<MessageKind>,
    /// List only the newest N messages [default: 50]
    #[arg(long, value_name = "N")]
    #[serde(skip)]
    limit: Option<usize>,
}

impl Selection {
    /// Conditions may stand before `list` as well as after it.
    fn or(self, earlier: Self) -> Self {
        Self {
            partner: self.partner.or(earlier.partner),
            state: self.state.or(earlier.state),
            kind: self.kind.or(earlier.kind),
            limit: self.limit.or(earlier.limit),
        }
    }
}

#[derive(clap::Subcommand)]
enum Action {
    /// List outbound messages, newest first. This is the default
    List(Selection),
    /// Show a message's sets, and each error that the partner reported, at its segment
    Show {
        /// The message's id
        id: Id,
        /// Print the message itself instead
        #[arg(long, conflicts_with = "json")]
        x12: bool,
    },
    /// Put messages back in the outbox, with the same bytes and control numbers
    Resend {
        /// The messages' ids
        #[arg(required = true, value_name = "ID")]
        ids: Vec<Id>,
        /// Resend history although its account has been blocked since. This is audited
        #[arg(long)]
        force: bool,
    },
    /// Withdraw messages that are queued or have failed, so that they are not sent
    Cancel {
        /// The messages' ids
        #[arg(required = true, value_name = "ID")]
        ids: Vec<Id>,
    },
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let control = Control::connect(args.common.site.load()?)?;
    let mut out = io::stdout().lock();
    let messages: Vec<MessageView> = match args.action.unwrap_or(Action::List(Selection::default())) {
        Action::List(selection) => {
            let selection = selection.or(args.selection);
            control.list("messages", &selection, selection.limit.unwrap_or(50), |it: &MessageView| it.id)?
        }
        Action::Resend { ids, force } => act(&control, if force { "resend?force=true" } else { "resend" }, &ids)?,
        Action::Cancel { ids } => act(&control, "cancel", &ids)?,
        Action::Show { id, x12: true } => {
            io::copy(&mut control::send(control.request(Method::GET, &format!("messages/{id}/content")))?, &mut out)?;
            return Ok(Exit::Done);
        }
        Action::Show { id, .. } => {
            let detail: MessageDetail = control.get(&format!("messages/{id}"))?;
            match args.common.json {
                true => writeln!(out, "{}", serde_json::to_string(&detail)?)?,
                false => show(&mut out, &detail)?,
            }
            return Ok(Exit::Done);
        }
    };
    match args.common.json {
        true => writeln!(out, "{}", serde_json::to_string(&messages)?)?,
        false => table(&mut out, &messages)?,
    }
    Ok(Exit::Done)
}

/// Stops at the first message that is refused.
fn act(control: &Control, verb: &str, ids: &[Id]) -> anyhow::Result<Vec<MessageView>> {
    let act = |id| Ok(control::send(control.request(Method::POST, &format!("messages/{id}/{verb}")))?.json()?);
    ids.iter().map(act).collect()
}

pub(super) fn table(out: &mut impl Write, messages: &[MessageView]) -> io::Result<()> {
    let row = |message: &MessageView| {
        [
            message.id.to_string(),
            message.partner.to_string(),
            message.kind.name(),
            message.control.map(|control| format!("{control:09}")).unwrap_or_default(),
            message.sets.map(|sets| sets.to_string()).unwrap_or_default(),
            message.state.name().into(),
            message.problem.clone().unwrap_or_default(),
        ]
    };
    print::table(out, ["ID", "PARTNER", "KIND", "CONTROL", "SETS", "STATE", "PROBLEM"], messages.iter().map(row))
}

fn show(out: &mut impl Write, MessageDetail { message, results }: &MessageDetail) -> io::Result<()> {
    table(out, std::slice::from_ref(message))?;
    writeln!(out)?;
    let answers: Vec<String> = message.acknowledgments.iter().map(|id| format!("document {id}")).collect();
    let facts = [
        ("From", message.source.clone()),
        ("Queued", Some(format!("{:.0}", message.created))),
        ("Changed", Some(format!("{:.0}", message.changed))),
        ("Via", message.via.map(|via| via.to_string())),
        ("Failed attempts", (message.failures > 0).then(|| message.failures.to_string())),
        ("997 due", message.due.map(|due| format!("{due:.0}"))),
        ("Answered in", (!answers.is_empty()).then(|| answers.join(", "))),
    ];
    print::facts(out, facts)?;
    if results.is_empty() {
        return Ok(());
    }
    writeln!(out)?;
    let row = |result: &SetResult| {
        let verdict = match result.verdict {
            Some(Verdict::Accepted) => "accepted",
            Some(Verdict::AcceptedWithErrors) => "accepted_with_errors",
            Some(Verdict::Rejected) => "rejected",
            None => "none yet",
        };
        let [account, reference] = [&result.account, &result.reference].map(|text| text.clone().unwrap_or_default());
        [result.set.clone(), account, reference, verdict.into()]
    };
    print::table(out, ["SET", "ACCOUNT", "REFERENCE", "VERDICT"], results.iter().map(row))?;
    results.iter().try_for_each(|result| reported_errors(out, result))
}

fn reported_errors(out: &mut impl Write, result: &SetResult) -> io::Result<()> {
    for error in &result.errors {
        let place = error.segment.map(|position| format!(", segment {position}")).unwrap_or_default();
        writeln!(out, "\nset {}{place}: {}", result.set, print::plain(&error.message))?;
        if let Some((text, (start, end))) = error.text.as_ref().zip(error.span) {
            let width = |range| text.get(range).map_or(0, |part: &str| part.chars().count());
            writeln!(out, "    {text}\n    {}{}", " ".repeat(width(0..start)), "^".repeat(width(start..end).max(1)))?;
        }
    }
    Ok(())
}
