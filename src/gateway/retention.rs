//! Starts a pass of retention at each start and reload, and then once a day. With several nodes, the longest
//! retention of any applies.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use store::Topic;
use tokio::time::{Instant, sleep_until};

use super::{Gateway, Work, blocking};

const DAY: Duration = Duration::from_secs(86_400);

pub(super) async fn run(gateway: Arc<Gateway>) {
    let (mut site, mut claims) = (gateway.watch_site(), gateway.store.watch(Topic::Claims));
    // The retention that the last pass applied, and when the next is due.
    let mut last: Option<(Duration, Instant)> = None;
    loop {
        match gateway.claim(Work::Retention).and_then(|claim| Some((claim, gateway.longest_retention()?))) {
            Some((_claim, keep)) if last.is_none_or(|(kept, due)| kept != keep || due <= Instant::now()) => {
                if let Ok(before) = Timestamp::now().checked_sub(keep) {
                    blocking(|| pass(&gateway, before));
                }
                last = Some((keep, Instant::now() + keep.clamp(Duration::from_secs(1), DAY)));
            }
            Some(_) => {}
            None => last = None,
        }
        tokio::select! {
            _ = site.changed() => last = None,
            _ = claims.changed() => {}
            () = sleep_until(last.map_or_else(|| Instant::now() + DAY, |(_, due)| due)) => {}
            () = gateway.stopping.cancelled() => return,
        }
    }
}

fn pass(gateway: &Gateway, before: Timestamp) {
    match gateway.store.remove_finished(before, || gateway.stopping.is_cancelled()) {
        Ok(it) => {
            tracing::info!(files = it.files, messages = it.messages, requests = it.requests, %before, "removed what was old and finished")
        }
        Err(error) => tracing::error!(%error, "retention stopped; the next pass will continue"),
    }
}
