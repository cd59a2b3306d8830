//! The audit log.

use common::Choice;
use maud::html;
use store::audit::{Action, AuditEntry, Channel, Outcome};

use crate::admin::api::http::Problem;
use crate::admin::console::layout::Page;
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{PAGE, badge, empty, last_of, link, maybe, table, text, with_note, words};

pub fn list(visit: &Visit) -> Result<Page, Problem> {
    let entries = visit.store().audit(visit.fields.get("before")?, PAGE)?;
    let row = |AuditEntry { at, event, outcome, problem, .. }: &AuditEntry| {
        // What a refused call named need not exist.
        let has_page = *outcome == Outcome::Done && event.action != Action::Request;
        let subject = event.subject.as_ref().map(|it| if has_page { link(format!("/{it}"), it) } else { text(it) });
        let channel = if event.channel == Channel::Api { "API".into() } else { words(event.channel.name()) };
        [
            html! { strong { (words(event.action.name())) } },
            with_note(maybe(subject), event.detail.as_ref()),
            event.partner.as_ref().map_or_else(|| text("Operator"), |partner| visit.partner(partner)),
            with_note(text(channel), event.address),
            with_note(badge(outcome.name()), problem.as_ref()),
            visit.time(*at),
        ]
    };
    let nothing = empty("No actions yet", text("Each retry, resend and replay is listed here, with who asked for it."));
    let body = html! {
        section.card {
            (table(["Action", "Subject", "Who", "Through", "Outcome", "When"], entries.iter().map(row), nothing))
            (visit.pager("before", last_of(&entries, |entry| entry.id)))
        }
    };
    Ok(Page::new("Audit log", text("Actions through the console, the API and the command line, newest first"), body))
}
