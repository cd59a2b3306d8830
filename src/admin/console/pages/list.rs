//! One list, as it fills.

use common::Choice;
use maud::{Markup, html};
use store::{Id, NamedList};

use crate::admin::api::http::Problem;
use crate::admin::console::layout::Page;
use crate::admin::console::visit::{Visit, account_path, address_of};
use crate::admin::console::widgets::{
    PAGE, amount, badge, count, day, download, empty, grouped, link, maybe, table, text, unbroken, with_note, words,
};
use crate::gateway::{ListedAccount, ListedState};

/// Some utilities answer within minutes, and others the next day. Each look reads all usage, and is audited.
const EAGER_SECONDS: i64 = 600;

pub fn show(visit: &Visit, id: Id) -> Result<Page, Problem> {
    let list = visit.gateway.named_list(id)?;
    let all = visit.gateway.list_progress(&list)?;
    let (wanted, offset) =
        (visit.fields.choice::<ListedState>("state")?, visit.fields.get("offset")?.unwrap_or(0_usize));
    let in_state = |state: ListedState| all.iter().filter(|it| it.state == state).count();
    let shown = Vec::from_iter(all.iter().filter(|it| wanted.is_none_or(|state| it.state == state)));
    let next = Some(offset.saturating_add(PAGE)).filter(|next| *next < shown.len());
    let is_recent = list.requested.is_some_and(|at| visit.now.as_second() - at.as_second() < EAGER_SECONDS);
    let is_filling = in_state(ListedState::Waiting) > 0 && visit.fields.text("paused").is_none();
    let refresh = is_filling.then_some(if is_recent { 10 } else { 120 });
    let rows = shown.iter().skip(offset).take(PAGE).map(|it| row(visit, it));
    let none = empty("No account is in this state", link(format!("/lists/{id}"), "Show all accounts"));
    let request = html! { button.primary { "Request history" } };
    let delete = html! {
        div.fields { p.hint { "Its requests and its accounts' usage stay." } button { "Delete the list" } }
    };
    let body = html! {
        (tabs(&list, false))
        @if list.requested.is_none() {
            div.notice.info.split {
                p { "Check the numbers below. Requesting sends an 814 for each of them, once." }
                (visit.form(&format!("/lists/{id}/request"), request))
            }
            @if !list.warnings.is_empty() { ul.notice.warn { @for warning in &list.warnings { li { (warning) } } } }
        }
        nav.tiles aria-label="States" {
            @for (name, state) in ListedState::NAMES.iter().filter(|it| it.1 != ListedState::NotRequested || in_state(it.1) > 0) {
                @let is_chosen = wanted == Some(*state);
                a.tile href=(visit.with(&[("state", if is_chosen { "" } else { *name }), ("offset", "")])) aria-current=[is_chosen.then_some("true")] {
                    span { (words(name)) } strong { (grouped(in_state(*state))) }
                }
            }
        }
        section.card {
            (table(["Account", "Customer", "Utility", "State", "#Annual use", "Detail"], rows, none))
            (visit.pager("offset", next))
        }
        details.card { summary { "Delete" } (visit.form(&format!("/lists/{id}/delete"), delete)) }
    };
    let summary = html! {
        (summary(visit, &list))
        @if let Some(seconds) = refresh { " · Refreshes every " (seconds) " seconds. " (link(visit.with(&[("paused", "1")]), "Pause")) }
    };
    Ok(Page { actions: downloads(&list), refresh, ..Page::new(&list.name, summary, body) })
}

fn row(visit: &Visit, it: &ListedAccount) -> [Markup; 6] {
    let place = [("partner", it.partner.as_str()), ("sender", it.partner.as_str())];
    let account =
        if it.has_usage { link(address_of(&account_path(&it.account), place), &it.account) } else { text(&it.account) };
    let is_earlier = it.has_usage && !matches!(it.state, ListedState::Received | ListedState::InDoubt);
    [
        with_note(unbroken(account), Some(words(&it.commodity))),
        maybe(it.customer.as_ref().map(text)),
        visit.partner(&it.partner),
        html! { @if let Some(id) = it.request { a href={ "/requests/" (id) } { (badge(it.state.name())) } } @else { (badge(it.state.name())) } },
        maybe(it.annual_use.map(|number| text(amount(number, it.unit.as_deref().unwrap_or_default())))),
        html! {
            @if let Some(reason) = &it.reason { (reason) }
            @if is_earlier { small { "The usage that came before counts" @if let Some(date) = it.as_of { ", as of " (day(date)) } "." } }
        },
    ]
}

pub(super) fn summary(visit: &Visit, list: &NamedList) -> Markup {
    html! { (count(list.accounts, "account")) @if let Some(at) = list.requested { " · Requested " (visit.ago(at)) } }
}

pub(super) fn tabs(list: &NamedList, is_portfolio: bool) -> Markup {
    html! {
        nav.tabs aria-label="Views" {
            a href={ "/lists/" (list.id) } aria-current=[(!is_portfolio).then_some("true")] { "Progress" }
            a href={ "/lists/" (list.id) "/portfolio" } aria-current=[is_portfolio.then_some("true")] { "Portfolio" }
        }
    }
}

pub(super) fn downloads(list: &NamedList) -> Markup {
    let choices = [("Workbook", ""), ("With hours", "&table=hours"), ("With filled hours", "&table=hours&fill=true")];
    html! {
        @for (label, more) in choices {
            (download(&format!("/export?list={}&format=xlsx{more}", list.id), &format!("{}.xlsx", list.name), label))
        }
    }
}
