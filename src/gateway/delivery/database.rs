//! One try to bring a database's tables up to date with some documents, in one transaction. A document only says which
//! account to rewrite, and the rows come from all of that account's documents. So a repeat changes nothing.

use std::collections::{BTreeSet, HashMap};
use std::io;
use std::panic::AssertUnwindSafe;
use std::time::Duration;

use formats::sql::{self, CopyRows};
use formats::{Table, name_of};
use futures_util::FutureExt;
use store::{Document, PartnerId, Rewrite, UsageDatabaseError, UsageTable};

use super::{DeliveryFailure, FailureScope};
use crate::config::deliver::DatabaseTarget;
use crate::gateway::accounts::history::History;
use crate::gateway::accounts::walk::{LeftOutAccount, Omission};
use crate::gateway::{Gateway, blocking};

/// A transaction takes accounts until their documents have this much X12, which bounds its time and memory.
const BYTES: u64 = 8 << 20;

type Outcome = Result<(), DeliveryFailure>;

/// What is to be written for some accounts.
#[derive(Default)]
struct Rows {
    /// The account numbers whose rows are replaced, each with its sender.
    replaced: BTreeSet<(String, PartnerId)>,
    /// For each table.
    copies: Vec<Vec<u8>>,
    left_out: Vec<LeftOutAccount>,
}

/// What came of the first one or more of the documents. The rest were not tried.
pub(super) async fn attempt(
    gateway: &Gateway,
    name: &str,
    target: &DatabaseTarget,
    partner: &PartnerId,
    mut documents: &[Document],
) -> Vec<Outcome> {
    loop {
        let failure = match AssertUnwindSafe(rewrite(gateway, name, target, partner, documents)).catch_unwind().await {
            Ok(Ok(outcomes)) => return outcomes,
            Ok(Err(UsageDatabaseError::Unusable(cause))) => {
                let problem = format!("cannot write to the database: {cause}");
                return vec![Err(FailureScope::Down.because(problem))];
            }
            Ok(Err(refusal)) => FailureScope::Refused(Duration::ZERO).because(refusal),
            Err(_) => FailureScope::Unfit.because("the delivery crashed; see the log for details"),
        };
        // Halving finds the one account that fails, so that it holds up no other.
        documents = &documents[..documents.len() / 2];
        if documents.is_empty() {
            return vec![Err(failure)];
        }
    }
}

async fn rewrite(
    gateway: &Gateway,
    name: &str,
    target: &DatabaseTarget,
    partner: &PartnerId,
    documents: &[Document],
) -> Result<Vec<Outcome>, UsageDatabaseError> {
    let kept = match blocking(|| gateway.widest_tables(partner, name, &target.tables)) {
        Ok(kept) => kept,
        Err(error) => return Ok(vec![Err(anyhow::Error::from(error).into())]),
    };
    let tables = Vec::from_iter(kept.iter().map(|table| UsageTable {
        schema: target.schema.clone(),
        name: name_of(table).unwrap_or_default(),
        columns: sql::columns(*table),
        key: &sql::KEY,
    }));
    let rewrite = Rewrite::begin(&target.database, target.timeout, &tables, partner).await?;
    let (rows, outcomes) = match blocking(|| resolve(gateway, &kept, partner, documents)) {
        Ok(resolved) => resolved,
        Err(error) => return Ok(vec![Err(error.into())]),
    };
    let replaced =
        rows.replaced.iter().map(|(number, sender)| (sql::stored_text(number), sender.to_string())).collect();
    for (table, copy) in tables.iter().zip(rows.copies) {
        rewrite.replace(table, partner, &replaced, copy.into()).await?;
    }
    rewrite.commit().await.map(|()| outcomes)
}

fn resolve(
    gateway: &Gateway,
    tables: &[Table],
    partner: &PartnerId,
    documents: &[Document],
) -> anyhow::Result<(Rows, Vec<Outcome>)> {
    let (families, places) = gateway.walk_around(partner, documents, BYTES, |accounts| Rows::of(accounts, tables))?;
    let families = families.into_iter().collect::<io::Result<Vec<Rows>>>()?;
    let (mut all, mut outcomes) = (Rows { copies: vec![Vec::new(); tables.len()], ..Rows::default() }, Vec::new());
    for (Document { sender, summary, .. }, place) in documents.iter().zip(places) {
        let is_own = |it: &&LeftOutAccount| it.place.as_ref().is_none_or(|(_, from)| from == sender);
        let left_out = place.and_then(|place| families[place].left_out.iter().find(is_own));
        outcomes.push(match (left_out.map(|it| &it.reason), summary.account.as_ref().zip(place)) {
            (Some(Omission::TooLarge), _) => {
                Err(FailureScope::Unfit.because("the account's history is too large to resolve at once"))
            }
            (Some(reason), _) => Err(FailureScope::Refused(Duration::ZERO).because(reason)),
            (None, None) => {
                Err(FailureScope::Unfit.because("the document names no account (REF*12), so it has no rows"))
            }
            (None, Some((account, _))) => {
                // Also if nothing of the account counts any more.
                all.replaced.insert((account.clone(), sender.clone()));
                Ok(())
            }
        });
    }
    for family in families {
        all.replaced.extend(family.replaced);
        all.copies.iter_mut().zip(family.copies).for_each(|(all, copy)| all.extend(copy));
    }
    Ok((all, outcomes))
}

impl Rows {
    fn of(accounts: Vec<Result<History, LeftOutAccount>>, tables: &[Table]) -> io::Result<Self> {
        let mut rows = Self { copies: vec![Vec::new(); tables.len()], ..Self::default() };
        // Two utilities may use the same number.
        let mut lines = HashMap::new();
        for account in &accounts {
            let history @ History { partner, sender, numbers, zones, .. } = match account {
                Ok(history) => history,
                Err(left_out) => {
                    rows.left_out.push(left_out.clone());
                    continue;
                }
            };
            let usage = history.usage();
            let Some(number) = usage.heading().and_then(|record| record.account.as_deref()) else { continue };
            for (place, (table, out)) in tables.iter().zip(&mut rows.copies).enumerate() {
                let line = lines.entry((sender, number, place)).or_default();
                CopyRows { out, partner: partner.as_str(), sender: sender.as_str(), line }
                    .write(*table, &usage, zones)?;
            }
            rows.replaced.extend(numbers.iter().map(|number| (number.clone(), sender.clone())));
        }
        Ok(rows)
    }
}
