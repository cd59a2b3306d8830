//! One connection to the database. Every call has a deadline, blocks its thread, and says so to tokio.

use std::collections::HashMap;
use std::error::Error as _;
use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio::sync::mpsc;
use tokio::task::block_in_place;
use tokio::time::timeout;
use tokio_postgres::types::ToSql;
use tokio_postgres::{AsyncMessage, Client, Row, Statement};

use super::database::{ConnectError, Database, describe};
use crate::FORMAT;
use crate::error::{Error, Result};

/// Longer than `lock_timeout`, which is longer than a paused node keeps its locks.
pub const DEADLINE: Duration = Duration::from_secs(12);

const SESSION: &str = "SET idle_in_transaction_session_timeout = '8s'; SET lock_timeout = '10s'; \
    SET default_transaction_isolation = 'read committed'; SET client_min_messages = warning; \
    SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off; SET plan_cache_mode = force_generic_plan; \
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

pub type Parameters<'a> = &'a [&'a (dyn ToSql + Sync)];
type Answer<T> = Result<T, tokio_postgres::Error>;

impl From<tokio_postgres::Error> for Error {
    fn from(error: tokio_postgres::Error) -> Self {
        Self::Database(describe(&error))
    }
}

pub struct Connection {
    database: Arc<Database>,
    /// Runs only during a call, on the caller's thread. Absent only while it is dropped.
    runtime: Option<Runtime>,
    link: Link,
    /// The next call builds on nothing that came before it, so it can go to a new connection if this one is gone.
    is_replaceable: bool,
    /// The SQLSTATE of the last call, if the server refused it.
    last_code: Option<String>,
}

struct Link {
    client: Client,
    prepared: HashMap<&'static str, Statement>,
    notices: mpsc::UnboundedReceiver<String>,
    /// The server stopped waiting for its standby, and will report success all the same.
    unreplicated: Arc<AtomicBool>,
}

impl Link {
    async fn open(database: &Database) -> Result<Self, ConnectError> {
        let (client, mut driver) = database.connect_undriven().await?;
        let ((notify, notices), unreplicated) = (mpsc::unbounded_channel(), Arc::new(AtomicBool::new(false)));
        let flag = unreplicated.clone();
        tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|context| driver.poll_message(context)).await {
                match message {
                    AsyncMessage::Notification(notice) => drop(notify.send(notice.payload().to_owned())),
                    AsyncMessage::Notice(warning) if warning.routine() == Some("SyncRepWaitForLSN") => {
                        flag.store(true, Ordering::SeqCst);
                    }
                    _ => {}
                }
            }
        });
        let session = format!("SET meterpost.format = {FORMAT}; {SESSION}");
        match timeout(DEADLINE, client.batch_execute(&session)).await {
            Ok(Ok(())) => Ok(Self { client, prepared: HashMap::new(), notices, unreplicated }),
            Ok(Err(error)) => Err(ConnectError::passing(format!("at {}: {}", database.address(), describe(&error)))),
            Err(_) => Err(ConnectError::passing(format!("at {}: no answer", database.address()))),
        }
    }

    async fn query(&mut self, sql: &'static str, parameters: Parameters<'_>) -> Answer<Vec<Row>> {
        if !self.prepared.contains_key(sql) {
            self.prepared.insert(sql, self.client.prepare(sql).await?);
        }
        self.client.query(&self.prepared[sql], parameters).await
    }
}

impl Connection {
    pub fn open(database: &Arc<Database>) -> Result<Self, ConnectError> {
        block_in_place(|| {
            let runtime = Builder::new_current_thread().enable_all().build();
            let runtime = runtime.map_err(|error| ConnectError::passing(error.to_string()))?;
            match runtime.block_on(Link::open(database)) {
                Ok(link) => {
                    let (database, runtime) = (database.clone(), Some(runtime));
                    Ok(Self { database, runtime, link, is_replaceable: false, last_code: None })
                }
                Err(error) => {
                    runtime.shutdown_background();
                    Err(error)
                }
            }
        })
    }

