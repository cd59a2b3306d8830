//! One file for each page, or for a list and its entries. Each function blocks, and reads a bounded number of rows.

pub(super) mod account;
pub(super) mod accounts;
pub(super) mod audit;
mod concerns;
mod figures;
pub(super) mod file;
pub(super) mod list;
pub(super) mod lists;
pub(super) mod messages;
pub(super) mod overview;
pub(super) mod partners;
pub(super) mod portfolio;
pub(super) mod queues;
pub(super) mod requests;
pub(super) mod search;
mod timeline;
pub(super) mod upload;

use maud::Markup;
use store::Document;

use super::widgets::{contents_of, count, link, with_note};

/// The cell that leads to a document.
fn document_link(document: &Document) -> Markup {
    let name = match document.set.as_ref().map(|set| set.id.as_str()) {
        Some("997") if document.problem.is_none() => "Acknowledgment",
        _ => contents_of(document.queue),
    };
    let findings = document.summary.findings + document.flags.len() as u64;
    let set = document.set.as_ref().map(|set| format!("{} set {}", set.id, set.control));
    let note = Vec::from_iter(set.into_iter().chain((findings > 0).then(|| count(findings, "finding")))).join(" · ");
    with_note(link(format!("/documents/{}", document.id), name), Some(note))
}
