//! Named lists of accounts: a pricing analyst's unit of work. Each call blocks.
//!
//! 1. This module reads a list, and requests its history.
//! 2. `members` finds each account's usage, and `progress` says how far each has come.
//! 3. `portfolio` adds them up, with `load` for the hours. `coverage` is what each figure leaves out.

mod coverage;
mod load;
mod members;
mod portfolio;
mod progress;

use std::collections::BTreeMap;

use common::Choice;
use formats::import::{self, RequestDefaults, Utility};
use jiff::Timestamp;
use serde_json::json;
use store::{Content, Id, ListEntry, MessageKind, NamedList, PartnerId};
use usage::Commodity;

pub use self::coverage::Coverage;
pub use self::load::SummedLoad;
use self::members::Member;
pub use self::portfolio::{PortfolioPart, PortfolioShare};
pub use self::progress::{ListedAccount, ListedState};
use super::outbound::send::Addressee;
use super::{AccountSelection, Gateway, Input, SendError};
use crate::config::Role;

/// A list's pages read every account's usage.
const MOST_ROWS: usize = 10_000;
const LONGEST_NAME: usize = 80;
const WARNINGS_KEPT: usize = 50;

#[derive(Debug, thiserror::Error)]
pub enum ListError {
    #[error("there is no list {0}")]
    Unknown(Id),
    #[error("a list's name has 1 to {LONGEST_NAME} characters, on one line")]
    BadName,
    #[error("another list has this name; choose another name, or delete that list")]
    NameTaken,
    #[error(transparent)]
    Send(#[from] SendError),
    #[error(transparent)]
    Store(#[from] store::Error),
}

impl Gateway {
    /// Stores a list, if no row of it has a problem. `partner` is the utility of the rows that name none.
    pub fn add_list(
        &self,
        name: &str,
        partner: Option<&PartnerId>,
        input: Content,
        defaults: RequestDefaults,
    ) -> Result<NamedList, ListError> {
        let (site, name) = (self.site(), name.trim());
        if !(1..=LONGEST_NAME).contains(&name.chars().count()) || name.contains(char::is_control) {
            return Err(ListError::BadName);
        }
        partner.map(|id| Addressee::new(&site, id)).transpose()?;
        let partners = site.partners.values().filter(|it| it.role == Role::Utility || Some(&it.id) == partner);
        let partners = Vec::from_iter(partners.map(|partner| Addressee { site: &site, partner }));
        let utilities = Vec::from_iter(partners.iter().map(|to| Utility {
            names: vec![to.partner.id.as_str(), to.partner.name.as_str(), to.partner.isa.id.as_str()],
            is_writable: Box::new(move |text: &str| !to.partner.outbound.style.has_delimiter_in(text)),
            account_fault: Box::new(move |account: &str| to.account_fault(account)),
        }));
        let usual = partners.iter().position(|to| partner.map_or(partners.len() == 1, |id| *id == to.partner.id));
        let (rows, warnings) =
            import::account_list(input, defaults, &utilities, usual, &site.settings.limits).map_err(SendError::from)?;
        if !(1..=MOST_ROWS).contains(&rows.len()) {
            let problem = format!("a list has 1 to {MOST_ROWS} accounts, and this one has {}", rows.len());
            return Err(SendError::Refused(problem).into());
        }
        let entries = Vec::from_iter(rows.into_iter().map(|(utility, (line, customer))| ListEntry {
            partner: partners[utility].partner.id.clone(),
            account: line.account.unwrap_or_default(),
            commodity: line.commodity.unwrap_or(Commodity::Electric),
            kind: line.history,
            customer,
            supplier_account: line.supplier_account,
        }));
        let mut warnings = Vec::from_iter(warnings.to_string().lines().map(str::to_owned));
        if warnings.len() > WARNINGS_KEPT {
            let more = warnings.split_off(WARNINGS_KEPT).len();
            warnings.push(format!("and {more} more"));
        }
        let (accounts, created) = (Member::all(&entries).len() as u64, Timestamp::now());
        let list = NamedList { id: Id::default(), name: name.to_owned(), created, accounts, warnings, requested: None };
        self.store.add_list(list, &entries)?.ok_or(ListError::NameTaken)
    }

    pub fn named_list(&self, id: Id) -> Result<NamedList, ListError> {
        self.store.list(id)?.ok_or(ListError::Unknown(id))
    }

    /// Queues a request for each row, once. The list's id is the idempotency key at each utility, so neither a call
    /// beside this one nor one after a crash requests anything twice.
    pub fn request_list(&self, id: Id) -> Result<NamedList, ListError> {
        let (list, site) = (self.named_list(id)?, self.site());
        if list.requested.is_some() {
            return Ok(list);
        }
        let mut rows = BTreeMap::<PartnerId, Vec<_>>::new();
        for ListEntry { partner, account, commodity, kind, customer, supplier_account } in
            self.store.list_entries(id)?
        {
            rows.entry(partner).or_default().push(json!({
                "account": account, "commodity": commodity.name(), "kind": kind.name(),
                "customer": customer, "supplier_account": supplier_account,
            }));
        }
        // A profile that cannot send stops all of it.
        for partner in rows.keys() {
            Addressee::new(&site, partner)?.options(MessageKind::Inquiry, "", None)?;
        }
        for (partner, rows) in rows {
            // A list's own name may be a customer's, and the source is logged.
            let (name, content) = (format!("list {id}"), Content::of_bytes(json!(rows).to_string().into()));
            self.request(&partner, Input { key: Some(name.clone()), name, content }, RequestDefaults::default())?;
        }
        self.store.mark_list_requested(id, Timestamp::now())?.ok_or(ListError::Unknown(id))
    }

    /// A list's accounts for an export, by utility.
    pub fn list_selections(&self, id: Id) -> Result<Vec<AccountSelection>, ListError> {
        let members = Member::all(&self.store.list_entries(self.named_list(id)?.id)?);
        Ok(members::selections(&Vec::from_iter(&members)))
    }
}
