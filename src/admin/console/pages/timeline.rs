//! The five steps of a file: received, verified, parsed, acknowledged, delivered.

use std::collections::BTreeMap;

use common::Choice;
use maud::{Markup, html};
use store::{
    Document, DocumentId, InboundFile, Interchange, LeaseState, MessageState, Queue, QueueEntry, QueueId, Stage, Via,
};

use crate::admin::api::http::Problem;
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{PAGE, count, grouped, link, size, text, via, words};

/// The last step covers at most this many of a file's documents.
pub const MOST_DOCUMENTS: usize = 1000;

/// From the best to the worst. A step with several parts shows its worst.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Progress {
    Done,
    /// There was nothing to do.
    Skipped,
    Waiting,
    Failed,
}

type Step = (Progress, Markup);

/// The queue entries of those documents that someone still waits for.
pub struct Entries(BTreeMap<DocumentId, QueueEntry>);

impl Entries {
    pub fn of(visit: &Visit, documents: &[Document]) -> Result<Self, Problem> {
        let mut queue_ids: BTreeMap<QueueId, Vec<DocumentId>> = BTreeMap::new();
        for document in documents {
            queue_ids.entry(QueueId::new(document.partner.clone(), document.queue)).or_default().push(document.id);
        }
        let mut entries = BTreeMap::new();
        for (queue_id, ids) in queue_ids {
            entries.extend(visit.store().entries(&queue_id, &ids)?.into_iter().map(|(entry, _)| (entry.id, entry)));
        }
        Ok(Self(entries))
    }

    pub fn get(&self, document: &Document) -> Option<&QueueEntry> {
        self.0.get(&document.id)
    }

    pub fn state(&self, document: &Document) -> &'static str {
        if document.queue == Queue::Rejected { "rejected" } else { self.get(document).map_or("delivered", state_of) }
    }
}

/// The worst that is true of it.
pub fn state_of(entry: &QueueEntry) -> &'static str {
    let has = |stage| entry.targets.values().any(|progress| progress.stage == stage);
    match entry.lease_state {
        _ if entry.lease_state == LeaseState::Parked || has(Stage::Parked) => "parked",
        _ if has(Stage::Failing) => "failing",
        LeaseState::Leased => "leased",
        _ => "waiting",
    }
}

pub fn is_stuck(state: &str) -> bool {
    matches!(state, "parked" | "failing")
}

pub fn show(
    visit: &Visit,
    file: &InboundFile,
    interchanges: &[Interchange],
    documents: &[Document],
) -> Result<Markup, Problem> {
    let received = html! { (visit.time(file.received)) br; (size(file.content.size)) " by " (via(file.via)) };
    let later = match file.processed {
        Some(_) => [parsed(file, interchanges), acknowledged(visit, interchanges)?, delivered(visit, file, documents)?],
        None => {
            ["It is being read; reload in a moment", "Not yet", "Not yet"].map(|words| (Progress::Waiting, text(words)))
        }
    };
    let steps = [(Progress::Done, received), verified(visit, file)].into_iter().chain(later);
    Ok(html! {
        ol.story {
            @for (name, (progress, words)) in ["Received", "Verified", "Parsed", "Acknowledged", "Delivered"].into_iter().zip(steps) {
                @let (class, sign, said) = match progress {
                    Progress::Done => ("good", "✓", "done"),
                    Progress::Waiting => ("info", "…", "waiting"),
                    Progress::Failed => ("bad", "!", "failed"),
                    Progress::Skipped => ("plain", "–", "nothing to do"),
                };
                li class=(class) { i role="img" aria-label=(said) { (sign) } strong { (name) } p { (words) } }
            }
        }
    })
}

fn verified(visit: &Visit, file: &InboundFile) -> Step {
    if let Some(refusal) = &file.refusal {
        return (Progress::Failed, text(visit.cause(&refusal.reason)));
    }
    let words = match (file.via, file.facts.contains_key("signer")) {
        (Via::As2, true) => "The signature is the partner's",
        (Via::As2, false) => "Not signed, which the profile allows",
        (Via::Naesb, _) => "It passed the profile's OpenPGP checks",
        (Via::Sftp, _) => "The SFTP connection was the partner's",
        (Via::Folder, _) => "From the partner's inbox",
    };
    (Progress::Done, text(words))
}

fn parsed(file: &InboundFile, interchanges: &[Interchange]) -> Step {
    let clean = interchanges.iter().filter(|it| it.heading.clean).count();
    let duplicates: u32 = interchanges.iter().map(|it| it.duplicate_sets).sum();
    let words = html! {
        (count(file.documents, "document")) " in " (count(interchanges.len(), "interchange"))
        @if duplicates > 0 { br; (count(duplicates, "set")) " already received" }
        @if let Some(first) = interchanges.iter().find_map(|it| it.repeat_of) { br; (link(format!("/files/{first}"), "It repeats an earlier file")) }
        @if clean < file.commits as usize { br; "Some or all is rejected" }
    };
    (if clean < file.commits as usize { Progress::Failed } else { Progress::Done }, words)
}

fn acknowledged(visit: &Visit, interchanges: &[Interchange]) -> Result<Step, Problem> {
    let mut answers = Vec::new();
    for id in interchanges.iter().filter_map(|it| it.answer).take(PAGE) {
        answers.extend(visit.store().message(id)?);
    }
    let progress = |state| match state {
        MessageState::Queued => Progress::Waiting,
        MessageState::Canceled => Progress::Skipped,
        MessageState::Failed | MessageState::Overdue => Progress::Failed,
        _ => Progress::Done,
    };
    let Some(worst) = answers.iter().max_by_key(|answer| progress(answer.state)) else {
        return Ok((Progress::Skipped, text("Nothing in it needs a 997")));
    };
    let name = format!("Our {}", worst.kind.name().to_uppercase());
    let words = html! { (visit.link(format!("/messages/{}", worst.id), name)) ": " (worst.state.name()) br; (visit.time(worst.changed)) };
    Ok((progress(worst.state), words))
}

fn delivered(visit: &Visit, file: &InboundFile, documents: &[Document]) -> Result<Step, Problem> {
    let (entries, mut counts) = (Entries::of(visit, documents)?, BTreeMap::<&str, usize>::new());
    for state in documents.iter().map(|document| entries.state(document)).filter(|state| *state != "rejected") {
        *counts.entry(state).or_default() += 1;
    }
    let progress = |state: &&str| match *state {
        "delivered" => Progress::Done,
        state if is_stuck(state) => Progress::Failed,
        _ => Progress::Waiting,
    };
    let Some(worst) = counts.keys().map(progress).max() else {
        return Ok((Progress::Skipped, text("Nothing to deliver")));
    };
    let summary = html! {
        @for (state, number) in &counts { (words(state)) ": " (grouped(number)) br; }
        @if file.documents as usize > documents.len() { "of the first " (grouped(documents.len())) }
    };
    Ok((worst, summary))
}
