//! The accounts that most recently received usage.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use maud::html;
use store::{Document, DocumentSearch, Queue};

use super::document_link;
use crate::admin::api::http::Problem;
use crate::admin::console::layout::Page;
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{
    PAGE, account, empty, grouped, last_of, link, maybe, period, table, text, with_note, words,
};

pub const USAGE: [Queue; 3] = [Queue::Hu, Queue::Hiu, Queue::Mu];

pub fn list(visit: &Visit) -> Result<Page, Problem> {
    let mut documents = Vec::new();
    for queue in USAGE {
        let search = DocumentSearch { partner: visit.fields.get("partner")?, queue: Some(queue), ..Default::default() };
        documents.extend(visit.store().search_documents(&search, visit.fields.get("before")?, PAGE)?.items);
    }
    documents.sort_by_key(|document| Reverse(document.id));
    documents.truncate(PAGE);
    let (next, mut seen) = (last_of(&documents, |document| document.id), BTreeSet::new());
    documents.retain(|it| seen.insert((it.summary.account.clone(), it.partner.clone(), it.sender.clone())));
    let row = |document: &Document| {
        let hosted = (document.partner != document.sender).then(|| format!("for {}", visit.name_of(&document.partner)));
        [
            with_note(account(document), document.summary.commodity.as_deref().map(words)),
            with_note(visit.partner(&document.sender), hosted),
            document_link(document),
            maybe(period(document).map(text)),
            text(grouped(document.summary.readings)),
        ]
    };
    let advice =
        html! { "An account appears with its first 867. " (link("/requests", "Ask a utility for history")) "." };
    let body = html! {
        section.card {
            (visit.filters(visit.select_partner()))
            (table(["Account", "Utility", "Document", "Period", "#Readings"], documents.iter().map(row), empty("No usage yet", advice)))
            (visit.pager("before", next))
        }
    };
    Ok(Page::new(
        "Accounts",
        text("Sorted by most recent usage. The search box finds any account by its number."),
        body,
    ))
}
