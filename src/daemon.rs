//! Wires the store, the gateway, the transports and the admin listener together, and takes them down again.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use store::{Database, Store, Via};

use crate::admin;
use crate::admin::control::{self, SocketPath};
use crate::config::Site;
use crate::gateway::{Gateway, OutboundTransports, blocking};
use crate::transport::webhook::WebhookCaller;
use crate::transport::{as2, folder, http, naesb, sftp};

/// How long transfers in progress get to finish. What is cut off was not confirmed, so its sender repeats it.
const DRAIN: Duration = Duration::from_secs(10);

pub struct Daemon {
    pub gateway: Arc<Gateway>,
}

impl Daemon {
    /// Every listener is open when this returns. The admin listener opens last, so `/readyz` covers them all.
    pub async fn start(site: Site) -> anyhow::Result<Self> {
        let store = blocking(|| open_store(&site.settings.data_dir, site.settings.database.as_ref()))?;
        Self::start_on(site, store).await
    }

    /// The same with a store that is open.
    pub async fn start_on(site: Site, store: Store) -> anyhow::Result<Self> {
        let data_dir = site.settings.data_dir.clone();
        site.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let gateway = Gateway::new(site, store);
        let site = gateway.site();
        blocking(|| gateway.finish_rename().and_then(|()| gateway.check_profiles(&site)))?;

        let mut transports = OutboundTransports::new();
        transports.insert(Via::Folder, Arc::new(folder::FolderSender));
        transports.insert(Via::As2, as2::start(&gateway).await?);
        let sftp_turns = sftp::Turns::default();
        transports.insert(Via::Sftp, Arc::new(sftp::SftpSender::new(sftp_turns.clone())));
        if let Some(settings) = &site.settings.sftp {
            gateway.tasks.spawn(sftp::Server::bind(&gateway, settings).await?.serve());
        }
        transports.insert(Via::Naesb, Arc::new(naesb::NaesbSender::default()));
        naesb::start(&gateway).await?;

        folder::start(&gateway);

        let socket = SocketPath::in_folder(&data_dir).and_then(|socket| control::start(&gateway, socket));
        socket.with_context(|| format!("cannot open the control socket in {}", data_dir.display()))?;
        let admin_listener = match &site.settings.admin {
            Some(settings) => Some(http::Listener::bind("admin", &settings.listener).await?),
            None => None,
        };
        // Only now, so that a node that cannot start takes no work from the others.
        gateway.start(transports);
        if let Some(listener) = admin_listener {
            let current = gateway.clone();
            let current = move || Some(current.site().settings.admin.as_ref()?.listener.clone());
            gateway.tasks.spawn(listener.serve(admin::router(&gateway), current, gateway.stopping.clone()));
        }
        sftp::start_fetching(&gateway, sftp_turns);
        gateway.start_delivery(Arc::new(WebhookCaller::default()));
        admin::alerts::start(&gateway);
        tracing::info!(version = env!("CARGO_PKG_VERSION"), partners = site.partners.len(), "ready");
        Ok(Self { gateway })
    }

    pub async fn stop(self) -> anyhow::Result<()> {
        let gateway = self.gateway;
        gateway.stopping.cancel();
        gateway.tasks.close();
        if tokio::time::timeout(DRAIN, gateway.tasks.wait()).await.is_err() {
            tracing::warn!("cut off the transfers that did not finish in {DRAIN:?}");
        }
        blocking(|| gateway.close_audit());
        blocking(|| gateway.store.close()).context("cannot close the store")
    }
}

/// A command holds the store for a moment when no daemon runs, so the lock is worth a short wait.
pub fn open_store(data_dir: &Path, database: Option<&Database>) -> store::Result<Store> {
    let began = Instant::now();
    loop {
        match Store::open(data_dir, database) {
            Err(store::Error::Locked(_)) if began.elapsed() < Duration::from_secs(2) => {
                std::thread::sleep(Duration::from_millis(20));
            }
            opened => return opened,
        }
    }
}
