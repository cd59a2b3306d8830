//! One try to bring a database's tables up to date with some documents, in one transaction. A document only says which
//! account to rewrite, and the rows come from all of that account's documents. So a repeat changes nothing.

use std::collections::{BTreeMap, BTreeSet, HashMap};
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

/// An account number as the database has it, and its sender.
type Number = (String, PartnerId);

/// What is to be written for one family of accounts.
#[derive(Default)]
struct Rows {
    /// The numbers whose rows are replaced.
    replaced: BTreeSet<Number>,
    /// Those of them that have documents.
    sent: BTreeSet<Number>,
    /// Those of them that are former ones, each with its latest.
    former: BTreeMap<Number, String>,
    /// For each table.
    copies: Vec<Vec<u8>>,
    left_out: Vec<LeftOutAccount>,
    /// Whether the parts of a split account may repeat its use.
    overlaps: bool,
    /// Whether the database knows a later number of one of its accounts, which the store no longer connects with it.
    is_outdated: bool,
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
    let read = || anyhow::Ok((gateway.widest_tables(partner, name, &target.tables)?, gateway.store.past_renames()?));
    let (kept, renames) = match blocking(read) {
        Ok(read) => read,
        Err(error) => return Ok(vec![Err(error.into())]),
    };
    let describe = |table: &Table| UsageTable {
        schema: target.schema.clone(),
        name: name_of(table).unwrap_or_default(),
        columns: sql::columns(*table),
        key: &sql::KEY,
        identity: sql::identity(*table),
    };
    let (tables, former) =
        (Vec::from_iter(kept.iter().map(describe)), UsageTable::former_accounts(target.schema.clone()));
    let others = Vec::from_iter(sql::TABLES.iter().filter(|table| !kept.contains(table)).map(describe));
    let written = Vec::from_iter(tables.iter().chain([&former]));
    let rewrite = Rewrite::begin(&target.database, target.timeout, (&written, &others), &renames, partner).await?;
    let (mut families, places) = match blocking(|| resolve(gateway, &kept, partner, documents)) {
        Ok(resolved) => resolved,
        Err(error) => return Ok(vec![Err(error.into())]),
    };
    let known = rewrite.latest_numbers(&former, &as_arrays(families.iter().flat_map(|family| &family.sent))).await?;
    for [account, sender, latest] in known {
        let [old, latest] = [account, latest].map(|number| (number, PartnerId::unchecked(&sender)));
        for family in families.iter_mut().filter(|family| family.sent.contains(&old)) {
            family.is_outdated |= !family.replaced.contains(&latest);
        }
    }

    let (mut all, mut outcomes) = (Rows { copies: vec![Vec::new(); tables.len()], ..Rows::default() }, Vec::new());
    for (document, place) in documents.iter().zip(places) {
        let family = place.map(|place| &families[place]);
        // Its number's rows go also if nothing of the account counts any more.
        outcomes.push(number_to_write(document, family).map(|number| all.replaced.extend([number])));
        if family.is_some_and(|family| family.overlaps) {
            tracing::warn!(%partner, document = %document.id, "the database has a split account, whose use may count twice");
        }
    }
    for family in families.into_iter().filter(|family| !family.is_outdated) {
        all.replaced.extend(family.replaced);
        all.former.extend(family.former);
        all.copies.iter_mut().zip(family.copies).for_each(|(all, copy)| all.extend(copy));
    }
    let (replaced, mut links) = (as_arrays(all.replaced.iter()), Vec::new());
    for ((account, sender), latest) in &all.former {
        sql::text_row(&[account, partner.as_str(), sender.as_str(), latest], &mut links);
    }
    rewrite.replace(&former, &replaced, links.into()).await?;
    for (table, copy) in tables.iter().zip(all.copies) {
        rewrite.replace(table, &replaced, copy.into()).await?;
    }
    rewrite.commit().await.map(|()| outcomes)
}

fn as_arrays<'n>(numbers: impl Iterator<Item = &'n Number>) -> (Vec<String>, Vec<String>) {
    numbers.map(|(number, sender)| (number.clone(), sender.to_string())).collect()
}

/// The families of the first documents, and for each of those documents the place of its own.
fn resolve(
    gateway: &Gateway,
    tables: &[Table],
    partner: &PartnerId,
    documents: &[Document],
) -> anyhow::Result<(Vec<Rows>, Vec<Option<usize>>)> {
    let (families, places) = gateway.walk_around(partner, documents, BYTES, |accounts| Rows::of(accounts, tables))?;
    Ok((families.into_iter().collect::<io::Result<_>>()?, places))
}

/// The document's own number, or why its account's rows stay as they are.
fn number_to_write(
    Document { sender, summary, .. }: &Document,
    family: Option<&Rows>,
) -> Result<Number, DeliveryFailure> {
    let is_own = |it: &&LeftOutAccount| it.place.as_ref().is_none_or(|(_, from)| from == sender);
    let left_out = family.and_then(|family| family.left_out.iter().find(is_own));
    match (left_out.map(|it| &it.reason), summary.account.as_ref().zip(family)) {
        (Some(Omission::TooLarge), _) => {
            Err(FailureScope::Unfit.because("the account's history is too large to resolve at once"))
        }
        (Some(reason), _) => Err(FailureScope::Refused(Duration::ZERO).because(reason)),
        (None, None) => Err(FailureScope::Unfit.because("the document names no account (REF*12), so it has no rows")),
        (None, Some((_, family))) if family.is_outdated => Err(FailureScope::Unfit.because(
            "its account has a newer number, and retention has removed the documents that say so; its use would count \
             twice. Skip it, or delete the number from `former_accounts` and retry",
        )),
        (None, Some((account, _))) => Ok((sql::stored_text(account), sender.clone())),
    }
}

impl Rows {
    fn of(accounts: Vec<Result<History, LeftOutAccount>>, tables: &[Table]) -> io::Result<Self> {
        let mut rows = Self { copies: vec![Vec::new(); tables.len()], ..Self::default() };
        // Two utilities may use the same number.
        let (mut lines, mut current) = (HashMap::new(), BTreeSet::new());
        for account in &accounts {
            let history @ History { partner, sender, numbers, documents, zones, .. } = match account {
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
            let stored = |number: &str| (sql::stored_text(number), sender.clone());
            current.insert(stored(number));
            rows.replaced.extend(numbers.iter().map(|it| stored(it)));
            rows.former.extend(numbers.iter().map(|it| (stored(it), sql::stored_text(number))));
            rows.sent.extend(documents.iter().filter_map(|it| it.summary.account.as_deref()).map(stored));
            rows.overlaps |= history.overlap_warning().is_some();
        }
        rows.former.retain(|number, _| !current.contains(number));
        Ok(rows)
    }
}
