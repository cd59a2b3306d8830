//! A connection for one transaction, so that none is ever stale or idle. Each step has a deadline.

use std::time::Duration;

use bytes::Bytes;
use futures_util::SinkExt;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Client, Row};

use crate::Database;
use crate::engine::postgres::database::describe;

const PIECE: usize = 1 << 20;

#[derive(Debug, thiserror::Error)]
pub enum UsageDatabaseError {
    /// The database works, and may take other rows.
    #[error("the database refused the account's rows: {0}")]
    Rows(String),
    #[error("{0}")]
    Unusable(String),
}

pub(super) type Result<T> = std::result::Result<T, UsageDatabaseError>;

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

/// Dropping it rolls it back.
pub(super) struct Transaction {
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

impl Transaction {
    pub async fn connect(database: &Database, timeout: Duration) -> Result<Self> {
        let connected = tokio::time::timeout(timeout, database.connect_undriven()).await.map_err(|_| late(timeout))?;
        let (client, connection) = connected.map_err(|error| UsageDatabaseError::Unusable(error.to_string()))?;
        Ok(Self { client, timeout, connection: Driver(Some(tokio::spawn(connection).abort_handle())) })
    }

    /// `lock` is an expression for the advisory lock that it holds until it ends.
    pub async fn begin(&self, lock: &str) -> Result<()> {
        // The server keeps the deadlines too, so that a node that hangs does not keep its lock.
        let milliseconds = self.timeout.as_millis().clamp(1, i32::MAX as u128);
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL statement_timeout = {milliseconds};
             SET LOCAL idle_in_transaction_session_timeout = {milliseconds}; SET LOCAL enable_seqscan = off; SET LOCAL jit = off;
             SELECT set_config('synchronous_commit', 'on', true) WHERE current_setting('synchronous_commit') = 'off';
             SELECT pg_advisory_xact_lock({lock})"
        );
        self.run(&begin).await
    }

    pub async fn run(&self, statements: &str) -> Result<()> {
        within(self.timeout, self.client.batch_execute(statements)).await
    }

    pub async fn query(&self, statement: &str, parameters: &[&(dyn ToSql + Sync)]) -> Result<Vec<Row>> {
        self.query_within(self.timeout, statement, parameters).await
    }

    pub async fn query_within(
        &self,
        timeout: Duration,
        statement: &str,
        parameters: &[&(dyn ToSql + Sync)],
    ) -> Result<Vec<Row>> {
        within(timeout, self.client.query(statement, parameters)).await
    }

    pub async fn copy(&self, statement: &str, mut rows: Bytes) -> Result<()> {
        let copy = async {
            let mut sink = std::pin::pin!(self.client.copy_in(statement).await?);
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
