//! The partners, and a page for each: its connection, control numbers, certificates, connection sheet and profile.

use std::cmp::Reverse;

use common::Choice;
use maud::{Markup, html};
use store::{MessageState, PartnerId};

use super::concerns;
use crate::admin::api::http::Problem;
use crate::admin::api::operations::partners::{self, ControlNumbers};
use crate::admin::api::operations::status::{self, PartnerStatus, Status};
use crate::admin::console::layout::Page;
use crate::admin::console::visit::{Visit, address_of};
use crate::admin::console::widgets::{
    badge, card, count, day, download, empty, facts, grouped, link, maybe, prose, table, text, via, with_note,
};
use crate::admin::partners::sheet::Sheet;
use crate::admin::partners::trial::Trial;
use crate::config::shown::ShownKey;
use crate::config::{Expiry, Role};
use crate::transport::probe::{Outcome, Step};

pub fn list(visit: &Visit) -> Result<Page, Problem> {
    let body = html! { section.card { (states(visit, &status::gather(&visit.gateway)?)) } };
    let summary = text("Each has a profile, which is a file. The latest contact comes first.");
    Ok(Page { actions: concerns::reload_button(visit), ..Page::new("Partners", summary, body) })
}

pub fn states(visit: &Visit, status: &Status) -> Markup {
    let row = |partner: &PartnerStatus| {
        let concerns = status.attention.iter().filter(|it| it.partner.as_ref() == Some(&partner.id)).count();
        let outbox = partner.messages.get(MessageState::Queued.name()).copied().unwrap_or_default();
        [
            with_note(visit.link(format!("/partners/{}", partner.id), &partner.name), Some(&partner.id)),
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
    let advice = prose("Put a profile for each partner in `partners_dir`, then reload the gateway.");
    table(
        ["Partner", "State", "Last contact", "By", "#In the outbox"],
        partners.into_iter().map(row),
        empty("No partners yet", advice),
    )
}

pub fn certificates(visit: &Visit, expiries: &[Expiry]) -> Markup {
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
    let list =
        table(["Certificate", "Owner", "State", "Expires"], expiries.iter().map(row), empty("Nothing expires", advice));
    card("Certificates and keys", html! {}, list)
}

pub fn show(visit: &Visit, id: PartnerId) -> Result<Page, Problem> {
    page(visit, &id, None)
}

/// `trial` is the result of the test that was just asked for.
pub fn page(visit: &Visit, id: &PartnerId, trial: Option<&Trial>) -> Result<Page, Problem> {
    let partner = partners::find(&visit.site, id)?;
    let (detail, mut status) =
        (partners::detail(&visit.gateway, &visit.site, partner)?, status::gather(&visit.gateway)?);
    status.attention.retain(|concern| concern.partner.as_ref() == Some(id));
    let contact = status.partners.iter().find(|it| it.id == *id).and_then(|it| it.last_contact.zip(it.last_via));
    let ControlNumbers { next_interchange, next_group, highest_received } = detail.control_numbers;
    let transports = Vec::from_iter(partner.transports().into_iter().map(via));
    let related = html! {
        @for (name, section) in [("Files", "search"), ("Requests", "requests"), ("Sent", "messages")] {
            (link(format!("/{section}?partner={id}"), name)) " "
        }
    };
    let body = html! {
        @if let Some(trial) = trial { (steps(visit, trial)) }
        @if !status.attention.is_empty() { (concerns::list(visit, &status)?) }
        (card("Connection", related, facts([
            ("Transports", Some(text(if transports.is_empty() { "None yet".into() } else { transports.join(", ") }))),
            ("Last contact", Some(maybe(contact.map(|(at, way)| html! { (visit.time(at)) " by " (via(way)) })))),
            ("Our next ISA13", Some(text(format!("{next_interchange:09}")))),
            ("Our next GS06", Some(text(next_group))),
            ("Their highest ISA13", Some(maybe(highest_received.map(|number| text(format!("{number:09}")))))),
        ])))
        (certificates(visit, &detail.certificates))
        (sheet(id, &Sheet::of(&visit.site.settings, partner)?))
        (profile(id, &detail.profile))
    };
    let role = match partner.role {
        Role::Utility => "Utility",
        Role::Esco => "ESCO",
        Role::Ders => "DER supplier",
    };
    let summary = html! { (role) " · " (id) " · ISA " (partner.isa) };
    let actions = html! { (concerns::reload_button(visit)) @if !transports.is_empty() { (concerns::test_button(visit, id, true)) } };
    Ok(Page { actions, ..Page::new(&partner.name, summary, body) })
}

fn steps(visit: &Visit, trial: &Trial) -> Markup {
    let row = |(way, Step { step, outcome, detail }): (_, &Step)| {
        let outcome = match outcome {
            Outcome::Passed => "passed",
            Outcome::Failed => "failed",
            Outcome::Note => "note",
        };
        [html! { strong { (step) } }, text(via(way)), badge(outcome), prose(&visit.cause(detail))]
    };
    let steps = trial.transports.iter().flat_map(|tried| tried.steps.steps.iter().map(|step| (tried.via, step)));
    let list = table(["Step", "Transport", "Result", "Detail"], steps.map(row), html! {});
    card("Connection test", badge(if trial.passed { "passed" } else { "failed" }), list)
}

fn sheet(id: &PartnerId, sheet: &Sheet) -> Markup {
    let downloads = html! {
        @for (name, _) in &sheet.files {
            (download(&address_of(&format!("/partners/{id}/sheet"), [("file", name.as_str())]), name, name))
        }
    };
    let body = html! {
        @for warning in &sheet.warnings { p.notice.warn { "Before you send it: " (prose(warning)) "." } }
        @for (title, rows) in &sheet.sections { (group(title, rows.iter().map(|(label, value)| (&**label, &**value)))) }
    };
    card("Connection sheet", downloads, body)
}

fn profile(id: &PartnerId, keys: &[ShownKey]) -> Markup {
    let body = html! {
        @for keys in keys.chunk_by(|one, next| one.table == next.table) {
            @let title = if keys[0].table.is_empty() { "General" } else { &keys[0].table };
            (group(title, keys.iter().map(|it| (&*it.key, &*it.value))))
        }
    };
    card("Profile", html! { "As last loaded from " (id) ".toml, without secrets" }, body)
}

fn group<'a>(title: &str, rows: impl Iterator<Item = (&'a str, &'a str)>) -> Markup {
    html! { div.group { h3 { (title) } dl { @for (name, value) in rows { dt { (name) } dd { (value) } } } } }
}
