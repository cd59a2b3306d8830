//! Starts a pass of retention at each start and reload, and then once a day.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::{Gateway, blocking};

const DAY: Duration = Duration::from_secs(86_400);

pub(super) async fn run(gateway: Arc<Gateway>) {
    let mut site = gateway.watch_site();
    loop {
        let keep = site.borrow_and_update().settings.keep;
        if let Some(before) = keep.and_then(|keep| Timestamp::now().checked_sub(keep).ok()) {
            blocking(|| pass(&gateway, before));
        }
        tokio::select! {
            _ = site.changed() => {}
            () = tokio::time::sleep(keep.map_or(DAY, |keep| keep.clamp(Duration::from_secs(1), DAY))) => {}
            () = gateway.stopping.cancelled() => return,
        }
    }
}

fn pass(gateway: &Gateway, before: Timestamp) {
    if gateway.store.claim("retention") {
        match gateway.store.remove_finished(before, || gateway.stopping.is_cancelled()) {
            Ok(it) => {
                tracing::info!(files = it.files, messages = it.messages, requests = it.requests, %before, "removed what was old and finished")
            }
            Err(error) => tracing::error!(%error, "retention stopped; the next pass will continue"),
        }
    }
}
