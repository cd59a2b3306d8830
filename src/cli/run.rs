//! `run`: the daemon in the foreground, its log and its signals.

use std::io::{self, IsTerminal};

use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use super::Exit;
use super::site::SiteArg;
use crate::config::Site;
use crate::daemon::Daemon;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    site: SiteArg,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let site = args.site.load()?;
    let filter = EnvFilter::try_from_env("METERPOST_LOG").unwrap_or_else(|_| EnvFilter::new("meterpost=info"));
    let log = tracing_subscriber::fmt().with_env_filter(filter).with_target(false);
    log.with_writer(io::stderr).with_ansi(io::stderr().is_terminal()).log_internal_errors(false).init();
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(serve(site));
    // A transfer that was cut off must not hold up the exit.
    runtime.shutdown_background();
    outcome.map(|()| Exit::Done)
}

async fn serve(site: Site) -> anyhow::Result<()> {
    let mut hangup = signal(SignalKind::hangup())?;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let daemon = Daemon::start(site).await?;
    loop {
        tokio::select! {
            _ = hangup.recv() => daemon.reload(),
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
    }
    tracing::info!("stopping");
    daemon.stop().await
}
