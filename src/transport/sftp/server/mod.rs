//! The SFTP server. A partner sees `/inbox` and `/outbox`, and neither is a folder of this machine.
//!
//! Host keys and limits are read for each connection, so they follow a reload; the address does not. A connection's
//! failure is logged and ends only it.
//!
//! 1. `connection` checks the `attempts` at a `login`, and `channel` runs a `session` for the partner's `account`.
//! 2. `inbox` keeps uploads as `parts` until `intake` gives them to the gateway.

mod account;
mod attempts;
mod channel;
mod connection;
mod extents;
mod inbox;
mod intake;
mod listing;
mod login;
mod parts;
mod path;
mod refusal;
mod session;
mod tenant;

use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::sleep;

use crate::config::sftp::Server as Settings;
use crate::gateway::{Gateway, blocking};
use crate::transport::arrival::Arrival;
use crate::transport::slots::Slots;

use self::intake::Intake;
use self::login::Passwords;
use self::tenant::Tenants;

/// How long to wait after `accept` fails, which it does when file descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(250);

pub struct Server {
    socket: TcpListener,
    settings: Arc<Settings>,
    shared: Arc<Shared>,
}

struct Shared {
    gateway: Arc<Gateway>,
    tenants: Tenants,
    passwords: Passwords,
}

impl Server {
    pub async fn bind(gateway: &Arc<Gateway>, settings: &Arc<Settings>) -> anyhow::Result<Self> {
        let folder = gateway.site().settings.uploads_dir();
        let tenants = Tenants::load(folder.clone()).with_context(|| format!("cannot use {}", folder.display()))?;
        let socket = TcpListener::bind(settings.listen)
            .await
            .with_context(|| format!("cannot listen on {} (`listen` in [sftp])", settings.listen))?;
        tracing::info!(listener = "sftp", address = %socket.local_addr()?, "listening");
        let shared = Arc::new(Shared { gateway: gateway.clone(), tenants, passwords: Passwords::new() });
        Ok(Self { socket, settings: settings.clone(), shared })
    }

    /// Serves until the gateway stops.
    pub async fn serve(mut self) {
        let (gateway, slots) = (self.shared.gateway.clone(), Slots::default());
        gateway.tasks.spawn(self.shared.clone().expire_uploads());
        while let Some(accepted) = gateway.stopping.run_until_cancelled(self.socket.accept()).await {
            match accepted {
                Ok((stream, peer)) => self.admit(stream, peer, &slots),
                Err(error) => {
                    tracing::warn!(listener = "sftp", %error, "cannot accept a connection");
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    fn admit(&mut self, mut stream: TcpStream, peer: SocketAddr, slots: &Slots) {
        let gateway = &self.shared.gateway;
        if let Some(current) = &gateway.site().settings.sftp {
            self.settings = current.clone();
        }
        let (shared, settings) = (self.shared.clone(), self.settings.clone());
        let arrival =
            Arrival::new(peer, &settings.access, slots, settings.max_connections, settings.max_connections_per_address);
        let slot = arrival.take_slot();
        gateway.tasks.spawn(async move {
            let identify = arrival.identify(slot, &mut stream, settings.login_timeout);
            let identified = shared.gateway.stopping.run_until_cancelled(identify).await;
            match identified {
                Some(Ok((client, _slot))) => connection::serve(shared, settings, stream, client).await,
                Some(Err(refused)) => {
                    refused.log("sftp", peer);
                    // SSH allows lines before the version. The connection closes whether or not this one fits.
                    let _ =
                        stream.into_std().and_then(|mut stream| stream.write_all(format!("{refused}\r\n").as_bytes()));
                }
                None => {}
            }
        });
    }
}

impl Shared {
    async fn expire_uploads(self: Arc<Self>) {
        loop {
            let site = self.gateway.site();
            let after = site.settings.incomplete_after;
            for (id, tenant) in self.tenants.all() {
                // The uploads of a partner without a profile wait for it to come back.
                if let Some(partner) = site.partner(id.as_str())
                    && tenant.inbox.has_expired(after)
                    && let Err(error) =
                        blocking(|| tenant.inbox.expire(after, &Intake { gateway: &self.gateway, partner }))
                {
                    tracing::error!(partner = %id, "cannot move an unfinished upload to `rejected`: {error:#}");
                }
            }
            let pause = (after / 4).min(Duration::from_secs(5));
            if self.gateway.stopping.run_until_cancelled(sleep(pause)).await.is_none() {
                return;
            }
        }
    }
}
