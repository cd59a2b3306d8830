//! Periodic work: deadlines, and trying the disk again after a failure.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use super::{Gateway, blocking};

pub(super) async fn run(gateway: Arc<Gateway>) {
    while gateway.stopping.run_until_cancelled(tokio::time::sleep(Duration::from_secs(1))).await.is_some() {
        if let Err(error) = blocking(|| tick(&gateway, Timestamp::now())) {
            tracing::debug!(%error, "the store still cannot write");
        }
    }
}

fn tick(gateway: &Gateway, now: Timestamp) -> store::Result<()> {
    let failed = gateway.store.failure().is_some();
    gateway.store.recover()?;
    if failed {
        tracing::info!("the store can write again");
    }
    gateway.mark_overdue(now)?;
    Ok(())
}
