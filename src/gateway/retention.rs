//! Starts a pass of retention at each start and reload, and then once a day; sooner if a pass has failed, or the
//! store cannot write. With several nodes, the longest retention of any applies.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use store::Topic;
use tokio::time::{Instant, sleep, sleep_until};

use super::{Gateway, Work, blocking};

const DAY: Duration = Duration::from_secs(86_400);
/// The wait before a pass that is needed sooner. It doubles while that lasts.
const FIRST_RETRY: Duration = Duration::from_secs(5);
const LONGEST_RETRY: Duration = Duration::from_secs(3600);

pub(super) async fn run(gateway: Arc<Gateway>) {
    let (mut site, mut claims) = (gateway.watch_site(), gateway.store.watch(Topic::Claims));
    // The retention that the last pass applied, and when the next is due.
    let mut last: Option<(Duration, Instant)> = None;
    let mut retry = FIRST_RETRY;
    loop {
        if let Err(error) = blocking(|| gateway.store.sweep()) {
            tracing::warn!(%error, "cannot look for archived files that were never confirmed");
        }
        match gateway.claim(Work::Retention).and_then(|claim| Some((claim, gateway.longest_retention()?))) {
            Some((_claim, keep)) if last.is_none_or(|(kept, due)| kept != keep || due <= Instant::now()) => {
                if let Ok(before) = Timestamp::now().checked_sub(keep) {
                    blocking(|| pass(&gateway, before));
                }
                last = Some((keep, Instant::now() + keep.clamp(Duration::from_secs(1), DAY)));
            }
            Some(_) => {}
            None => (last, gateway.health.health().failed_retention) = (None, None),
        }
        tokio::select! {
            _ = site.changed() => last = None,
            _ = claims.changed() => {}
            () = is_needed_sooner(&gateway, &mut retry), if last.is_some() => last = None,
            () = sleep_until(last.map_or_else(|| Instant::now() + DAY, |(_, due)| due)) => {}
            () = gateway.stopping.cancelled() => return,
        }
    }
}

async fn is_needed_sooner(gateway: &Gateway, retry: &mut Duration) {
    let is_needed = || gateway.health.health().failed_retention.is_some() || gateway.store.failure().is_some();
    while !blocking(is_needed) {
        *retry = FIRST_RETRY;
        sleep(Duration::from_secs(1)).await;
    }
    sleep(*retry).await;
    *retry = LONGEST_RETRY.min(2 * *retry);
}

fn pass(gateway: &Gateway, before: Timestamp) {
    let removed = gateway.store.remove_finished(before, || gateway.stopping.is_cancelled());
    let failed = &mut gateway.health.health().failed_retention;
    match removed {
        Ok(it) => {
            tracing::info!(files = it.files, messages = it.messages, requests = it.requests, %before, "removed what was old and finished");
            *failed = None;
        }
        Err(error) => {
            tracing::error!(%error, "retention stopped; the next pass will continue");
            *failed = Some((failed.as_ref().map_or_else(Timestamp::now, |(since, _)| *since), error.to_string()));
        }
    }
}
