//! The gateway's core, between the transports and the store.
//!
//! 1. `transport_api` accepts what a transport received.
//! 2. `inbound` processes each file into documents and a 997.
//! 3. `delivery` sends documents to their targets, and `accounts` combines them into an account's history.
//! 4. `outbound` envelopes our own sets, and sends them and the 997s to partners.
//!
//! `lists` takes a named list of accounts through steps 4 and 3, and `diagnostics` checks a file without keeping it.
//!
//! `nodes` shares the work with other nodes, `upkeep`, `retention` and `scrub` run on timers, `health` counts what this
//! process has done, `audit` notes who asked for it, and `reload` reads the config again.
//!
//! Calls into the store block until the disk has answered. From async code, wrap them in `blocking`.

mod accounts;
mod audit;
mod delivery;
mod diagnostics;
pub mod health;
mod inbound;
mod lists;
mod nodes;
mod outbound;
mod partners;
mod reload;
mod retention;
mod scrub;
mod transport_api;
mod upkeep;

use std::fmt::Display;
use std::sync::Arc;

use jiff::Timestamp;
use store::{PartnerId, Store};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::Site;
pub use tokio::task::block_in_place as blocking;

pub use self::accounts::export::{ExportReport, Incomplete};
pub use self::accounts::history::{AccountPlace, History, HistoryError, HistoryQuery};
pub use self::accounts::list::{AccountPage, AccountQuery, AccountRow, AccountSort, SortOrder};
pub use self::accounts::walk::{AccountSelection, without_separators};
pub use self::delivery::bulk::Rendered;
pub use self::delivery::{DeliveryFailure, FailureScope, Webhooks};
pub use self::diagnostics::{Diagnostic, EnvelopeCheck};
use self::health::Health;
use self::inbound::scheduler;
pub use self::lists::{Coverage, ListError, ListedAccount, ListedState, PortfolioPart, PortfolioShare, SummedLoad};
pub use self::nodes::{Work, host_name, node_name, node_with_target};
pub use self::outbound::cancel::CancelError;
pub use self::outbound::preview::{Preview, PreviewSet};
pub use self::outbound::send::{Input, Queued, SendError, SendTerms};
pub use self::outbound::transport::{OutboundTransport, OutboundTransports, Sent};
use self::outbound::{cancel, envelope, outbox};

pub struct Gateway {
    /// For the gateway, the admin API and the CLI. Transports use `transport_api` instead.
    pub store: Store,
    site: watch::Sender<Arc<Site>>,
    /// Canceled when the daemon begins to drain: take no new work, finish what is in progress.
    pub stopping: CancellationToken,
    /// Canceled when the daemon has to stop and start again, for work that nothing may run beside.
    pub restart: CancellationToken,
    /// The daemon waits for these before it closes the store.
    pub tasks: TaskTracker,
    pub health: Health,
    quotas: inbound::quota::Quotas,
    gathering: inbound::gather::Gathering,
    audit: audit::PendingAudit,
    account_list: accounts::list::AccountList,
    enveloping: envelope::PartnerLocks,
    sending: cancel::MessageLocks,
    fingerprints: delivery::fingerprint::Fingerprints,
}

impl Gateway {
    pub fn new(site: Site, store: Store) -> Arc<Self> {
        let health = Health::new(&site.settings);
        store.set_conventions(site.conventions());
        let site = watch::Sender::new(Arc::new(site));
        Arc::new(Self {
            store,
            site,
            health,
            quotas: inbound::quota::Quotas::default(),
            gathering: inbound::gather::Gathering::default(),
            stopping: CancellationToken::new(),
            restart: CancellationToken::new(),
            tasks: TaskTracker::new(),
            audit: audit::PendingAudit::default(),
            account_list: accounts::list::AccountList::default(),
            enveloping: envelope::PartnerLocks::default(),
            sending: cancel::MessageLocks::default(),
            fingerprints: Default::default(),
        })
    }

    /// Starts the workers, beginning with whatever the last run left undone.
    pub fn start(self: &Arc<Self>, transports: OutboundTransports) {
        self.join();
        self.tasks.spawn(scheduler::run(self.clone()));
        self.tasks.spawn(outbox::run(self.clone(), transports));
        self.tasks.spawn(envelope::run(self.clone()));
        self.tasks.spawn(audit::run(self.clone()));
        self.tasks.spawn(upkeep::run(self.clone()));
        self.tasks.spawn(retention::run(self.clone()));
        self.tasks.spawn(scrub::run(self.clone()));
    }

    /// The current settings and profiles. Ask again for each login, message or poll: a reload replaces them.
    pub fn site(&self) -> Arc<Site> {
        self.site.borrow().clone()
    }

    /// Changes on each reload.
    pub fn watch_site(&self) -> watch::Receiver<Arc<Site>> {
        self.site.subscribe()
    }

    pub fn reload(&self, site: Site) {
        self.store.set_conventions(site.conventions());
        self.site.send_replace(Arc::new(site));
        self.join();
    }

    /// Logs a problem and keeps it for `status` until `clear_problem`. `topic` is a few fixed words.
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
