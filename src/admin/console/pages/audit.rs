//! The audit log.

use axum::http::Method;
use common::Choice;
use maud::{Markup, html};
use store::audit::{Action, AuditEntry, AuditEvent, AuditFilter, Channel, Outcome};

use crate::admin::api::http::Problem;
use crate::admin::api::http::rules::Rule;
use crate::admin::api::http::selection::days;
use crate::admin::api::operations::audit::entries;
use crate::admin::console::layout::Page;
use crate::admin::console::visit::{Visit, address_of};
use crate::admin::console::widgets::{
    PAGE, badge, download, empty, last_of, maybe, table, text, unbroken, with_note, words,
};

pub fn list(visit: &Visit) -> Result<Page, Problem> {
    let fields = &visit.fields;
    let during = days(&visit.gateway, fields.get("since")?, fields.get("until")?);
    let filter = AuditFilter { user: fields.get("user")?, action: fields.choice("action")?, during };
    let entries = entries(&visit.gateway, &filter, fields.get("before")?, PAGE)?;
    let row = |AuditEntry { at, event, outcome, problem, .. }: &AuditEntry| {
        let channel = if event.channel == Channel::Api { "API".into() } else { words(event.channel.name()) };
        [
            html! { strong { (words(event.action.name())) } },
            with_note(maybe(event.subject.as_ref().map(|it| subject(it, *outcome))), event.detail.as_ref()),
            who(visit, event),
            with_note(text(channel), event.address),
            with_note(badge(outcome.name()), problem.as_ref()),
            visit.time(*at),
        ]
    };
    let nothing =
        empty("No entries found", text("Each read, export and action is listed here, with who asked for it."));
    let body = html! {
        section.card {
            (visit.filters(html! {
                (visit.input("User", "user", "text"))
                (visit.select_choice::<Action>("Action", "action"))
                (visit.input("From", "since", "date"))
                (visit.input("Until", "until", "date"))
            }))
            (table(["Action", "Subject", "Who", "Through", "Outcome", "When"], entries.iter().map(row), nothing))
            (visit.pager("before", last_of(&entries, |entry| entry.id)))
        }
    };
    let chosen = fields.chosen(["user", "action", "since", "until"]);
    let actions = html! {
        @for format in ["csv", "json"] {
            @let address = address_of("/audit/download", chosen.into_iter().chain([("format", format)]));
            (download(&address, &format!("audit.{format}"), &format.to_uppercase()))
        }
    };
    Ok(Page { actions, ..Page::new("Audit log", text("Who read, exported, sent or changed what, newest first"), body) })
}

/// What a refused call named need not exist, and a link is never a download.
fn subject(subject: &str, outcome: Outcome) -> Markup {
    let page = format!("/{subject}");
    let is_page = Rule::for_path(&Method::GET, &page).is_some_and(|rule| !rule.is_export());
    // A part may be an account number. One that is too long for any phone was no account's.
    let parts = html! {
        @for part in subject.split_inclusive('/') { @if part.len() <= 31 { (unbroken(text(part))) wbr; } @else { (part) } }
    };
    html! { @if outcome == Outcome::Done && is_page { a href=(page) { (parts) } } @else { (parts) } }
}

fn who(visit: &Visit, event: &AuditEvent) -> Markup {
    match (&event.user, &event.partner) {
        (Some(user), _) => text(user),
        (None, Some(partner)) => with_note(visit.partner(partner), Some("Its token")),
        (None, None) => text("Operator"),
    }
}
