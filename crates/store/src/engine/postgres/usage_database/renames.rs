//! Moves the rows of a renamed partner to its new id. The database itself notes each rename that it has had, so none is
//! applied twice, which could take the rows of a later partner with the old id.

use std::time::Duration;

use super::table::UsageTable;
use super::transaction::{Result, Transaction};
use crate::{Id, Rename};

/// A rename changes all of a partner's rows, and might never end within the target's deadline.
const LONGEST: Duration = Duration::from_secs(3600);

pub(super) fn log(schema: Option<String>) -> UsageTable {
    let columns = vec![("id", "text"), ("old_partner", "text"), ("new_partner", "text")];
    UsageTable { schema, name: "renamed_partners".into(), columns, key: &["id"], identity: &[] }
}

/// Those that the log lacks, in their order.
pub(super) async fn pending<'r>(
    transaction: &Transaction,
    log: &UsageTable,
    renames: &'r [(Id, Rename)],
) -> Result<Vec<&'r (Id, Rename)>> {
    if renames.is_empty() {
        return Ok(Vec::new());
    }
    let done = transaction.query(&format!("SELECT id FROM {}", log.full_name()), &[]).await?;
    Ok(renames.iter().filter(|(id, _)| done.iter().all(|row| row.get::<_, &str>(0) != id.to_string())).collect())
}

/// `tables` are the full names of those that exist. The longer deadline lasts until the transaction ends.
pub(super) async fn apply(
    transaction: &Transaction,
    log: &UsageTable,
    tables: &[String],
    (id, Rename { old, new }): &(Id, Rename),
) -> Result<()> {
    let (old, new) = (old.as_str(), new.as_str());
    transaction.run(&format!("SET LOCAL statement_timeout = {}; RESET enable_seqscan", LONGEST.as_millis())).await?;
    for table in tables {
        for (column, other) in [("partner", "sender"), ("sender", "partner")] {
            // A partner that had the new id long ago may have left rows of the same accounts.
            let stale = format!(
                "DELETE FROM {table} WHERE {column} = $2
                 AND (account, {other}) IN (SELECT account, {other} FROM {table} WHERE {column} = $1)"
            );
            for statement in [stale, format!("UPDATE {table} SET {column} = $2 WHERE {column} = $1")] {
                transaction.query_within(LONGEST, &statement, &[&old, &new]).await?;
            }
        }
    }
    let note = format!("INSERT INTO {} (id, old_partner, new_partner) VALUES ($1, $2, $3)", log.full_name());
    transaction.query(&note, &[&id.to_string(), &old, &new]).await.map(drop)
}
