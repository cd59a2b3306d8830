//! `queue`: looks into the queues, takes documents out, and gets what is stuck or rejected going again.

mod batch;
mod interrupt;
mod pull;

use std::collections::BTreeSet;
use std::io::{self, Write};

use common::Choice;
use reqwest::Method;
use serde::Serialize;
use serde_json::json;
use store::{DocumentId, PartnerId, Queue};

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, print};
use crate::admin::api::inbound::documents::Replayed;
use crate::admin::api::queues::list::{EntryView, QueueDepth, Retried, RetryRequest, SkipRequest, TargetProgress};
use crate::admin::api::queues::targets::RemoveTargetRequest;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    common: Common,
    #[command(subcommand)]
    action: Option<Action>,
}

#[derive(clap::Args)]
struct QueueArgs {
    /// The partner's id
    partner: PartnerId,
    /// The queue: hu, hiu, mu, requests, other, test or rejected
    #[arg(value_parser = Queue::named)]
    queue: Queue,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Show how many documents are in each queue, and how many each target is waiting for
    List,
    /// Show a queue's oldest entries without changing them
    Peek {
        #[command(flatten)]
        queue_id: QueueArgs,
        /// The maximum number of entries to show
        #[arg(long, default_value_t = 20)]
        max: usize,
        /// Only entries that are parked or failing
        #[arg(long)]
        stuck: bool,
    },
    /// Take documents out of a queue. Each is acked once it is written
    Pull(pull::Args),
    /// Retry parked or failing entries now, optionally only for one partner, one queue or some documents
    Retry {
        /// Only this partner's queues
        partner: Option<PartnerId>,
        /// Only this queue
        #[arg(value_parser = Queue::named)]
        queue: Option<Queue>,
        /// Only these documents
        ids: Vec<DocumentId>,
    },
    /// Skip delivery of some documents to one target
    Skip {
        #[command(flatten)]
        queue_id: QueueArgs,
        /// The documents' ids
        #[arg(required = true)]
        ids: Vec<DocumentId>,
        /// The target's name, as `queue list` shows it
        #[arg(long)]
        target: String,
    },
    /// Remove a target that no node's profile has any more, so that documents no longer wait for it
    RemoveTarget {
        #[command(flatten)]
        queue_id: QueueArgs,
        /// The target's name, as `queue list` shows it
        target: String,
    },
    /// Read a rejected document's file again, or put a delivered document back in its queue
    Replay {
        /// The documents' ids
        #[arg(required_unless_present = "rejected")]
        ids: Vec<DocumentId>,
        /// Replay everything in this partner's `rejected` queue
        #[arg(long, value_name = "PARTNER")]
        rejected: Option<PartnerId>,
    },
}

impl QueueArgs {
    fn route(&self) -> String {
        format!("queues/{}/{}", self.partner, self.queue)
    }

    fn entries(&self, control: &Control, stuck: bool, max: usize) -> anyhow::Result<Vec<EntryView>> {
        let mut entries: Vec<EntryView> = Vec::new();
        while entries.len() < max {
            let after = entries.last().map(|last| format!("&after={}", last.document.id)).unwrap_or_default();
            let limit = (max - entries.len()).min(1000);
            let page: Vec<EntryView> = control.get(&format!("{}?stuck={stuck}&limit={limit}{after}", self.route()))?;
            if page.is_empty() {
                break;
            }
            entries.extend(page);
        }
        Ok(entries)
    }
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let (control, json) = (&Control::connect(args.common.site.load()?)?, args.common.json);
    match args.action.unwrap_or(Action::List) {
        Action::List => {
            let queues: Vec<QueueDepth> = control.get("queues")?;
            show(json, &queues, |out| show_queues(out, &queues))?;
        }
        Action::Peek { queue_id, max, stuck } => {
            let entries = queue_id.entries(control, stuck, max)?;
            let header = ["ID", "RECEIVED", "ACCOUNT", "REFERENCE", "STATE", "PROBLEM"];
            show(json, &entries, |out| print::table(out, header, entries.iter().map(entry_row)))?;
        }
        Action::Pull(pull) => return pull::run(control, &args.common.site, &pull, json),
        Action::Retry { partner, queue, ids } => {
            let retried = retry(control, partner, queue, ids)?;
            if retried == 0 && !json {
                eprintln!(
                    "This command retries deliveries to targets. For messages to partners, see `meterpost messages`."
                );
            }
            show(json, &Retried { retried }, |out| {
                writeln!(out, "{} to try again", print::count(retried, "document"))
            })?;
        }
        Action::Skip { queue_id, ids, target } => {
            let request = SkipRequest { target, ids };
            control::send(control.request(Method::POST, &format!("{}/skip", queue_id.route())).json(&request))?;
            show(json, &request, |out| writeln!(out, "{} no longer waits for them", request.target))?;
        }
        Action::RemoveTarget { queue_id, target } => {
            let (route, request) = (format!("{}/remove-target", queue_id.route()), RemoveTargetRequest { target });
            control::send(control.request(Method::POST, &route).json(&request))?;
            show(json, &request, |out| writeln!(out, "{} is removed", request.target))?;
        }
        Action::Replay { ids, rejected } => return replay(control, ids, rejected, json),
    }
    Ok(Exit::Done)
}

