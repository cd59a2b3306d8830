//! Delivery: one worker for each target of each queue, so that a target that is down holds up no other.
//!
//! A document is delivered at least once, always under the same id, and is settled only after it has arrived.
//!
//! 1. `targets` tells the store who is owed each queue's documents.
//! 2. `worker` picks the next documents, and records each result.
//! 3. `attempt` sends one to its target, in the format that `render` produces. `database` takes many at once.
//!
//! Those who pull get many at once from `bulk`. Either way each has a `fingerprint`.

mod attempt;
pub(super) mod bulk;
mod database;
pub(super) mod fingerprint;
pub(super) mod render;
mod targets;
mod worker;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::BoxFuture;
use jiff::Timestamp;
use store::{Content, Document, QueueId};
use tokio::sync::{Mutex, Semaphore};
use tokio_util::sync::CancellationToken;

use super::{Gateway, blocking};
use crate::config::deliver::{Destination, Webhook};

use self::attempt::Deliverer;

/// How often a node compares the queues' targets with those that the live nodes have.
const REVIEW_EVERY: Duration = Duration::from_secs(2);

/// The most connections that a node's targets have to one database server.
const DATABASE_CONNECTIONS: usize = 4;

/// What the gateway asks of the transport that calls webhooks.
pub trait Webhooks: Send + Sync {
    fn post<'a>(
        &'a self,
        webhook: &'a Webhook,
        document: &'a Document,
        fingerprint: Option<String>,
        media_type: &'static str,
        content: Content,
    ) -> BoxFuture<'a, Result<(), DeliveryFailure>>;
}

/// Why a try failed.
#[derive(Clone, Debug)]
pub struct DeliveryFailure {
    /// The cause and the fix, for the operator.
    pub problem: String,
    pub scope: FailureScope,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FailureScope {
    /// The next document may fail too.
    Target,
    /// The target asks to be left alone for so long.
    Busy(Duration),
    /// The target cannot take anything now. Its documents wait for as long as that lasts, and are never parked.
    Down,
    /// The target is gone for good, and gets nothing more until an operator steps in.
    Gone,
    /// The target works, and refuses this document for at least so long.
    Refused(Duration),
    /// The document is damaged, or cannot go there in that form, so trying again is pointless.
    Unfit,
}

impl Gateway {
    pub fn start_delivery(self: &Arc<Self>, webhooks: Arc<dyn Webhooks>) {
        let supervisor = Supervisor {
            gateway: self.clone(),
            webhooks,
            large: Arc::default(),
            worker_locks: HashMap::new(),
            connections: HashMap::new(),
        };
        self.tasks.spawn(supervisor.run());
    }
}

struct Supervisor {
    gateway: Arc<Gateway>,
    webhooks: Arc<dyn Webhooks>,
    large: Arc<Mutex<()>>,
    /// By queue and target. After a reload a worker waits here for the one before it to finish its current batch.
    worker_locks: HashMap<(QueueId, String), Arc<Mutex<()>>>,
    /// By the address of a database server that targets write to.
    connections: HashMap<String, Arc<Semaphore>>,
}

impl Supervisor {
    async fn run(mut self) {
        let gateway = self.gateway.clone();
        let (store, mut site) = (&gateway.store, gateway.watch_site());
        let mut until_reload: Option<CancellationToken> = None;
        let mut reviewed = Instant::now();
        loop {
            let more = blocking(|| {
                if until_reload.is_none() {
                    until_reload = Some(self.start_workers()?);
                }
                if store.is_shared() && reviewed.elapsed() >= REVIEW_EVERY {
                    reviewed = Instant::now();
                    gateway.review_targets(Timestamp::now())?;
                }
                store.expire_leases(Timestamp::now())?;
                store.sweep_targets()
            });
            let more = more.inspect_err(|error| tracing::debug!(%error, "cannot maintain the queues")).unwrap_or(false);
            tokio::select! {
                biased;
                () = gateway.stopping.cancelled() => return,
                _ = site.changed() => until_reload.take().iter().for_each(CancellationToken::cancel),
                () = tokio::time::sleep(Duration::from_millis(if more { 1 } else { 500 })) => {}
            }
        }
    }

    /// Registers the current targets with the store, and starts their workers. They end when the token is cancelled.
    fn start_workers(&mut self) -> store::Result<CancellationToken> {
        let (gateway, site) = (&self.gateway, self.gateway.site());
        let mut deliverers = Vec::new();
        for partner in site.partners.values() {
            for (index, target) in partner.deliver.iter().enumerate() {
                let connections = match &target.destination {
                    Destination::Database(it) => {
                        let new = || Arc::new(Semaphore::new(DATABASE_CONNECTIONS));
                        Some(self.connections.entry(it.database.address()).or_insert_with(new).clone())
                    }
                    _ => None,
                };
                for queue_id in target.queues.iter().map(|queue| QueueId::new(partner.id.clone(), *queue)) {
                    let (gateway, webhooks, large) = (gateway.clone(), self.webhooks.clone(), self.large.clone());
                    if !matches!(target.destination, Destination::Pull) {
                        deliverers.push(Deliverer {
                            gateway,
                            webhooks,
                            large,
                            connections: connections.clone(),
                            queue_id,
                            partner: partner.clone(),
                            index,
                        });
                    }
                }
            }
        }
        gateway.register_targets(&site)?;

        let until_reload = gateway.stopping.child_token();
        for deliverer in deliverers {
            let worker_lock = self
                .worker_locks
                .entry((deliverer.queue_id.clone(), deliverer.target().name.clone()))
                .or_default()
                .clone();
            let until_reload = until_reload.clone();
            gateway.tasks.spawn(async move {
                let _running = worker_lock.lock().await;
                worker::run(Arc::new(deliverer), until_reload).await;
            });
        }
        Ok(until_reload)
    }
}
