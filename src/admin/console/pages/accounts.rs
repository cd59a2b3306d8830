//! Every account with its main figures, to sort, filter and export.

use common::Choice;
use maud::{Markup, html};
use tokio::runtime::Handle;
use usage::Number;

use crate::admin::api::account_list::BRIEF_WAIT;
use crate::admin::api::http::Problem;
use crate::admin::console::layout::Page;
use crate::admin::console::visit::{Visit, account_path, address_of};
use crate::admin::console::widgets::{
    self, PAGE, count, download, empty, link, maybe, text, unbroken, with_note, words,
};
use crate::gateway::{AccountPage, AccountQuery, AccountRow, AccountSort, SortOrder};

/// The filters that an export has too, and the others.
const EXPORTED: [&str; 4] = ["partner", "sender", "utility", "zone"];
const NOT_EXPORTED: [&str; 5] = ["q", "commodity", "notes", "min_annual_use", "max_annual_use"];

/// Each with its class.
const COLUMNS: [(&str, AccountSort, Option<&str>); 8] = [
    ("Account", AccountSort::Account, None),
    ("Customer", AccountSort::Customer, None),
    ("Utility", AccountSort::Utility, None),
    ("Zone", AccountSort::Zone, None),
    ("Annual use", AccountSort::AnnualUse, Some("number")),
    ("Peak", AccountSort::PeakDemandKw, Some("number")),
    ("Capacity tag", AccountSort::CapacityTagKw, Some("number")),
    ("Notes", AccountSort::Notes, Some("notes")),
];

pub fn list(visit: &Visit) -> Result<Page, Problem> {
    let (query, found) = find(visit)?;
    Ok(page(visit, &query, &found))
}

pub(super) fn find(visit: &Visit) -> Result<(AccountQuery, AccountPage), Problem> {
    let fields = &visit.fields;
    let query = AccountQuery {
        words: fields.get("q")?,
        partner: fields.get("partner")?,
        sender: fields.get("sender")?,
        utility: fields.get("utility")?,
        zone: fields.get("zone")?,
        commodity: fields.get("commodity")?,
        has_notes: fields.get("notes")?,
        min_annual_use: fields.get("min_annual_use")?,
        max_annual_use: fields.get("max_annual_use")?,
        sort: fields.choice("sort")?.unwrap_or_default(),
        order: fields.choice("order")?,
        offset: fields.get("offset")?.unwrap_or(0),
        limit: PAGE,
    };
    let found = Handle::current().block_on(visit.gateway.list_accounts(&query, BRIEF_WAIT))?;
    Ok((query, found))
}

pub(super) fn page(visit: &Visit, query: &AccountQuery, found: &AccountPage) -> Page {
    let is_set = |name: &&str| visit.fields.text(name).is_some();
    let is_filtered = EXPORTED.iter().chain(&NOT_EXPORTED).any(is_set);
    let next = Some(query.offset.saturating_add(PAGE)).filter(|next| *next < found.total);
    let body = html! {
        (still_counting(visit, found))
        section.card {
            (filters(visit, found))
            @if !found.accounts.is_empty() {
                (table(visit, query, &found.accounts))
            } @else if !found.complete {
                (empty("Nothing so far", text("The accounts are still being counted.")))
            } @else if is_filtered || query.offset > 0 {
                (empty("Nothing matches", link("/accounts", "Show all accounts")))
            } @else {
                (empty("No usage yet", html! { "An account appears with its first 867. " (link("/requests", "Ask a utility for history")) "." }))
            }
            (visit.pager("offset", next))
        }
    };
    let summary = html! {
        (count(found.total, "account")) @if !found.complete { " so far" }
        @if query.sort == AccountSort::Received && query.order.is_none() { ", the latest usage first" }
        @if let Some(words) = &query.words { " · " (link(address_of("/search", [("name", words.as_str())]), "Search file names instead")) }
    };
    // A download must not seem to follow a filter that it ignores.
    let actions = if found.total == 0 || NOT_EXPORTED.iter().any(is_set) {
        html! {}
    } else {
        downloads(visit)
    };
    Page { actions, ..Page::new("Accounts", summary, body) }
}

