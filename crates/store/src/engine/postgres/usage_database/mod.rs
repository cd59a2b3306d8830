//! The supplier's own PostgreSQL database, in which a delivery target replaces accounts' rows. It need not be the store's.
//!
//! Each transaction has a connection of its own, so none is ever stale or idle. Each step has a deadline.

use std::time::Duration;

use bytes::Bytes;
use futures_util::SinkExt;
use tokio_postgres::Client;

use super::database::describe;
use crate::{Database, PartnerId};

const COLUMNS: &str = "
    SELECT name, attname::text FROM unnest($1::text[]) name, pg_attribute
    WHERE attrelid = to_regclass(name) AND attnum > 0 AND NOT attisdropped";
const PIECE: usize = 1 << 20;

pub struct UsageTable {
    pub schema: Option<String>,
    pub name: String,
    /// Each with its type, in the order of the rows' cells.
    pub columns: Vec<(&'static str, &'static str)>,
    pub key: &'static [&'static str],
}

#[derive(Debug, thiserror::Error)]
pub enum UsageDatabaseError {
    /// The database works, and may take other rows.
    #[error("the database refused the account's rows: {0}")]
    Rows(String),
    #[error("{0}")]
    Unusable(String),
}

type Result<T> = std::result::Result<T, UsageDatabaseError>;

impl From<tokio_postgres::Error> for UsageDatabaseError {
    fn from(error: tokio_postgres::Error) -> Self {
        // Bad data, a constraint, a limit such as the size of a key, and an exception that a trigger raises.
        let is_about_rows = |code: &str| ["22", "23", "54", "P0"].iter().any(|class| code.starts_with(class));
        match error.code() {
            Some(code) if is_about_rows(code.code()) => Self::Rows(describe(&error)),
            _ => Self::Unusable(describe(&error)),
        }
    }
}

/// One transaction. Dropping it rolls it back.
pub struct Rewrite {
    client: Client,
    timeout: Duration,
    connection: Driver,
}

/// Closes the socket, even while the server does not answer.
struct Driver(Option<tokio::task::AbortHandle>);

impl Drop for Driver {
    fn drop(&mut self) {
        self.0.iter().for_each(tokio::task::AbortHandle::abort);
    }
}

impl Rewrite {
    /// Makes the tables that are missing. When this returns, no other worker or node rewrites this partner's rows. So
    /// whoever reads the store only now cannot replace a newer history with an older one.
    pub async fn begin(
        database: &Database,
        timeout: Duration,
        tables: &[UsageTable],
        partner: &PartnerId,
    ) -> Result<Self> {
        let connected = tokio::time::timeout(timeout, database.connect_undriven()).await.map_err(|_| late(timeout))?;
        let (client, connection) = connected.map_err(|error| UsageDatabaseError::Unusable(error.to_string()))?;
        let connection = tokio::spawn(connection).abort_handle();
        let rewrite = Self { client, timeout, connection: Driver(Some(connection)) };
        // The server keeps the deadlines too, so that a node that hangs does not keep its lock.
        let milliseconds = timeout.as_millis().clamp(1, i32::MAX as u128);
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = {milliseconds};
             SET LOCAL idle_in_transaction_session_timeout = {milliseconds}; SET LOCAL enable_seqscan = off; SET LOCAL jit = off;
             SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';"
        );
        if !rewrite.missing(tables).await?.is_empty() {
            rewrite.run(&format!("{begin} SELECT pg_advisory_xact_lock(hashtext('meterpost usage tables'))")).await?;
            rewrite.run(&format!("{} COMMIT", rewrite.missing(tables).await?)).await?;
        }
        let lock = i64::from(crc32fast::hash(format!("meterpost usage {partner}").as_bytes()));
        rewrite.run(&format!("{begin} SELECT pg_advisory_xact_lock({lock})")).await?;
        Ok(rewrite)
    }

    /// The statements that add what the database lacks. A later release may have more columns.
    async fn missing(&self, tables: &[UsageTable]) -> Result<String> {
        let names = Vec::from_iter(tables.iter().map(UsageTable::full_name));
        let found = within(self.timeout, self.client.query(COLUMNS, &[&names])).await?;
        let mut statements = String::new();
        for (table, name) in tables.iter().zip(&names) {
            let own = found.iter().filter(|row| row.get::<_, &str>(0) == name);
            let has: Vec<&str> = own.map(|row| row.get(1)).collect();
            let lacking = table.columns.iter().filter(|(column, _)| !has.contains(column));
            let lacking = Vec::from_iter(lacking.map(|(column, kind)| format!("{} {kind}", quoted(column))));
            if has.is_empty() {
                let (columns, key) = (lacking.join(", "), list(table.key.iter().copied()));
                statements += &format!("CREATE TABLE {name} ({columns}, PRIMARY KEY ({key}));");
            } else if !table.key.iter().all(|column| has.contains(column)) {
                return Err(UsageDatabaseError::Unusable(format!(
                    "the table {name} is not Meterpost's, and is left alone; give the target a `schema` of its own"
                )));
            } else if !lacking.is_empty() {
                statements += &format!("ALTER TABLE {name} ADD {};", lacking.join(", ADD "));
            }
        }
        Ok(statements)
    }

    /// Replaces the partner's rows under these numbers, each of the sender beside it. `rows` is in COPY's text format.
    pub async fn replace(
        &self,
        table: &UsageTable,
        partner: &PartnerId,
        (accounts, senders): &(Vec<String>, Vec<String>),
        mut rows: Bytes,
    ) -> Result<()> {
        let (name, columns) = (table.full_name(), list(table.columns.iter().map(|(column, _)| *column)));
        let delete = format!(
            "DELETE FROM {name} WHERE account = ANY($1) AND partner = $3
             AND (account, sender) IN (SELECT * FROM unnest($1::text[], $2::text[]))"
        );
        within(self.timeout, self.client.execute(&delete, &[accounts, senders, &partner.as_str()])).await?;
        let copy = async {
            let mut sink = std::pin::pin!(self.client.copy_in(&format!("COPY {name} ({columns}) FROM STDIN")).await?);
            while !rows.is_empty() {
                sink.send(rows.split_to(rows.len().min(PIECE))).await?;
            }
            sink.finish().await
        };
        within(self.timeout, copy).await.map(drop)
    }

    pub async fn commit(mut self) -> Result<()> {
        self.run("COMMIT").await?;
        // The connection says goodbye by itself, which keeps a complaint out of the server's log.
        self.connection.0 = None;
        Ok(())
    }

    async fn run(&self, statements: &str) -> Result<()> {
        within(self.timeout, self.client.batch_execute(statements)).await
    }
}

impl UsageTable {
    fn full_name(&self) -> String {
        Vec::from_iter(self.schema.iter().chain([&self.name]).map(|part| quoted(part))).join(".")
    }
}

fn quoted(name: &str) -> String {
    format!("\"{}\"", name.replace('"', "\"\""))
}

fn list<'a>(names: impl Iterator<Item = &'a str>) -> String {
    Vec::from_iter(names.map(quoted)).join(", ")
}

async fn within<T>(
    timeout: Duration,
    step: impl Future<Output = std::result::Result<T, tokio_postgres::Error>>,
) -> Result<T> {
    Ok(tokio::time::timeout(timeout, step).await.map_err(|_| late(timeout))??)
}

fn late(timeout: Duration) -> UsageDatabaseError {
    UsageDatabaseError::Unusable(format!("no answer within {timeout:?}"))
}
