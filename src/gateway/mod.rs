//! The gateway proper: one intake for every transport, the processing of what came, and the outbox.
//!
//! Calls into the store block until the disk has answered. From async code, wrap them in `blocking`.

mod accounts;
mod delivery;
pub mod health;
mod inbound;
mod outbound;
mod retention;
mod upkeep;

use std::fmt::Display;
use std::sync::Arc;

use jiff::Timestamp;
use store::{Accepted, Arrival, PartnerId, Spool, Store};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::Site;
pub use tokio::task::block_in_place as blocking;

pub use self::accounts::history::{AccountPlace, History, HistoryError, HistoryQuery};
pub use self::delivery::{DeliveryFailure, FailureScope, Webhooks};
use self::health::Health;
use self::inbound::scheduler;
pub use self::outbound::send::{Input, Queued, SendError};
pub use self::outbound::transport::{OutboundTransport, OutboundTransports, Sent};
use self::outbound::{envelope, outbox};

pub struct Gateway {
    pub store: Store,
    site: watch::Sender<Arc<Site>>,
    /// Cancelled when the daemon begins to drain: take no new work, finish what is in hand.
    pub stopping: CancellationToken,
    /// The daemon waits for these before it closes the store.
    pub tasks: TaskTracker,
    pub health: Health,
    enveloping: envelope::Turns,
}

impl Gateway {
    pub fn new(site: Site, store: Store) -> Arc<Self> {
        let health = Health::new(&site.settings);
        let site = watch::Sender::new(Arc::new(site));
        Arc::new(Self {
            store,
            site,
            health,
            stopping: CancellationToken::new(),
            tasks: TaskTracker::new(),
            enveloping: envelope::Turns::default(),
        })
    }

    /// Starts the workers, beginning with whatever the last run left undone.
    pub fn start(self: &Arc<Self>, transports: OutboundTransports) {
        self.tasks.spawn(scheduler::run(self.clone()));
        self.tasks.spawn(outbox::run(self.clone(), transports));
        self.tasks.spawn(envelope::run(self.clone()));
        self.tasks.spawn(upkeep::run(self.clone()));
        self.tasks.spawn(retention::run(self.clone()));
    }

    /// Today's settings and profiles. Ask again for each login, message or poll: a reload replaces them.
    pub fn site(&self) -> Arc<Site> {
        self.site.borrow().clone()
    }

    /// Changes on each reload.
    pub fn watch_site(&self) -> watch::Receiver<Arc<Site>> {
        self.site.subscribe()
    }

    pub fn reload(&self, site: Site) {
        self.site.send_replace(Arc::new(site));
    }

    /// An empty spool under the limit `file_size`.
    pub fn spool(&self) -> Spool {
        self.store.spool(self.site.borrow().settings.limits.file_size)
    }

    /// The one way in. When this returns `Ok` the arrival is on disk, and only then may the transport confirm it.
    pub fn accept(&self, arrival: Arrival) -> store::Result<Accepted> {
        self.accept_all(vec![arrival]).map(|mut accepted| accepted.remove(0))
    }

    /// The same for several, in their order and with one sync.
    pub fn accept_all(&self, arrivals: Vec<Arrival>) -> store::Result<Vec<Accepted>> {
        let sizes = |arrival: &Arrival| Vec::from_iter(arrival.payloads.iter().map(|payload| payload.content.size()));
        let origins = Vec::from_iter(arrivals.iter().map(|it| (it.partner.clone(), it.via, sizes(it))));
        let accepted = self.store.accept(arrivals, Timestamp::now());
        for (place, (partner, via, sizes)) in origins.into_iter().enumerate() {
            match accepted.as_ref().map(|accepted| &accepted[place]) {
                Ok(Accepted::New(files)) => {
                    for (file, bytes) in files.iter().zip(sizes) {
                        tracing::info!(%partner, %file, %via, bytes, "received");
                        self.health.received(&partner, via, bytes);
                    }
                }
                Ok(Accepted::Repeat { .. }) => tracing::info!(%partner, %via, "received a repeat, and stored nothing"),
                Err(error) => {
                    tracing::error!(%partner, %via, %error, "could not store what arrived, so it is not confirmed")
                }
            }
        }
        accepted
    }

    /// Logs a trouble and keeps it for `status` until `clear_problem`. `topic` is a few fixed words.
    pub fn note_problem(&self, partner: &PartnerId, topic: &str, problem: impl Display) {
        let problem = format!("{problem:#}");
        tracing::warn!(%partner, topic, problem, "trouble");
        // If the store cannot write, `/readyz` says so already.
        self.store.note_problem(partner, topic, problem, Timestamp::now()).ok();
    }

    pub fn clear_problem(&self, partner: &PartnerId, topic: &str) {
        self.store.clear_problem(partner, topic).ok();
    }
}
