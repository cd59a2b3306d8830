//! Is it working? What needs attention, and then partners, queues, outstanding 997s and certificates.

use common::Choice;
use maud::{Markup, html};
use store::{Message, MessageFilter, MessageKind, MessageState};

use super::requests::is_open;
use super::{concerns, messages, partners, queues};
use crate::admin::api::http::Problem;
use crate::admin::api::operations::nodes::NodeStatus;
use crate::admin::api::operations::status;
use crate::admin::console::layout::Page;
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{badge, card, count, empty, grouped, link, maybe, table, text, tile, with_note};

/// Of each state in which a message can wait for its 997, this many of the newest are read.
const MOST_OUTSTANDING: usize = 1000;
const OUTSTANDING_SHOWN: usize = 10;

pub fn show(visit: &Visit) -> Result<Page, Problem> {
    let status = status::gather(&visit.gateway)?.for_caller(&visit.caller);
    let (outstanding, is_all) = outstanding(visit)?;
    let open: u64 = visit.store().request_counts()?.iter().filter(|row| is_open(row.state)).map(|row| row.count).sum();
    let queued: u64 = status.queues.iter().map(|row| row.ready + row.leased + row.parked).sum();
    let waiting = |message: &Message| {
        let due = message.tracking.as_ref().and_then(|tracking| tracking.due);
        [
            messages::name(visit, message),
            visit.partner(&message.partner),
            badge(message.state.name()),
            maybe(due.map(|due| visit.ago(due))),
        ]
    };
    let none_waits = empty(
        "No 997 is outstanding",
        text("Each 867 and 814 that is sent is listed here until the partner acknowledges it."),
    );
    let all = |address, label| html! { @if visit.can_open(address) { (link(address, label)) } };
    let body = html! {
        (concerns::list(visit, &status)?)
        div.tiles {
            (tile("Files to process", grouped(status.unprocessed), "", all("/search", "All files")))
            (tile("In the queues", grouped(queued), "", all("/queues", "All queues")))
            (tile("Open requests", grouped(open), "", all("/requests", "All requests")))
            (tile("Outstanding 997s", grouped(outstanding.len()), if is_all { "" } else { "or more" }, all("/messages", "All sent messages")))
        }
        (card("Partners", html! {}, partners::states(visit, &status)))
        @if !status.nodes.is_empty() { (card("Nodes", html! {}, nodes(visit, &status.nodes))) }
        (card("Queues", html! {}, queues::depths(visit, status.queues.iter().filter(|row| row.oldest.is_some()))))
        (card("Outstanding 997s", html! {}, table(["Message", "Partner", "State", "997 due"], outstanding.iter().take(OUTSTANDING_SHOWN).map(waiting), none_waits)))
        (partners::certificates(visit, &status.certificates))
    };
    let summary = html! { (count(status.partners.len(), "partner")) " · as of " (visit.time(visit.now)) };
    Ok(Page { actions: html! { a.button href="/" { "Refresh" } }, ..Page::new("Overview", summary, body) })
}

/// The most overdue first, and whether these are all.
fn outstanding(visit: &Visit) -> Result<(Vec<Message>, bool), Problem> {
    let (mut found, mut is_all) = (Vec::new(), true);
    let kinds: Vec<MessageKind> = visit.store().message_kinds()?.into_iter().filter(|it| it.is_submitted()).collect();
    for state in [MessageState::Overdue, MessageState::Sent, MessageState::Received] {
        let filter = MessageFilter { partner: None, state: Some(state), kinds: kinds.clone() };
        let messages = visit.store().messages_where(&filter, None, MOST_OUTSTANDING)?;
        is_all &= messages.len() < MOST_OUTSTANDING;
        found.extend(messages.into_iter().filter(|it| it.tracking.as_ref().is_some_and(|it| it.due.is_some())));
    }
    found.sort_by_key(|message| message.tracking.as_ref().map(|tracking| tracking.due));
    Ok((found, is_all))
}

fn nodes(visit: &Visit, nodes: &[NodeStatus]) -> Markup {
    let row = |node: &NodeStatus| {
        [
            with_note(text(&node.name), node.this.then_some("This node")),
            text(&node.release),
            text(&node.config),
            visit.ago(node.started),
            text(grouped(node.partners.len())),
        ]
    };
    table(["Node", "Release", "Config", "Started", "#Partners"], nodes.iter().map(row), html! {})
}
