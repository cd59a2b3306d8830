//! `run`: the daemon in the foreground, and its signals.

#[cfg(target_env = "gnu")]
mod allocator;
mod log;
mod systemd;
mod waiting;

use std::env;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::Context;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use store::audit::{Action, AuditEvent, Channel};
use tokio::signal::unix::{SignalKind, signal};

use super::Exit;
use super::site::SiteArg;
use crate::config::Site;
use crate::daemon::Daemon;
use crate::gateway::blocking;

use self::log::Logger;

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    site: SiteArg,
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    #[cfg(target_env = "gnu")]
    allocator::tune();
    let site = args.site.load()?;
    let logger = Logger::start(site.settings.log);
    raise_open_files_limit();
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(serve(site, logger));
    // A transfer that was cut off must not hold up the exit.
    runtime.shutdown_background();
    match outcome? {
        Next::Exit => Ok(Exit::Done),
        Next::Restart => {
            let mut words = env::args_os();
            // The installed file may have been replaced or removed since.
            let program = env::current_exe().ok().filter(|it| it.exists()).unwrap_or("/proc/self/exe".into());
            let error = Command::new(program).arg0(words.next().unwrap_or_default()).args(words).exec();
            Err(error).context("cannot start again")
        }
    }
}

enum Next {
    Exit,
    /// In the same process, so that a service manager sees no exit.
    Restart,
}

async fn serve(site: Site, logger: Logger) -> anyhow::Result<Next> {
    let mut hangup = signal(SignalKind::hangup())?;
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let daemon = if site.settings.database.is_some() {
        let store = tokio::select! {
            store = waiting::open_store(&site) => store?,
            _ = terminate.recv() => return Ok(Next::Exit),
            _ = interrupt.recv() => return Ok(Next::Exit),
        };
        Daemon::start_on(site, store).await?
    } else {
        Daemon::start(site).await?
    };
    let mut reloads = daemon.gateway.watch_site();
    systemd::ready(&daemon.gateway);
    systemd::feed_watchdog(&daemon.gateway);
    loop {
        tokio::select! {
            _ = hangup.recv() => {
                systemd::reloading();
                let problem = blocking(|| daemon.gateway.reload_config()).err().map(|problems| problems.in_brief());
                daemon.gateway.audit(AuditEvent::new(Channel::Signal, Action::Reload), problem);
            }
            Ok(()) = reloads.changed() => {}
            () = daemon.gateway.restart.cancelled() => {
                tracing::info!("restarting");
                systemd::reloading();
                return daemon.stop().await.map(|()| Next::Restart);
            }
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
        }
        let level = reloads.borrow_and_update().settings.log.level;
        logger.set_level(level);
        systemd::ready(&daemon.gateway);
    }
    tracing::info!("stopping");
    systemd::stopping();
    daemon.stop().await.map(|()| Next::Exit)
}

/// The usual soft limit, 1,024, is less than the listeners together allow.
fn raise_open_files_limit() {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}
