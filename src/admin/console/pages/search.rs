//! Where is this file? Files by control number, name, partner, state and date, and an account's documents by the same.

use common::Choice;
use maud::{Markup, html};
use store::{DocumentSearch, FileSearch, FileState, Found, InboundFile};

use super::{accounts, document_link};
use crate::admin::api::http::Problem;
use crate::admin::api::http::selection::days;
use crate::admin::console::layout::Page;
use crate::admin::console::visit::{Fields, Visit, address_of};
use crate::admin::console::widgets::{
    PAGE, account, badge, empty, grouped, link, prose, size, table, text, via, with_note,
};
use crate::gateway::without_separators;

const CONDITIONS: [&str; 7] = ["account", "control", "name", "partner", "state", "since", "until"];
/// Fewer digits are a part of too many account numbers.
const FEWEST_DIGITS: usize = 5;

pub fn show(visit: &Visit) -> Result<Page, Problem> {
    visit.fields.text("q").map_or_else(|| by_conditions(visit), |words| by_words(visit, words))
}

/// The search box: an account that is known, else a control number that is, else accounts by a customer's name or a
/// part of a number, else files by a part of their name.
fn by_words(visit: &Visit, words: &str) -> Result<Page, Problem> {
    let asking = |path: &str, field: &str, value: &str| {
        let fields = Fields::parse(&address_of("", [(field, value)]).as_bytes()[1..]);
        Visit { path: path.into(), fields, ..visit.clone() }
    };
    for number in [words.to_owned(), without_separators(words)].into_iter().filter(|it| !it.is_empty()) {
        let search = DocumentSearch { account: Some(number.clone()), ..Default::default() };
        if !visit.store().search_documents(&search, None, 1)?.items.is_empty() {
            return by_conditions(&asking("/search", "account", &number));
        }
    }
    let by_control = FileSearch { control: words.parse().ok(), ..Default::default() };
    if by_control.control.is_some() && !visit.store().search_files(&by_control, None, 1)?.items.is_empty() {
        return by_conditions(&asking("/search", "control", words));
    }
    let mut notice = html! {};
    if words.len() >= FEWEST_DIGITS || words.contains(char::is_alphabetic) {
        let in_list = asking("/accounts", "q", words);
        let (query, found) = accounts::find(&in_list)?;
        if found.total > 0 {
            return Ok(accounts::page(&in_list, &query, &found));
        }
        notice = accounts::still_counting(visit, &found);
    }
    let page = by_conditions(&asking("/search", "name", words))?;
    Ok(Page { body: html! { (notice) (page.body) }, ..page })
}

fn by_conditions(visit: &Visit) -> Result<Page, Problem> {
    let fields = &visit.fields;
    let search = FileSearch {
        partner: fields.get("partner")?,
        name: fields.get("name")?,
        control: fields.get("control")?,
        state: fields.choice("state")?,
        received: days(&visit.gateway, fields.get("since")?, fields.get("until")?),
    };
    let results = match fields.get("account")? {
        Some(account) => documents(visit, account, search)?,
        None => files(visit, &search)?,
    };
    let form = visit.filters(html! {
        (visit.input("Account", "account", "text"))
        (visit.input("Control number", "control", "number"))
        (visit.input("File name", "name", "text"))
        (visit.select_partner())
        (visit.select_choice::<FileState>("State", "state"))
        (visit.input("Received from", "since", "date"))
        (visit.input("Until", "until", "date"))
    });
    Ok(Page::new("Files", text("Files from partners, newest first"), html! { section.card { (form) (results) } }))
}

fn nothing(visit: &Visit, has_more: bool) -> Markup {
    if has_more {
        empty(
            "Nothing so far",
            text("Each page searches a few thousand files. Go to the next page, or narrow the dates."),
        )
    } else if CONDITIONS.iter().any(|name| visit.fields.text(name).is_some()) {
        let advice = "An account needs its whole number, with any leading zeros. The control number is ISA13. ";
        empty("Nothing matches", html! { (advice) (link("/search", "Show all files")) })
    } else {
        empty(
            "No files have been received yet",
            prose("Files appear here as partners send them. A partner's page has the connection sheet to send it."),
        )
    }
}

fn file_link(file: &InboundFile) -> Markup {
    link(format!("/files/{}", file.id), super::file::title(file))
}

fn files(visit: &Visit, search: &FileSearch) -> Result<Markup, Problem> {
    let Found { items, next } = visit.store().search_files(search, visit.fields.get("before")?, PAGE)?;
    let row = |(file, state): &(InboundFile, FileState)| {
        [
            with_note(file_link(file), file.replay_of.map(|_| "Replay")),
            with_note(visit.partner(&file.partner), Some(format!("by {}", via(file.via)))),
            badge(state.name()),
            visit.time(file.received),
            text(grouped(file.documents)),
            text(size(file.content.size)),
        ]
    };
    let headings = ["File", "Partner", "State", "Received", "#Documents", "#Size"];
    Ok(html! { (table(headings, items.iter().map(row), nothing(visit, next.is_some()))) (visit.pager("before", next)) })
}

fn documents(visit: &Visit, number: String, wanted: FileSearch) -> Result<Markup, Problem> {
    let mut search = DocumentSearch { account: Some(number), ..Default::default() };
    if visit.store().search_documents(&search, None, 1)?.items.is_empty() {
        search.account = search.account.as_deref().map(without_separators);
    }
    search.received = wanted.received;
    let Found { items, next } = visit.store().search_documents(&search, visit.fields.get("before")?, PAGE)?;
    let (name, mut rows) = (wanted.name.unwrap_or_default().to_lowercase(), Vec::new());
    for document in items {
        let Some(file) = visit.store().file(document.id.file)? else { continue };
        let state = visit.store().file_state(&file)?;
        if wanted.partner.as_ref().is_none_or(|it| [&document.partner, &document.sender].contains(&it))
            && wanted.control.is_none_or(|it| document.set.as_ref().is_some_and(|set| set.interchange == it))
            && wanted.state.is_none_or(|it| it == state)
            && file.name.to_lowercase().contains(&name)
        {
            let (sender, received) = (visit.partner(&document.sender), visit.time(document.received));
            rows.push([
                document_link(&document),
                account(&document),
                file_link(&file),
                sender,
                badge(state.name()),
                received,
            ]);
        }
    }
    let headings = ["Document", "Account", "File", "Partner", "File's state", "Received"];
    Ok(html! { (table(headings, rows, nothing(visit, next.is_some()))) (visit.pager("before", next)) })
}
