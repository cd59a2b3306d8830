//! The named lists, and the form for a new one.

use axum::Extension;
use axum::response::{IntoResponse, Redirect, Response};
use maud::{Markup, html};
use serde_json::json;
use store::audit::Action;
use store::{Id, NamedList};

use super::requests::history_fields;
use crate::admin::api::http::{Path, Problem};
use crate::admin::api::lists::ListView;
use crate::admin::console::actions;
use crate::admin::console::layout::Page;
use crate::admin::console::visit::{Visit, address_of};
use crate::admin::console::widgets::{PAGE, card, empty, grouped, last_of, link, maybe, problems, prose, table, text};
use crate::config::Role;
use crate::gateway::blocking;

pub fn list(visit: &Visit) -> Result<Page, Problem> {
    page(visit, html! {})
}

fn page(visit: &Visit, refusal: Markup) -> Result<Page, Problem> {
    let lists = visit.store().lists(visit.fields.get("before")?, PAGE)?;
    let row = |list: &NamedList| {
        [
            link(format!("/lists/{}", list.id), &list.name),
            text(grouped(list.accounts)),
            visit.time(list.created),
            maybe(list.requested.map(|at| visit.time(at))),
            link(format!("/lists/{}/portfolio", list.id), "Portfolio"),
        ]
    };
    let none = empty("No lists yet", text("A list takes a group of accounts from their requests to a workbook."));
    let saved = html! {
        (table(["Name", "#Accounts", "Saved", "Requested", ""], lists.iter().map(row), none))
        (visit.pager("before", last_of(&lists, |list| list.id)))
    };
    let body = html! { (refusal) (card("New list", html! {}, form(visit))) (card("Saved lists", html! {}, saved)) };
    Ok(Page::new("Lists", text("Accounts that are requested and priced together"), body))
}

/// It keeps what was entered, to be corrected.
fn form(visit: &Visit) -> Markup {
    if !visit.site.partners.values().any(|partner| partner.role == Role::Utility) {
        return empty("No utility to ask", prose("An operator adds one as a partner with `role = \"utility\"`."));
    }
    let pasted = visit.fields.part("accounts").map(|part| String::from_utf8_lossy(&part.bytes).into_owned());
    let fields = html! {
        div.fields {
            label { "Name" input name="name" value=[visit.fields.text("name")] maxlength="80" required; }
            (history_fields(visit))
            label.wide {
                "Paste the accounts"
                // A browser drops a first line break, which would shift the rows.
                textarea name="accounts" rows="6" spellcheck="false" { "\n" (pasted.unwrap_or_default()) }
            }
            label.half { "Or choose a CSV or Excel file" input type="file" name="file"; }
            button.primary { "Check and save" }
            p.hint {
                (prose("Separate numbers with line breaks, commas, semicolons, tabs or blanks. A table needs a header row with \
                    `account`, and may have `utility`, `commodity`, `kind` and `customer`. Nothing is requested yet."))
            }
        }
    };
    visit.upload_form("/lists", fields)
}

async fn save(visit: &Visit) -> Result<ListView, Problem> {
    let input = match (visit.fields.part("accounts"), visit.fields.part("file")) {
        (Some(input), None) | (None, Some(input)) => input.bytes.clone(),
        (None, None) => return Err(Problem::bad_request("paste the accounts, or choose a file")),
        (Some(_), Some(_)) => return Err(Problem::bad_request("either paste the accounts or choose a file, not both")),
    };
    visit.fields.text("name").ok_or_else(|| Problem::bad_request("give the list a name"))?;
    let route = address_of("lists", visit.fields.chosen(["name", "partner", "commodity", "kind"]));
    actions::answer(actions::post(visit, &route, None, input).await?).await
}

pub async fn create(Extension(visit): Extension<Visit>) -> Result<Response, Problem> {
    match save(&visit).await {
        Ok(list) => Ok(Redirect::to(&format!("/lists/{}", list.id)).into_response()),
        Err(refusal) if refusal.status().is_client_error() => {
            let page = blocking(|| page(&visit, problems("Nothing was saved", refusal.detail())))?;
            Ok(Page { status: refusal.status(), ..page }.serve(&visit))
        }
        Err(failure) => Err(failure),
    }
}

pub async fn request(Extension(visit): Extension<Visit>, Path(id): Path<Id>) -> Result<Response, Problem> {
    actions::act(&visit, Action::Request, &format!("lists/{id}/request"), json!({}), &format!("/lists/{id}")).await
}

pub async fn delete(Extension(visit): Extension<Visit>, Path(id): Path<Id>) -> Result<Response, Problem> {
    actions::act(&visit, Action::Change, &format!("lists/{id}/delete"), json!({}), "/lists").await
}
