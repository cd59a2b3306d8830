//! An account that a walk cannot give, and why.

use std::collections::BTreeSet;

use store::{Document, PartnerId};

use crate::gateway::accounts::history::{AccountPlace, MAX_DOCUMENTS, MAX_READINGS, choices};

#[derive(Clone, Debug, thiserror::Error)]
pub enum Omission {
    #[error("no usage has been received for this account")]
    Unknown,
    #[error("this number is in use in several places, which are never mixed; choose one of: {}", choices(.0))]
    Ambiguous(Vec<AccountPlace>),
    #[error("several accounts name this as their previous number, so it was split; ask for their new numbers")]
    Split,
    #[error("this number was sent in several spellings, which are never mixed: {}", .0.join(", "))]
    Spellings(Vec<String>),
    #[error(
        "its history has over {MAX_READINGS} readings or {MAX_DOCUMENTS} documents; ask for this account by itself, with \
         `from` and `to`"
    )]
    TooLarge,
    #[error("{0}")]
    Damaged(String),
    /// The format cannot hold it.
    #[error("{0}")]
    Unfit(String),
}

impl Omission {
    pub fn code(&self) -> &'static str {
        match self {
            Self::Unknown => "unknown",
            Self::Ambiguous(_) | Self::Split | Self::Spellings(_) => "ambiguous",
            Self::TooLarge => "too_large",
            Self::Damaged(_) => "damaged",
            Self::Unfit(_) => "unfit",
        }
    }
}

#[derive(Clone, Debug)]
pub struct LeftOutAccount {
    /// Empty for a set that has no number.
    pub account: String,
    /// Whose queues its documents are in and who sent them, if that is known.
    pub place: Option<(PartnerId, PartnerId)>,
    pub reason: Omission,
}

impl LeftOutAccount {
    /// One for each number, and at least one. `document` is any of theirs.
    pub(super) fn each(
        numbers: impl Iterator<Item = String>,
        document: Option<&Document>,
        reason: &Omission,
    ) -> impl Iterator<Item = Self> {
        let mut numbers = BTreeSet::from_iter(numbers);
        if numbers.is_empty() {
            numbers.insert(String::new());
        }
        let place = document.map(|it| (it.partner.clone(), it.sender.clone()));
        numbers.into_iter().map(move |account| Self { account, place: place.clone(), reason: reason.clone() })
    }
}
