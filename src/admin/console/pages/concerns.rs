//! What needs attention, with a button for each thing that can be done about it. Mail and `status` advise commands; the
//! console never does.

use common::Choice;
use maud::{Markup, html};
use store::{DocumentSearch, Message, PartnerId, Queue};

use super::messages;
use crate::admin::api::http::Problem;
use crate::admin::api::operations::status::Status;
use crate::admin::attention::{Concern, Kind, can_be_dismissed, full_detail, stuck_queue};
use crate::admin::console::causes::without_commands;
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{badge, card, prose, text};

pub fn list(visit: &Visit, Status { attention, troubles, .. }: &Status) -> Result<Markup, Problem> {
    if attention.is_empty() {
        let more = " Rejections, failures and missed deadlines appear here.";
        return Ok(html! { p.notice.good { strong { "Nothing needs attention." } (more) } });
    }
    let list = html! {
        ul.concerns {
            @for concern in attention {
                li {
                    (badge(concern.severity.name()))
                    div {
                        strong { (concern.title) }
                        span.quiet {
                            @if let Some(partner) = &concern.partner { " · " (visit.partner(partner)) }
                            @if let Some(since) = concern.since { " · " (visit.ago(since)) }
                        }
                        @if !concern.detail.is_empty() { p { (prose(&visit.cause(full_detail(concern, troubles)))) } }
                        @if visit.caller.is_operator() {
                            p.quiet { (prose(&advice(concern))) }
                            div.actions { (buttons(visit, concern)?) }
                        }
                    }
                }
            }
        }
    };
    Ok(card("Needs attention", text(attention.len()), list))
}

fn advice(concern: &Concern) -> String {
    let own = match concern.kind {
        Kind::Parked => "Open the queue to see why. Fix the cause, then retry.",
        Kind::Unchosen => "Add their type to a target's `sets`, and reload.",
        Kind::Trouble if stuck_queue(concern).is_some() => "Fix the target, then retry.",
        Kind::Trouble => "Fix the cause, with the partner if needed. The test checks each step.",
        Kind::RejectedFiles => {
            "If the profile was wrong, fix it, reload, and replay. If the file was wrong, ask the partner to send it \
             again, and dismiss this."
        }
        // Only the advice for a failure names a command. That for a long wait fits as it is.
        Kind::Sending if concern.advice.contains('`') => "The test shows which step fails.",
        Kind::RejectedMessages => "Open it to see each error at its segment. Send corrected data, and dismiss this.",
        Kind::FailedMessages => "Fix the cause, then resend. Or cancel the message.",
        Kind::OverdueAcknowledgments | Kind::OverdueReceipts => {
            "Ask the partner whether it arrived. If not, resend it."
        }
        Kind::Reload => "Fix these problems, and reload. Until then, a restart would fail.",
        Kind::Mail => "Check the mail server and `[alerts.smtp]`. Alerts are kept until they are sent.",
        _ => return without_commands(&concern.advice),
    };
    own.into()
}

fn buttons(visit: &Visit, concern: &Concern) -> Result<Markup, Problem> {
    let store = visit.store();
    let own = match (concern.kind, &concern.partner, concern.latest, stuck_queue(concern)) {
        (_, Some(partner), _, Some(queue)) => button(visit, &format!("/queues/{partner}/{queue}/retry"), "Retry"),
        (Kind::Reload | Kind::Unchosen | Kind::Expiry, ..) => reload_button(visit),
        (Kind::RejectedFiles, Some(partner), ..) => replay_button(visit, partner)?,
        (Kind::Sending, Some(partner), ..) => html! {
            @if let Some(oldest) = store.oldest_waiting(partner, 1)?.first() { (message_buttons(visit, oldest, "Retry")) }
            (test_button(visit, partner, false))
        },
        (Kind::FailedMessages | Kind::OverdueAcknowledgments | Kind::OverdueReceipts, _, Some(id), _) => {
            html! { @if let Some(message) = store.message(id)? { (message_buttons(visit, &message, "Resend")) } }
        }
        (Kind::Trouble | Kind::Silence, Some(partner), ..) => test_button(visit, partner, false),
        _ => html! {},
    };
    let dismissal =
        html! { input type="hidden" name="concern" value=(concern.key); (back(visit)) button { "Dismiss" } };
    Ok(html! {
        @if let Some(address) = address_of(concern).filter(|it| *it != visit.path) { a.button href=(address) { "Open" } }
        (own)
        @if can_be_dismissed(concern) { (visit.form("/attention/dismiss", dismissal)) }
    })
}

/// The page to come back to.
fn back(visit: &Visit) -> Markup {
    html! { input type="hidden" name="back" value=(visit.path); }
}

fn button(visit: &Visit, action: &str, label: &str) -> Markup {
    visit.form(action, html! { (back(visit)) button { (label) } })
}

pub fn reload_button(visit: &Visit) -> Markup {
    button(visit, "/reload", "Reload the config")
}

/// Nothing, for a partner whose profile is gone.
pub fn test_button(visit: &Visit, partner: &PartnerId, is_primary: bool) -> Markup {
    let hint = "Over AS2 and NAESB, this sends the partner a test message";
    let button = html! { button.primary[is_primary] title=(hint) { "Test the connection" } };
    html! { @if visit.site.partner(partner.as_str()).is_some() { (visit.form(&format!("/partners/{partner}/test"), button)) } }
}

/// A concern may be about several messages, so each button names its own.
fn message_buttons(visit: &Visit, message: &Message, again: &str) -> Markup {
    let (id, title) = (message.id, messages::title(message));
    html! {
        (button(visit, &format!("/messages/{id}/resend"), &format!("{again} {title}")))
        @if message.can_be_canceled() { (button(visit, &format!("/messages/{id}/cancel"), &format!("Cancel {title}"))) }
    }
}

/// For the latest rejection, if its file can be read again.
fn replay_button(visit: &Visit, partner: &PartnerId) -> Result<Markup, Problem> {
    let store = visit.store();
    let search = DocumentSearch { partner: Some(partner.clone()), queue: Some(Queue::Rejected), ..Default::default() };
    let Some(newest) = store.search_documents(&search, None, 1)?.items.pop() else { return Ok(html! {}) };
    let is_proven = store.file(newest.id.file)?.is_some_and(|file| !file.is_unproven());
    let can_replay = is_proven && store.replayed_as(newest.id.file)?.is_none();
    Ok(html! { @if can_replay { (button(visit, &format!("/documents/{}/replay", newest.id), "Replay")) } })
}

fn address_of(concern: &Concern) -> Option<String> {
    let partner = concern.partner.as_ref();
    if let Some((partner, queue)) = partner.zip(stuck_queue(concern)) {
        return Some(format!("/queues/{partner}/{queue}?stuck=true"));
    }
    Some(match (concern.kind, concern.latest) {
        (Kind::RejectedFiles, Some(file)) => format!("/files/{file}"),
        (Kind::OverdueRequests, Some(request)) => format!("/requests/{request}"),
        (
            Kind::RejectedMessages | Kind::FailedMessages | Kind::OverdueAcknowledgments | Kind::OverdueReceipts,
            Some(message),
        ) => format!("/messages/{message}"),
        (Kind::Sending, _) => format!("/messages?state=queued&partner={}", partner?),
        (Kind::Unchosen, _) => "/queues".into(),
        (Kind::Backlog, _) => "/search?state=waiting".into(),
        _ => format!("/partners/{}", partner?),
    })
}
