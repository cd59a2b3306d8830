//! History requests: ours and partners', making one, and answering one.

use common::Choice;
use maud::{Markup, html};
use store::{Direction, Id, Reply, RequestFilter, RequestState};
use usage::request::{History, REASONS};

use crate::admin::api::http::Problem;
use crate::admin::api::outbound::requests::RequestView;
use crate::admin::console::layout::Page;
use crate::admin::console::visit::{Visit, account_path};
use crate::admin::console::widgets::{
    PAGE, badge, card, empty, facts, last_of, link, maybe, prose, table, text, unbroken, with_note, words,
};
use crate::config::Role;

fn kind(history: History) -> &'static str {
    match history {
        History::Hu => "Usage by billing period",
        History::Hi => "Intervals of the account",
        History::Hg => "Intervals of each meter",
        History::Gp => "Gas profile",
    }
}

pub(super) fn is_open(state: RequestState) -> bool {
    !matches!(state, RequestState::Fulfilled | RequestState::Rejected)
}

fn party(visit: &Visit, request: &RequestView) -> Markup {
    html! { @if request.direction == Direction::Outbound { "To " } @else { "From " } (visit.partner(&request.partner)) }
}

pub fn list(visit: &Visit) -> Result<Page, Problem> {
    let fields = &visit.fields;
    let filter = RequestFilter {
        partner: fields.get("partner")?,
        direction: fields.choice("direction")?,
        state: fields.choice("state")?,
        account: fields.get("account")?,
    };
    let requests = visit.store().requests(&filter, fields.get("before")?, PAGE)?;
    let requests: Vec<RequestView> = requests.into_iter().map(RequestView::from).collect();
    let row = |request: &RequestView| {
        [
            unbroken(link(format!("/requests/{}", request.id), request.account.as_deref().unwrap_or("No account"))),
            with_note(text(kind(request.kind)), request.commodity.as_deref().map(words)),
            party(visit, request),
            with_note(badge(request.state.name()), request.reason.as_ref()),
            visit.time(request.created),
            maybe(is_open(request.state).then(|| visit.ago(request.due))),
        ]
    };
    let advice = prose("Ask a utility under “Ask for history”. Suppliers' requests appear as they arrive.");
    let body = html! {
        (ask(visit))
        section.card {
            (visit.filters(html! {
                (visit.input("Account", "account", "text"))
                (visit.select_partner())
                (visit.select_choice::<Direction>("Direction", "direction"))
                (visit.select_choice::<RequestState>("State", "state"))
            }))
            (table(["Account", "History", "Partner", "State", "Requested", "Due"], requests.iter().map(row), empty("No requests found", advice)))
            (visit.pager("before", last_of(&requests, |request| request.id)))
        }
    };
    Ok(Page::new("Requests", text("814 requests for history, newest first"), body))
}

/// Whom to ask, and for what. A form that is shown again keeps the choices.
pub(super) fn history_fields(visit: &Visit) -> Markup {
    let utilities = visit.site.partners.values().filter(|partner| partner.role == Role::Utility);
    let option = |field: &str, value: &str, shown: &str| {
        html! { option value=(value) selected[visit.fields.text(field) == Some(value)] { (shown) } }
    };
    html! {
        label { "Utility" select name="partner" { @for it in utilities { (option("partner", it.id.as_str(), &it.name)) } } }
        label { "Commodity" select name="commodity" { (option("commodity", "electric", "Electric")) (option("commodity", "gas", "Gas")) } }
        label { "History" select name="kind" { @for (name, history) in History::NAMES { (option("kind", name, kind(*history))) } } }
    }
}

/// Nothing, on a site that knows no utility.
fn ask(visit: &Visit) -> Markup {
    let fields = html! {
        div.fields {
            (history_fields(visit))
            label.wide { "Accounts" textarea name="account" rows="2" spellcheck="false" required {} }
            button.primary { "Send the request" }
            p.hint { "Each number gets a request of its own. To follow many and price them together, make " (link("/lists", "a list")) "." }
        }
    };
    let has_utility = visit.site.partners.values().any(|partner| partner.role == Role::Utility);
    html! { @if has_utility { details.card { summary { "Ask for history" } (visit.form("/requests", fields)) } } }
}

pub fn show(visit: &Visit, id: Id) -> Result<Page, Problem> {
    let request = visit.store().request(id)?.ok_or_else(|| Problem::not_found(format!("there is no request {id}")))?;
    let (can_accept, can_reject) = (request.takes(&Reply::Accept), request.takes(&Reply::Reject(Vec::new())));
    let request = RequestView::from(request);
    let history = request.history.as_ref();
    let rejection = html! {
        div.fields {
            label { "Reason" select name="reason" { @for (code, meaning) in REASONS { option value=(code) { (code) ": " (meaning) } } } }
            label { "Explanation (required for A13)" input name="text" maxlength="80"; }
            button { "Reject" }
        }
    };
    let usage = history.and_then(|it| it.document).and(request.account.as_deref());
    let body = html! {
        @if let Some(reason) = &request.reason { p.notice.bad { (words(reason)) } }
        section.card {
            (facts([
                ("History", Some(text(kind(request.kind)))),
                ("Commodity", request.commodity.as_deref().map(words).map(text)),
                ("Reference", Some(text(&request.reference))),
                ("Requested", Some(visit.time(request.created))),
                ("Due", is_open(request.state).then(|| visit.time(request.due))),
                ("Response", request.response.map(|response| badge(response.name()))),
                ("Fulfilled", history.map(|it| visit.time(it.at))),
                ("Our 814", request.message.map(|id| visit.link(format!("/messages/{id}"), id))),
                ("Their 814", request.document.map(|id| link(format!("/documents/{id}"), id))),
                ("Their 867", history.and_then(|it| it.document).map(|id| link(format!("/documents/{id}"), id))),
                ("Our 867", history.and_then(|it| it.message).map(|id| visit.link(format!("/messages/{id}"), id))),
            ]))
        }
        @if can_reject && visit.caller.is_operator() { (card("Reject the request", html! {}, visit.form(&format!("/requests/{id}/reject"), rejection))) }
    };
    let actions = html! {
        @if let Some(account) = usage { a.button.primary href=(account_path(account)) { "See the usage" } }
        @if can_accept { (visit.form(&format!("/requests/{id}/accept"), html! { button.primary { "Accept" } })) }
    };
    let title = format!("Request for {}", request.account.as_deref().unwrap_or("no account"));
    Ok(Page { actions, ..Page::new(title, html! { (badge(request.state.name())) " " (party(visit, &request)) }, body) })
}
