//! Is it working? What needs attention, and then partners, queues, outstanding 997s and certificates.

use std::cmp::Reverse;

use common::Choice;
use maud::{Markup, html};
use store::{Message, MessageFilter, MessageKind, MessageState, RequestState};

use super::{messages, queues};
use crate::admin::api::http::Problem;
use crate::admin::api::operations::nodes::NodeStatus;
use crate::admin::api::operations::status::{self, PartnerStatus, Status};
use crate::admin::attention::{Concern, Kind, full_detail, is_about_delivery};
use crate::admin::console::layout::Page;
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{
    badge, card, count, day, empty, grouped, maybe, prose, table, text, tile, via, with_note,
};
use crate::config::Expiry;

/// Of each state in which a message can wait for its 997, this many of the newest are read.
const MOST_OUTSTANDING: usize = 1000;
const OUTSTANDING_SHOWN: usize = 10;

pub fn show(visit: &Visit) -> Result<Page, Problem> {
    let status = status::gather(&visit.gateway)?.for_caller(&visit.caller);
    let (outstanding, is_all) = outstanding(visit)?;
    let is_open = |state| !matches!(state, RequestState::Fulfilled | RequestState::Rejected);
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
    let body = html! {
        (attention(visit, &status.attention, &status.troubles))
        div.tiles {
            (tile("Files to process", grouped(status.unprocessed), "", visit.link("/search", "All files")))
            (tile("In the queues", grouped(queued), "", visit.link("/queues", "All queues")))
            (tile("Open requests", grouped(open), "", visit.link("/requests", "All requests")))
            (tile("Outstanding 997s", grouped(outstanding.len()), if is_all { "" } else { "or more" }, visit.link("/messages", "All sent messages")))
        }
        (card("Partners", html! {}, partners(visit, &status)))
        @if !status.nodes.is_empty() { (card("Nodes", html! {}, nodes(visit, &status.nodes))) }
        (card("Queues", html! {}, queues::depths(visit, status.queues.iter().filter(|row| row.oldest.is_some()))))
        (card("Outstanding 997s", html! {}, table(["Message", "Partner", "State", "997 due"], outstanding.iter().take(OUTSTANDING_SHOWN).map(waiting), none_waits)))
        (card("Certificates and keys", html! {}, certificates(visit, &status.certificates)))
    };
    let summary = html! { (count(status.partners.len(), "partner")) " · as of " (visit.time(visit.now)) };
    Ok(Page { actions: html! { a.button href="/" { "Refresh" } }, ..Page::new("Overview", summary, body) })
}

/// The most overdue first, and whether these are all.
fn outstanding(visit: &Visit) -> Result<(Vec<Message>, bool), Problem> {
    let (mut found, mut is_all) = (Vec::new(), true);
    for state in [MessageState::Overdue, MessageState::Sent, MessageState::Received] {
        let filter =
            MessageFilter { partner: None, state: Some(state), kinds: vec![MessageKind::Usage, MessageKind::Inquiry] };
        let messages = visit.store().messages_where(&filter, None, MOST_OUTSTANDING)?;
        is_all &= messages.len() < MOST_OUTSTANDING;
        found.extend(messages.into_iter().filter(|it| it.tracking.as_ref().is_some_and(|it| it.due.is_some())));
    }
    found.sort_by_key(|message| message.tracking.as_ref().map(|tracking| tracking.due));
    Ok((found, is_all))
}

fn attention(visit: &Visit, concerns: &[Concern], troubles: &[store::PartnerProblem]) -> Markup {
    if concerns.is_empty() {
        return html! { p.notice.good { strong { "Nothing needs attention." } " Rejections, failures and missed deadlines appear here." } };
    }
    let list = html! {
        ul.concerns {
            @for concern in concerns {
                li {
                    (badge(concern.severity.name()))
                    div {
                        strong { (concern.title) }
                        span.quiet {
                            @if let Some(partner) = &concern.partner { " · " (visit.partner(partner)) }
                            @if let Some(since) = concern.since { " · " (visit.ago(since)) }
                        }
                        @if !concern.detail.is_empty() { p { (full_detail(concern, troubles)) } }
                        p.quiet { (prose(&concern.advice)) }
                    }
                    @if let Some(address) = address_of(concern).filter(|it| visit.can_open(it)) { a.button href=(address) { "Open" } }
                }
            }
        }
    };
    card("Needs attention", text(concerns.len()), list)
}

fn address_of(concern: &Concern) -> Option<String> {
    Some(match (concern.kind, concern.latest) {
        (Kind::RejectedFiles, Some(file)) => format!("/files/{file}"),
        (Kind::OverdueRequests, Some(request)) => format!("/requests/{request}"),
        (_, Some(message)) => format!("/messages/{message}"),
        (Kind::Sending, _) => format!("/messages?state=queued&partner={}", concern.partner.as_ref()?),
        (Kind::Backlog, _) => "/search?state=waiting".into(),
        (Kind::Parked, _) => "/queues".into(),
        _ if is_about_delivery(concern) => "/queues".into(),
        _ => return None,
    })
}

fn partners(visit: &Visit, status: &Status) -> Markup {
    let row = |partner: &PartnerStatus| {
        let concerns = status.attention.iter().filter(|it| it.partner.as_ref() == Some(&partner.id)).count();
        let outbox = partner.messages.get(MessageState::Queued.name()).copied().unwrap_or_default();
        [
            with_note(visit.link(format!("/search?partner={}", partner.id), &partner.name), Some(&partner.id)),
            match (concerns, partner.last_contact) {
                (0, Some(_)) => badge("working"),
                (0, None) => badge("no_contact_yet"),
                _ => html! { span.badge.warn { (count(concerns, "problem")) } },
            },
            maybe(partner.last_contact.map(|at| visit.ago(at))),
            maybe(partner.last_via.map(via).map(text)),
            visit.link(format!("/messages?partner={}", partner.id), grouped(outbox)),
        ]
    };
    let mut partners: Vec<_> = status.partners.iter().collect();
    partners.sort_by_key(|partner| Reverse(partner.last_contact));
    let advice = prose("Add one with `meterpost partner add`, then reload the gateway.");
    table(
        ["Partner", "State", "Last contact", "By", "#In the outbox"],
        partners.into_iter().map(row),
        empty("No partners yet", advice),
    )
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

fn certificates(visit: &Visit, expiries: &[Expiry]) -> Markup {
    let row = |expiry: &Expiry| {
        let state = if expiry.expires < visit.now {
            "expired"
        } else if expiry.notice.is_some() {
            "check"
        } else {
            "valid"
        };
        [
            with_note(text(&expiry.certificate), expiry.notice.as_ref()),
            expiry.partner.as_ref().map_or_else(|| text("Ours"), |partner| visit.partner(partner)),
            badge(state),
            html! { (day(visit.zone().to_datetime(expiry.expires).date())) small { (visit.ago(expiry.expires)) } },
        ]
    };
    let advice = text("AS2 certificates and OpenPGP keys that expire are listed here, the soonest first.");
    table(["Certificate", "Owner", "State", "Expires"], expiries.iter().map(row), empty("Nothing expires", advice))
}
