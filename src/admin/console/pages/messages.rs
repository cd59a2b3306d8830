//! The messages that we sent, and the partner's verdict on each.

use common::Choice;
use maud::{Markup, html};
use store::{Id, Message, MessageFilter, MessageKind, MessageState, SentSet};
use x12::{ReportedError, Verdict};

use crate::admin::api::http::Problem;
use crate::admin::console::layout::Page;
use crate::admin::console::listing::{self, Note};
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{
    PAGE, badge, card, download, empty, facts, grouped, last_of, link, maybe, size, table, text, unbroken, via,
    with_note, words,
};

pub fn title(message: &Message) -> String {
    match message.control {
        Some(control) => format!("{} no. {control:09}", message.kind.name().to_uppercase()),
        None => format!("Receipt {}", message.id),
    }
}

pub fn name(visit: &Visit, message: &Message) -> Markup {
    visit.link(format!("/messages/{}", message.id), title(message))
}

pub fn list(visit: &Visit) -> Result<Page, Problem> {
    let fields = &visit.fields;
    let kinds = Vec::from_iter(fields.get("kind")?);
    let known = Vec::from_iter(visit.store().message_kinds()?.into_iter().map(MessageKind::name));
    let filter = MessageFilter { partner: fields.get("partner")?, state: fields.choice("state")?, kinds };
    let messages = visit.store().messages_where(&filter, fields.get("before")?, PAGE)?;
    let row = |message: &Message| {
        [
            name(visit, message),
            with_note(visit.partner(&message.partner), message.via.map(|way| format!("by {}", via(way)))),
            with_note(badge(message.state.name()), message.problem.as_ref().map(|it| visit.cause(it))),
            visit.time(message.created),
            maybe(message.tracking.as_ref().map(|tracking| text(grouped(tracking.sets)))),
        ]
    };
    let advice = text("997s are sent automatically. 867s and 814s appear here once they are queued.");
    let body = html! {
        section.card {
            (visit.filters(html! {
                (visit.select_partner()) (visit.select("Kind", "kind", known.iter().map(|name| (name.as_str(), words(name))))) (visit.select_choice::<MessageState>("State", "state"))
            }))
            (table(["Message", "Partner", "State", "Queued", "#Sets"], messages.iter().map(row), empty("No messages found", advice)))
            (visit.pager("before", last_of(&messages, |message| message.id)))
        }
    };
    Ok(Page::new("Sent", text("Messages to partners, newest first"), body))
}

pub fn show(visit: &Visit, id: Id) -> Result<Page, Problem> {
    let message = visit.store().message(id)?.ok_or_else(|| Problem::not_found(format!("there is no message {id}")))?;
    let (tracking, sets) = (message.tracking.as_ref(), visit.store().sent_sets(id)?);
    let answers = tracking.map(|it| &it.answers).filter(|answers| !answers.is_empty());
    let body = html! {
        @if let Some(problem) = &message.problem { p.notice.warn { (visit.cause(problem)) } }
        section.card {
            (facts([
                ("Message id", Some(text(id))),
                ("Queued", Some(visit.time(message.created))),
                ("In this state since", Some(visit.time(message.changed))),
                ("Sent by", message.via.map(via).map(text)),
                ("Size", Some(text(size(message.content.size)))),
                ("Failed attempts", (message.failures > 0).then(|| text(message.failures))),
                ("Source", tracking.map(|it| text(&it.source))),
                ("997 due", tracking.and_then(|it| it.due).map(|due| visit.time(due))),
                ("Answers", message.answers.map(|file| link(format!("/files/{file}"), "the partner's file"))),
                ("Acknowledged by", answers.map(|all| html! { @for answer in all { (link(format!("/documents/{answer}"), answer)) " " } })),
            ]))
        }
        @if !sets.is_empty() { (verdicts(visit, &sets)?) }
        (x12(visit, &message, &sets)?)
    };
    let actions = html! {
        (download(&format!("/messages/{id}/download"), &message.file_name(), "Download"))
        @if message.can_be_canceled() {
            (visit.form(&format!("/messages/{id}/cancel"), html! { button { "Cancel message" } }))
        }
        (visit.form(&format!("/messages/{id}/resend"), html! {
            button.primary[!message.has_arrived()] { @if message.state == MessageState::Queued { "Try now" } @else { "Resend" } }
        }))
    };
    let summary = html! { (badge(message.state.name())) " To " (visit.partner(&message.partner)) };
    Ok(Page { actions, ..Page::new(title(&message), summary, body) })
}

/// Those that the partner objects to come first.
fn verdicts(visit: &Visit, sets: &[SentSet]) -> Result<Markup, Problem> {
    let mut ordered: Vec<&SentSet> = sets.iter().collect();
    ordered.sort_by_key(|set| std::cmp::Reverse(set.judgment.verdict));
    let skipped = visit.fields.get::<usize>("skip")?.unwrap_or(0).min(sets.len());
    let row = |set: &&SentSet| {
        let verdict = match set.judgment.verdict {
            None => "no_997_yet",
            Some(Verdict::Accepted) => "accepted",
            Some(Verdict::AcceptedWithErrors) => "accepted_with_errors",
            Some(Verdict::Rejected) => "rejected",
        };
        [
            link(visit.with(&[("set", &set.number.to_string()), ("segment", "")]), format!("Set {:04}", set.number)),
            maybe(set.account.as_ref().map(|it| unbroken(text(it)))),
            maybe(set.reference.as_ref().map(text)),
            with_note(badge(verdict), set.judgment.objections.first().map(|reported_error| &reported_error.message)),
        ]
    };
    let list =
        table(["Set", "Account", "Reference", "Verdict"], ordered[skipped..].iter().take(PAGE).map(row), html! {});
    let pager = visit.pager("skip", Some(skipped + PAGE).filter(|next| *next < sets.len()));
    Ok(card("Sets", text(grouped(sets.len())), html! { (list) (pager) }))
}

fn x12(visit: &Visit, message: &Message, sets: &[SentSet]) -> Result<Markup, Problem> {
    let content = visit.store().open_blob(&message.content)?;
    let objected = sets.iter().find(|set| !set.judgment.objections.is_empty());
    let number = visit.fields.get("set")?.or(objected.map(|set| set.number)).unwrap_or(1);
    let notes = sets.iter().filter(|set| set.number == number).flat_map(|set| {
        set.judgment.objections.iter().map(|ReportedError { segment, element, message }| Note {
            segment: segment.unwrap_or(1),
            element: *element,
            rejects: set.judgment.verdict == Some(Verdict::Rejected),
            message: message.clone(),
            rule: Some("The partner's 997".into()),
        })
    });
    let reading = usage::ReadOptions::new(&visit.site.settings.zones, Default::default());
    let shown = listing::of_set(visit, content, &reading, &format!("{number:04}"), &notes.collect::<Vec<_>>())?;
    Ok(card("As sent", html! {}, shown))
}
