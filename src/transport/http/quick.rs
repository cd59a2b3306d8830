//! The quick way for an ordinary small request. It is opened in memory on one of the `cores`, and stored together with
//! its neighbors. Meanwhile it holds no thread, since waking threads would cost more than reading its X12.
//!
//! Any other request is opened again in the general way, which may wait, use the disk, and explain a failure.

use std::sync::Arc;

use store::{Accepted, Arrival, Spool};
use tokio::sync::oneshot;

use super::budget::LARGE;
use super::cores;
use crate::gateway::Gateway;

/// The most that a layer may hold on the quick way. A spool keeps so much in memory.
pub const QUICK_LIMIT: u64 = store::SMALL as u64;

/// `open` changes nothing unless it returns an arrival, with what its answer needs. Otherwise the body comes back.
pub async fn accept_quickly<T: Send + 'static>(
    gateway: &Gateway,
    is_proven: bool,
    mut body: Spool,
    open: impl FnOnce(&mut Spool) -> Option<(Arrival, T)> + Send + 'static,
) -> Result<(Result<Accepted, Arc<store::Error>>, T), Spool> {
    if body.size() > LARGE || !body.is_in_memory() {
        return Err(body);
    }
    let ((place, waiter), (reply, opened)) = (gateway.expect_arrival(), oneshot::channel());
    cores::spawn(is_proven, move || match open(&mut body) {
        Some((arrival, rest)) => {
            reply.send(Ok(rest)).ok();
            place.fill(arrival);
        }
        None => drop(reply.send(Err(body))),
    });
    let accepted = waiter.accepted(gateway).await;
    opened.await.expect("opening a request panicked").map(|rest| (accepted, rest))
}
