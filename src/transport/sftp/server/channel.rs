//! Runs a session over one channel.
//!
//! All the packets that have arrived are answered in one blocking step, while russh decrypts the next ones on another
//! thread. So the disk never holds up the async threads, and the busier the machine, the larger the batch.

use russh::server::Msg;
use russh::{Channel, ChannelMsg};
use tokio::sync::watch;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::account::Account;
use super::session::Session;
use crate::gateway::blocking;
use crate::transport::sftp::wire::{Wire, WireError};

pub(super) const SUBSYSTEM: &str = "sftp";

/// When the connection last did something, or `None` before its login.
pub(super) type Activity = watch::Sender<Option<Instant>>;

pub(super) async fn serve(mut channel: Channel<Msg>, account: Account, activity: Activity, stop: CancellationToken) {
    loop {
        match stop.run_until_cancelled(channel.wait()).await.flatten() {
            Some(ChannelMsg::RequestSubsystem { name, .. }) if name == SUBSYSTEM => break,
            None
            | Some(ChannelMsg::RequestSubsystem { .. } | ChannelMsg::RequestShell { .. } | ChannelMsg::Exec { .. }) => {
                return;
            }
            Some(_) => {}
        }
    }
    let mut wire = Wire::new(channel);
    let status = match exchange(&mut wire, Session::new(account), &activity, &stop).await {
        Err(error) if !matches!(error.downcast_ref(), Some(WireError::Closed)) => {
            tracing::warn!("SFTP session ended: {error}");
            1
        }
        _ => 0,
    };
    wire.finish(status).await;
}

async fn exchange(
    wire: &mut Wire<Msg>,
    mut session: Session,
    activity: &Activity,
    stop: &CancellationToken,
) -> anyhow::Result<()> {
    loop {
        let mut packets = tokio::select! {
            biased;
            () = stop.cancelled(), if !session.has_open_files() => return Ok(()),
            packets = wire.receive_batch() => packets?.into_iter(),
        };
        session.account.refresh()?;
        while packets.len() > 0 {
            activity.send_replace(Some(Instant::now()));
            wire.send(blocking(|| session.answer(&mut packets))?).await?;
        }
    }
}