fn show(json: bool, value: &impl Serialize, text: impl FnOnce(&mut io::Stdout) -> io::Result<()>) -> io::Result<()> {
    if json { writeln!(io::stdout(), "{}", json!(value)) } else { text(&mut io::stdout()) }
}

pub(super) fn show_queues(out: &mut impl Write, queues: &[QueueDepth]) -> io::Result<()> {
    let row = |QueueDepth { partner, queue, ready, leased, parked, targets, .. }: &QueueDepth| {
        let targets = targets.iter().map(|target| {
            let counts = [(target.waiting, "waiting"), (target.failing, "failing"), (target.parked, "parked")];
            let counts = Vec::from_iter(counts.iter().filter(|(n, _)| *n > 0).map(|(n, what)| format!("{n} {what}")));
            format!("{}: {}", target.name, if counts.is_empty() { "up to date".into() } else { counts.join(", ") })
        });
        let [ready, leased, parked] = [ready, leased, parked].map(u64::to_string);
        [partner.to_string(), queue.to_string(), ready, leased, parked, Vec::from_iter(targets).join("; ")]
    };
    print::table(out, ["PARTNER", "QUEUE", "READY", "LEASED", "PARKED", "TARGETS"], queues.iter().map(row))
}

fn entry_row(EntryView { document, state, targets, damage, .. }: &EntryView) -> [String; 6] {
    let target = |TargetProgress { name, state, .. }: &TargetProgress| format!("; {name}: {}", state.name());
    let state = format!("{}{}", state.name(), String::from_iter(targets.iter().map(target)));
    let problem = targets.iter().find_map(|target| target.problem.as_ref());
    let problem = damage.as_ref().or(problem).or(document.problem.as_ref());
    let [account, reference, problem] =
        [document.account.as_ref(), document.reference.as_ref(), problem].map(|text| text.cloned().unwrap_or_default());
    [document.id.to_string(), format!("{:.0}", document.received), account, reference, state, problem]
}

fn retry(
    control: &Control,
    partner: Option<PartnerId>,
    queue: Option<Queue>,
    ids: Vec<DocumentId>,
) -> anyhow::Result<usize> {
    let queue_ids: Vec<QueueArgs> = match (partner, queue) {
        (Some(partner), Some(queue)) => vec![QueueArgs { partner, queue }],
        (Some(partner), None) => {
            Queue::NAMES.iter().map(|&(_, queue)| QueueArgs { partner: partner.clone(), queue }).collect()
        }
        (None, _) => {
            let queues: Vec<QueueDepth> = control.get("queues")?;
            queues.into_iter().map(|QueueDepth { partner, queue, .. }| QueueArgs { partner, queue }).collect()
        }
    };
    let request = RetryRequest { ids: (!ids.is_empty()).then_some(ids) };
    queue_ids
        .iter()
        .map(|queue_id| Ok(control.post::<Retried>(&format!("{}/retry", queue_id.route()), &request)?.retried))
        .sum()
}

fn replay(
    control: &Control,
    mut ids: Vec<DocumentId>,
    rejected: Option<PartnerId>,
    json: bool,
) -> anyhow::Result<Exit> {
    if let Some(partner) = rejected {
        let entries = QueueArgs { partner, queue: Queue::Rejected }.entries(control, false, usize::MAX)?;
        ids.extend(entries.iter().map(|entry| entry.document.id));
    }
    let (mut done, mut files, mut exit) = (Vec::new(), BTreeSet::new(), Exit::Done);
    for id in ids {
        // One replay reads the whole file.
        if files.contains(&id.file) {
            continue;
        }
        match control.post::<Replayed>(&format!("documents/{id}/replay"), &()) {
            Ok(replayed) => {
                files.extend(replayed.file.map(|_| id.file));
                done.push(replayed);
            }
            Err(error) => {
                eprintln!("error: {error:#}");
                exit = Exit::Rejected;
            }
        }
    }
    show(json, &done, |out| {
        done.iter().try_for_each(|Replayed { id, file }| match file {
            Some(file) => writeln!(out, "{id}: its file is read again, as {file}"),
            None => writeln!(out, "{id}: back in its queue"),
        })
    })?;
    Ok(exit)
}