pub(super) fn still_counting(visit: &Visit, found: &AccountPage) -> Markup {
    html! {
        @if !found.complete {
            p.notice.warn role="status" {
                @if found.uncounted_documents > 0 { "Still counting " (count(found.uncounted_documents, "document")) ". " }
                @else { "Still looking for new documents. " }
                "Until that is done, accounts may be missing or out of date. " (link(visit.with(&[]), "Look again"))
            }
        }
    }
}

fn downloads(visit: &Visit) -> Markup {
    let narrowed = visit.fields.chosen(EXPORTED);
    let address =
        |format| address_of("/export", narrowed.into_iter().chain([("format", format), ("table", "accounts")]));
    html! { (download(&address("xlsx"), "accounts.xlsx", "Workbook")) (download(&address("csv"), "accounts.csv", "CSV")) }
}

fn filters(visit: &Visit, found: &AccountPage) -> Markup {
    let options =
        |all: &'static [(&'static str, &'static str)]| all.iter().map(|(value, shown)| (*value, (*shown).to_owned()));
    visit.filters(html! {
        @for name in ["sender", "sort", "order"] { input type="hidden" name=(name) value=[visit.fields.text(name)]; }
        (visit.input("Name or number", "q", "text"))
        (visit.select_partner())
        (visit.select("Utility", "utility", found.utilities.iter().map(|(id, name)| (id.as_str(), name.clone()))))
        (visit.select("Zone", "zone", found.zones.iter().map(|zone| (zone.as_str(), zone.clone()))))
        (visit.select("Commodity", "commodity", options(&[("electric", "Electric"), ("gas", "Gas")])))
        (visit.select("Notes", "notes", options(&[("true", "With notes"), ("false", "Without notes")])))
        (visit.input("Annual use from", "min_annual_use", "number"))
        (visit.input("Annual use to", "max_annual_use", "number"))
    })
}

/// A heading sorts by its column, and a second time in the other direction.
fn table(visit: &Visit, query: &AccountQuery, rows: &[AccountRow]) -> Markup {
    let order = query.order.unwrap_or(query.sort.usual_order());
    let (direction, other) =
        if order == SortOrder::Asc { ("ascending", SortOrder::Desc) } else { ("descending", SortOrder::Asc) };
    html! {
        table.list.sortable {
            thead { tr {
                @for (heading, sort, class) in COLUMNS {
                    @let is_sorted = sort == query.sort;
                    @let address = visit.with(&[("sort", sort.name()), ("order", if is_sorted { other.name() } else { "" }), ("offset", "")]);
                    th scope="col" class=[class] aria-sort=[is_sorted.then_some(direction)] { (link(address, heading)) }
                }
            } }
            tbody {
                @for row in rows {
                    tr { @for (cell, (heading, _, class)) in cells(visit, row).into_iter().zip(COLUMNS) { td class=[class] data-heading=(heading) { (cell) } } }
                }
            }
        }
    }
}

fn cells(visit: &Visit, row: &AccountRow) -> [Markup; 8] {
    let amount = |number: Option<Number>, unit: &str| maybe(number.map(|it| text(widgets::amount(it, unit))));
    let [partner, sender] = [&row.partner, &row.sender].map(|id| id.as_ref().map_or("", |id| id.as_str()));
    let place = [("partner", partner), ("sender", sender), ("utility", row.utility_id.as_deref().unwrap_or_default())];
    let account = row.account.as_ref().map(|it| unbroken(link(address_of(&account_path(it), place), it)));
    let utility = row.utility.as_deref().or(row.sender.as_ref().map(|sender| visit.name_of(sender)));
    let hosted = row.partner.as_ref().filter(|_| partner != sender).map(|it| format!("for {}", visit.name_of(it)));
    [
        with_note(maybe(account), row.commodity.as_deref().map(words)),
        maybe(row.customer.as_ref().map(text)),
        with_note(maybe(utility.map(text)), hosted),
        maybe(row.zone.as_ref().map(text)),
        amount(row.annual_use, row.unit.as_deref().unwrap_or_default()),
        amount(row.peak_demand_kw, "kW"),
        amount(row.capacity_tag_kw, "kW"),
        html! { @if let Some(notes) = &row.notes { small title=(notes) { (notes) } } },
    ]
}
