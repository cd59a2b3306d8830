//! A file on one page: its timeline, its documents, and one of them as X12 beside its meaning.

use axum::extract::State;
use axum::response::Response;
use common::Choice;
use maud::{Markup, html};
use store::{Document, DocumentId, Id, InboundFile, Interchange, Part, Queue, Store, Via};

use super::timeline::{self, Entries};
use super::{document_link, queues};
use crate::admin::api::http::download;
use crate::admin::api::http::{App, Path, Problem};
use crate::admin::console::layout::Page;
use crate::admin::console::listing::{self, Note};
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{
    self, PAGE, account, badge, card, facts, grouped, link, maybe, period, prose, table, text, words,
};
use crate::config::deliver::DocumentFormat;
use crate::gateway::blocking;

const DOCUMENTS_SHOWN: usize = 10;

pub fn title(file: &InboundFile) -> String {
    if file.name.trim().is_empty() { format!("File {}", file.id) } else { file.name.clone() }
}

fn find(store: &Store, id: Id) -> Result<InboundFile, Problem> {
    store.file(id)?.ok_or_else(|| Problem::not_found(format!("there is no file {id}")))
}

/// The bytes as they came.
pub async fn download(State(gateway): App, Path(id): Path<Id>) -> Result<Response, Problem> {
    let store = &gateway.store;
    blocking(|| Ok(download::download(store.open_verified(&find(store, id)?.content)?, "application/octet-stream")))
}

pub fn show(visit: &Visit, id: Id) -> Result<Page, Problem> {
    page(visit, &find(visit.store(), id)?, None)
}

pub fn show_document(visit: &Visit, id: DocumentId) -> Result<Page, Problem> {
    let document =
        visit.store().document(id)?.ok_or_else(|| Problem::not_found(format!("there is no document {id}")))?;
    page(visit, &find(visit.store(), id.file)?, Some(&document))
}

fn page(visit: &Visit, file: &InboundFile, chosen: Option<&Document>) -> Result<Page, Problem> {
    let store = visit.store();
    let (interchanges, documents) =
        (store.interchanges(file.id)?, store.documents_of(file.id, None, timeline::MOST_DOCUMENTS)?);
    let rejected = documents.iter().find(|document| document.queue == Queue::Rejected);
    let replayed_as = store.replayed_as(file.id)?;
    let shown = match chosen.or(rejected).or(documents.first()) {
        Some(document) if visit.caller.reads(document) => document_card(visit, document)?,
        None if visit.caller.is_operator() => {
            card("As received", html! {}, listing::of_text(store.open_blob(file.text())?)?)
        }
        _ => html! { p.notice.info { "This is not accepted usage, so only an operator can read it." } },
    };
    let can_replay = visit.caller.is_operator() && replayed_as.is_none() && !file.is_unproven();
    let replay = chosen.filter(|it| it.queue == Queue::Rejected).or(rejected).filter(|_| can_replay);
    let body = html! {
        @if let Some(copy) = replayed_as { p.notice.info { "This file was read again. " (link(format!("/files/{copy}"), "See the replay")) } }
        @if let Some(first) = file.replay_of { p.notice.info { "This is a replay. " (link(format!("/files/{first}"), "See the original")) } }
        @if replay.is_some() {
            p.notice.warn { "If the profile was at fault, correct it, reload the gateway, and replay this file. If the data was at fault, ask the partner for a new one." }
        }
        section.card { (timeline::show(visit, file, &interchanges, &documents)?) (details(visit, file, &interchanges)) }
        @if file.documents > 1 { (document_list(visit, file)?) }
        (shown)
    };
    let original = format!("/files/{}/download", file.id);
    let actions = html! {
        @if visit.can_open(&original) { (widgets::download(&original, &format!("{}.edi", file.id), "Original")) }
        @if let Some(document) = replay { (visit.form(&format!("/documents/{}/replay", document.id), html! { button.primary { "Replay" } })) }
    };
    let summary = html! { (badge(store.file_state(file)?.name())) " From " (visit.partner(&file.partner)) };
    Ok(Page { actions, ..Page::new(title(file), summary, body) })
}

