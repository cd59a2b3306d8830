//! The supplier's own PostgreSQL database, in which a delivery target replaces accounts' rows. It need not be the store's.
//!
//! A `Rewrite` opens a `transaction`, completes each `table`, catches up on `renames`, and then replaces rows.

mod renames;
mod table;
mod transaction;

use std::time::Duration;

use bytes::Bytes;
use tokio_postgres::types::ToSql;

use self::table::CHOSEN;
pub use self::table::UsageTable;
pub use self::transaction::UsageDatabaseError;
use self::transaction::{Result, Transaction};
use crate::{Database, Id, PartnerId, Rename};

/// Each with whether a statement may set it.
const COLUMNS: &str = "
    SELECT name, attname::text, attgenerated = '' AND attidentity <> 'a' FROM unnest($1::text[]) name, pg_attribute
    WHERE attrelid = to_regclass(name) AND attnum > 0 AND NOT attisdropped";

/// Account numbers, and the sender of each.
type Numbers = (Vec<String>, Vec<String>);

/// One transaction. Dropping it rolls it back.
pub struct Rewrite {
    transaction: Transaction,
    partner: PartnerId,
    /// What `COLUMNS` gave at the start.
    columns: Vec<(String, String, bool)>,
}

impl Rewrite {
    /// Makes the `tables` that are missing. `renames` apply to them and to those of `others` that exist. When this returns,
    /// no other worker or node rewrites this partner's rows. So whoever reads the store only now cannot replace a newer
    /// history with an older one.
    pub async fn begin(
        database: &Database,
        timeout: Duration,
        (tables, others): (&[&UsageTable], &[UsageTable]),
        renames: &[(Id, Rename)],
        partner: &PartnerId,
    ) -> Result<Self> {
        let transaction = Transaction::connect(database, timeout).await?;
        let mut rewrite = Self { transaction, partner: partner.clone(), columns: Vec::new() };
        let log = renames::log(tables.first().and_then(|table| table.schema.clone()));
        let needed = Vec::from_iter(tables.iter().copied().chain((!renames.is_empty()).then_some(&log)));
        if !rewrite.missing(&needed, others).await?.is_empty()
            || !renames::pending(&rewrite.transaction, &log, renames).await?.is_empty()
        {
            rewrite.transaction.begin("hashtext('meterpost usage tables')").await?;
            let missing = rewrite.missing(&needed, others).await?;
            rewrite.transaction.run(&missing).await?;
            let is_ours = |table: &&UsageTable| table.key.iter().all(|key| rewrite.columns_of(table).contains(key));
            let ours = Vec::from_iter(tables.iter().copied().chain(others).filter(is_ours).map(UsageTable::full_name));
            for rename in renames::pending(&rewrite.transaction, &log, renames).await? {
                renames::apply(&rewrite.transaction, &log, &ours, rename).await?;
            }
            rewrite.transaction.run("COMMIT").await?;
        }
        let lock = crc32fast::hash(format!("meterpost usage {partner}").as_bytes());
        rewrite.transaction.begin(&lock.to_string()).await?;
        Ok(rewrite)
    }

    /// The statements that add what the database lacks of `tables`. A later release may have more columns.
    async fn missing(&mut self, tables: &[&UsageTable], others: &[UsageTable]) -> Result<String> {
        let names = Vec::from_iter(tables.iter().copied().chain(others).map(UsageTable::full_name));
        let found = self.transaction.query(COLUMNS, &[&names]).await?;
        self.columns = found.iter().map(|row| (row.get(0), row.get(1), row.get(2))).collect();
        let completion = |table: &&UsageTable| {
            table.completion(&self.columns_of(table)).ok_or_else(|| {
                UsageDatabaseError::Unusable(format!(
                    "the table {} is not Meterpost's, and is left alone; give the target a `schema` of its own",
                    table.full_name()
                ))
            })
        };
        tables.iter().map(completion).collect()
    }

    fn columns_of(&self, table: &UsageTable) -> Vec<&str> {
        let name = table.full_name();
        self.columns.iter().filter(|(of, ..)| *of == name).map(|(_, column, _)| column.as_str()).collect()
    }

    /// From the table `former_accounts`: each of these numbers that it has, its sender, and its latest number.
    pub async fn latest_numbers(&self, former: &UsageTable, (accounts, senders): &Numbers) -> Result<Vec<[String; 3]>> {
        let statement = format!("SELECT account, sender, latest_account FROM {} WHERE {CHOSEN}", former.full_name());
        let rows = self.transaction.query(&statement, &[accounts, senders, &self.partner.as_str()]).await?;
        Ok(rows
            .iter()
            .map(|row| [0, 1, 2].map(|at: usize| row.get::<_, Option<String>>(at).unwrap_or_default()))
            .collect())
    }

    /// Replaces the partner's rows under these numbers. `rows` is in COPY's text format. Columns that the user has added
    /// keep their values, for which `former_accounts` has to be replaced first.
    pub async fn replace(&self, table: &UsageTable, (accounts, senders): &Numbers, rows: Bytes) -> Result<()> {
        let (transaction, name, partner) = (&self.transaction, table.full_name(), self.partner.as_str());
        let chosen: [&(dyn ToSql + Sync); 3] = [accounts, senders, &partner];
        let is_added = |(of, column, is_settable): &&(String, String, bool)| {
            *of == name && *is_settable && table.columns.iter().all(|(own, _)| own != column)
        };
        let added = Vec::from_iter(self.columns.iter().filter(is_added).map(|(_, column, _)| column.clone()));
        let keeping = (!added.is_empty() && !table.identity.is_empty()).then(|| table.keeping(&added));
        if let Some([save, _]) = &keeping {
            transaction.query(save, &chosen).await?;
        }
        transaction.query(&format!("DELETE FROM {name} WHERE {CHOSEN}"), &chosen).await?;
        transaction.copy(&table.copy_in(), rows).await?;
        if let Some([_, restore]) = &keeping {
            // The planner knows nothing of the new rows. Any join but a hash join takes minutes for a year of intervals.
            transaction.run("SET LOCAL enable_nestloop = off; SET LOCAL enable_mergejoin = off").await?;
            transaction.query(restore, &chosen).await?;
            transaction.run("RESET enable_nestloop; RESET enable_mergejoin; DROP TABLE pg_temp.kept").await?;
        }
        Ok(())
    }

    pub async fn commit(self) -> Result<()> {
        self.transaction.commit().await
    }
}
