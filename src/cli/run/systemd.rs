//! Tells systemd how the daemon is doing. Without `NOTIFY_SOCKET` in the environment, none of this does anything.

use std::sync::Arc;

use sd_notify::NotifyState;

use crate::cli::print;
use crate::gateway::Gateway;

/// Also after a reload, whether or not that worked.
pub(super) fn ready(gateway: &Gateway) {
    let health = gateway.health.health().clone();
    let mut status = format!("Serving {}", print::count(gateway.site().partners.len(), "partner"));
    if health.failed_reload.is_some() {
        status += "; the last reload failed";
    } else if !health.awaiting_restart.is_empty() {
        status += &format!("; a restart is needed for {}", health.awaiting_restart.join(", "));
    }
    notify(&[NotifyState::Ready, NotifyState::Status(&status)]);
}

/// Keeps the start from timing out while the database is away.
pub(super) fn waiting(cause: &str) {
    notify(&[NotifyState::Status(&format!("Waiting for {cause}")), NotifyState::ExtendTimeoutUsec(90_000_000)]);
}

pub(super) fn reloading() {
    notify(&[NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now().ok()).collect::<Vec<_>>());
}

pub(super) fn stopping() {
    notify(&[NotifyState::Stopping]);
}

/// Each heartbeat proves that the runtime runs tasks, that a blocking thread can be had, and that a transaction gets its
/// turn in the store. A store that answers with an error is not hung, and a restart would not fix it.
pub(super) fn feed_watchdog(gateway: &Arc<Gateway>) {
    let Some(timeout) = sd_notify::watchdog_enabled() else { return };
    let gateway = gateway.clone();
    tokio::spawn(async move {
        loop {
            let gateway = gateway.clone();
            if tokio::task::spawn_blocking(move || gateway.store.sync()).await.is_ok() {
                notify(&[NotifyState::Watchdog]);
            }
            tokio::time::sleep(timeout / 4).await;
        }
    });
}

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!(%error, "cannot notify systemd");
    }
}