fn details(visit: &Visit, file: &InboundFile, interchanges: &[Interchange]) -> Markup {
    let numbers: Vec<_> = interchanges.iter().take(PAGE).map(|it| format!("{:09}", it.heading.control)).collect();
    let evidence = html! {
        @for part in ["message", "mdn"].into_iter().filter(|part| file.evidence.iter().any(|it| it.label.ends_with(part))) {
            a href={ "/evidence/" (file.id) "/" (part) } download={ (file.id) "." (part) } { (part) } " "
        }
    };
    let own = [
        ("File id", Some(text(file.id))),
        ("Control number (ISA13)", (!numbers.is_empty()).then(|| text(numbers.join(", ")))),
        (
            "AS2 evidence",
            (file.via == Via::As2 && !file.evidence.is_empty() && visit.caller.is_operator()).then_some(evidence),
        ),
    ];
    let names: Vec<String> = file.facts.keys().map(|name| words(name)).collect();
    let noted = names.iter().zip(file.facts.values()).map(|(name, value)| (name.as_str(), Some(text(value))));
    facts(own.into_iter().chain(noted))
}

fn document_list(visit: &Visit, file: &InboundFile) -> Result<Markup, Problem> {
    let mut documents = visit.store().documents_of(file.id, visit.fields.get("after")?, DOCUMENTS_SHOWN + 1)?;
    let next = (documents.len() > DOCUMENTS_SHOWN).then(|| documents[DOCUMENTS_SHOWN - 1].id);
    documents.truncate(DOCUMENTS_SHOWN);
    let entries = Entries::of(visit, &documents)?;
    let row = |it: &Document| {
        [
            document_link(it),
            account(it),
            maybe(period(it).map(text)),
            badge(entries.state(it)),
            text(grouped(it.summary.readings)),
        ]
    };
    let list = table(["Document", "Account", "Period", "State", "#Readings"], documents.iter().map(row), html! {});
    Ok(card("Documents", text(grouped(file.documents)), html! { (list) (visit.pager("after", next)) }))
}

fn document_card(visit: &Visit, document: &Document) -> Result<Markup, Problem> {
    let Document { id, partner, queue, set, summary, flags, problem, .. } = document;
    let content = visit.gateway.document_as_x12(document)?;
    let note = |message| Note { segment: 1, element: None, rejects: false, message, rule: None };
    let notes: Vec<Note> = flags.iter().map(|flag| note(flag.message.clone())).collect();
    let x12 = match (&document.part, set) {
        (Part::Set(_), Some(set)) => {
            listing::of_set(visit, content, &visit.site.read_options(&document.sender), &set.control, &notes)?
        }
        _ => listing::of_text(content)?,
    };
    let entries = Entries::of(visit, std::slice::from_ref(document))?;
    let is_usage = problem.is_none() && set.as_ref().is_some_and(|set| set.id == "867");
    let actions = html! {
        @for (form, name) in DocumentFormat::all().filter(|(form, _)| is_usage || form.fits_anything()) {
            (widgets::download(&format!("/documents/{id}/download?format={name}"), &format!("{id}.{}", form.extension()), &widgets::format(&name)))
        }
        @if entries.state(document) == "delivered" { (visit.form(&format!("/documents/{id}/replay"), html! { button { "Deliver again" } })) }
        @if let Some(entry) = entries.get(document) { (queues::retry_button(visit, entry, document)) }
    };
    let body = html! {
        @if let Some(problem) = problem { p.notice.bad { (prose(&visit.cause(problem))) } }
        (facts([
            ("Account", summary.account.as_ref().map(|_| account(document))),
            ("Reference", summary.reference.as_ref().map(text)),
            ("Period", period(document).map(text)),
            ("Queue", Some(visit.link(format!("/queues/{partner}/{queue}"), format!("{partner}/{queue}")))),
            ("State", Some(entries.get(document).filter(|_| problem.is_none()).map_or_else(|| badge(entries.state(document)), |entry| queues::delivery_state(visit, entry)))),
        ]))
        (x12)
    };
    let title = set.as_ref().map_or("As received".into(), |set| format!("{} set {}", set.id, set.control));
    Ok(card(&title, actions, body))
}
