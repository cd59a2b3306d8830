//! The queues, and what waits in one.

use maud::{Markup, html};
use store::{Document, PartnerId, Queue, QueueEntry, QueueId};

use super::{document_link, timeline};
use crate::admin::api::http::Problem;
use crate::admin::api::queues::list::{self, QueueDepth};
use crate::admin::console::layout::Page;
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{
    PAGE, account, badge, contents_of, count, empty, grouped, last_of, link, maybe, prose, table, text, with_note,
};

pub fn list(visit: &Visit) -> Result<Page, Problem> {
    let body = html! { section.card { (depths(visit, list::depths(&visit.gateway)?.iter())) } };
    Ok(Page::new("Queues", text("Documents wait here until they are delivered or acked"), body))
}

pub fn depths<'a>(visit: &Visit, depths: impl Iterator<Item = &'a QueueDepth>) -> Markup {
    let row = |depth: &QueueDepth| {
        let QueueDepth { partner, queue, ready, leased, parked, oldest, targets } = depth;
        let stuck = targets.iter().map(|target| target.failing + target.parked).fold(*parked, u64::max);
        [
            visit.link(format!("/queues/{partner}/{queue}"), format!("{partner}/{queue}")),
            text(contents_of(*queue)),
            maybe(oldest.map(|at| visit.ago(at))),
            text(grouped(ready)),
            text(grouped(leased)),
            if stuck > 0 {
                html! { span.badge.bad { (grouped(stuck)) } }
            } else {
                text(0)
            },
        ]
    };
    let advice = prose("What a partner sends waits here until a `[[deliver]]` target has it, or your program acks it.");
    table(
        ["Queue", "Holds", "Oldest", "#Ready", "#Leased", "#Stuck"],
        depths.map(row),
        empty("The queues are empty", advice),
    )
}

/// Its state, and what each target that fails on it last said.
pub fn delivery_state(visit: &Visit, entry: &QueueEntry) -> Markup {
    html! {
        (badge(timeline::state_of(entry)))
        @for (target, progress) in &entry.targets {
            @if let Some(problem) = &progress.problem { small { (target) ", " (count(progress.failures, "failure")) ": " (visit.cause(problem)) } }
        }
    }
}

/// Nothing, unless the entry is stuck.
pub fn retry_button(visit: &Visit, entry: &QueueEntry, Document { id, partner, queue, .. }: &Document) -> Markup {
    let button = html! { input type="hidden" name="id" value=(id); button { "Retry" } };
    html! { @if timeline::is_stuck(timeline::state_of(entry)) { (visit.form(&format!("/queues/{partner}/{queue}/retry"), button)) } }
}

pub fn show(visit: &Visit, (partner, queue): (PartnerId, Queue)) -> Result<Page, Problem> {
    let (store, queue_id, after) = (visit.store(), QueueId::new(partner.clone(), queue), visit.fields.get("after")?);
    let depth = store.depth(&queue_id)?;
    if depth.entries() == 0 && visit.site.partner(partner.as_str()).is_none() {
        return Err(Problem::no_partner(&partner));
    }
    let only_stuck = visit.fields.text("stuck").is_some();
    let entries = if only_stuck { store.stuck(&queue_id, after, PAGE)? } else { store.peek(&queue_id, after, PAGE)? };
    let row = |(entry, document): &(QueueEntry, Document)| {
        let state = with_note(delivery_state(visit, entry), document.problem.as_ref().map(|it| visit.cause(it)));
        [
            document_link(document),
            account(document),
            visit.time(document.received),
            state,
            retry_button(visit, entry, document),
        ]
    };
    let nothing = empty(
        "This queue is empty",
        html! { "Documents that have left the queue are still under " (link(format!("/search?partner={partner}"), "Files")) "." },
    );
    let body = html! {
        section.card {
            (table(["Document", "Account", "Received", "State", ""], entries.iter().map(row), nothing))
            (visit.pager("after", last_of(&entries, |(entry, _)| entry.id)))
        }
    };
    let actions = html! {
        @if only_stuck { a.button href=(visit.path) { "Show all" } }
        @if !store.stuck(&queue_id, None, 1)?.is_empty() {
            @if !only_stuck { a.button href={ (visit.path) "?stuck=true" } { "Show stuck documents" } }
            (visit.form(&format!("/queues/{partner}/{queue}/retry"), html! { button.primary { "Retry all stuck documents" } }))
        }
    };
    let summary = html! { (visit.partner(&partner)) " · " (contents_of(queue)) " · " (count(depth.entries(), "document")) ", oldest first" };
    Ok(Page { actions, ..Page::new(format!("{partner}/{queue}"), summary, body) })
}