    /// Says that the next call builds on nothing before it. If the connection turns out to be gone, that call is made
    /// again on a new one.
    pub fn start_afresh(&mut self) {
        self.is_replaceable = true;
    }

    pub fn is_closed(&self) -> bool {
        self.link.client.is_closed() || self.last_code.as_deref().is_some_and(ends_session)
    }

    /// Whether the server refused the last call with an SQLSTATE that starts so.
    pub fn was_refused_with(&self, code: &str) -> bool {
        self.last_code.as_ref().is_some_and(|last| last.starts_with(code))
    }

    pub fn run(&mut self, statements: &str) -> Result<()> {
        self.run_within(DEADLINE, statements)
    }

    pub fn run_within(&mut self, deadline: Duration, statements: &str) -> Result<()> {
        self.call(deadline, true, async |link| link.client.batch_execute(statements).await)
    }

    pub fn query(&mut self, sql: &'static str, parameters: Parameters) -> Result<Vec<Row>> {
        self.query_within(DEADLINE, sql, parameters)
    }

    pub fn query_within(&mut self, deadline: Duration, sql: &'static str, parameters: Parameters) -> Result<Vec<Row>> {
        self.call(deadline, true, async |link| link.query(sql, parameters).await)
    }

    /// A statement that is not canceled at its deadline. That would show its rows to everyone before the standby has them.
    pub fn commit(&mut self, deadline: Duration, sql: &'static str, parameters: Parameters) -> Result<()> {
        self.call(deadline, false, async |link| link.query(sql, parameters).await).map(drop)
    }

    /// One step of something that the other calls cannot do, such as a COPY.
    pub fn step<T>(&mut self, mut step: impl AsyncFnMut(&Client) -> Answer<T>) -> Result<T> {
        self.call(DEADLINE, true, async |link| step(&link.client).await)
    }

    /// The payload of the next NOTIFY, if one comes in time.
    pub fn notice(&mut self, time: Duration) -> Result<Option<String>> {
        let Some(runtime) = &self.runtime else { return Err(closed()) };
        let next = block_in_place(|| runtime.block_on(async { timeout(time, self.link.notices.recv()).await }));
        next.ok().map(|notice| notice.ok_or_else(closed)).transpose()
    }

    fn call<T>(
        &mut self,
        deadline: Duration,
        cancel: bool,
        mut call: impl AsyncFnMut(&mut Link) -> Answer<T>,
    ) -> Result<T> {
        let Self { database, runtime: Some(runtime), link, is_replaceable, last_code } = self else {
            return Err(closed());
        };
        let calling = async {
            let mut answer = timeout(deadline, call(link)).await;
            if std::mem::take(is_replaceable) && matches!(&answer, Ok(Err(error)) if is_gone(error)) {
                *link = Link::open(database).await?;
                answer = timeout(deadline, call(link)).await;
            }
            let Ok(answer) = answer else {
                if cancel {
                    // Or each try would leave a session waiting on the server, until it has none to spare.
                    let token = link.client.cancel_token();
                    timeout(Duration::from_secs(1), token.cancel_query(database.tls.clone())).await.ok();
                }
                let hint = "it may be overloaded, cut off, or waiting for a synchronous standby";
                return Err(Error::Database(format!("no answer in {} seconds; {hint}", deadline.as_secs())));
            };
            *last_code = answer.as_ref().err().and_then(|error| Some(error.code()?.code().to_owned()));
            if link.unreplicated.swap(false, Ordering::SeqCst) {
                return Err(Error::Database("a commit stopped waiting for the synchronous standby".into()));
            }
            Ok(answer?)
        };
        block_in_place(|| runtime.block_on(calling))
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.runtime.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

fn closed() -> Error {
    Error::Database("the connection is closed".into())
}

fn is_gone(error: &tokio_postgres::Error) -> bool {
    error.is_closed()
        || error.code().is_some_and(|code| ends_session(code.code()))
        || error.source().is_some_and(|cause| cause.is::<std::io::Error>())
}

fn ends_session(code: &str) -> bool {
    code.starts_with("08") || code.starts_with("57P")
}
