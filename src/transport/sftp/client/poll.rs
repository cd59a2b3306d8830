//! Keeps one task on each remote mailbox. It polls at startup, after each reload and then on the profile's schedule,
//! and backs off while the server cannot be reached. A failure shows in `status` until a poll succeeds.

use std::collections::HashMap;
use std::sync::Arc;

use store::PartnerId;
use tokio::task::JoinHandle;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use super::error::ClientError;
use super::fetch::{Poll, SeenFiles};
use super::turns::Turns;
use crate::gateway::{Gateway, Work, blocking};

const PROBLEM_TOPIC: &str = "sftp fetch";

pub fn start_fetching(gateway: &Arc<Gateway>, turns: Turns) {
    let (tasks, gateway) = (gateway.tasks.clone(), gateway.clone());
    tasks.spawn(async move {
        let mut site = gateway.watch_site();
        let mut polls: HashMap<PartnerId, JoinHandle<()>> = HashMap::new();
        loop {
            polls.retain(|_, poll| !poll.is_finished());
            for partner in gateway.site().partners.values().filter(|partner| partner.sftp.fetches().is_some()) {
                polls.entry(partner.id.clone()).or_insert_with(|| {
                    let span = tracing::info_span!("sftp", partner = %partner.id);
                    let (stopping, poll) =
                        (gateway.stopping.clone(), poll(gateway.clone(), turns.clone(), partner.id.clone()));
                    // A poll can be dropped at any point, as a crash would.
                    gateway
                        .tasks
                        .spawn(async move { stopping.run_until_cancelled(poll.instrument(span)).await.unwrap_or(()) })
                });
            }
            if gateway.stopping.run_until_cancelled(site.changed()).await.is_none() {
                return;
            }
        }
    });
}

/// Outlives its profile, so that no reload can slip between its end and the start of the next.
async fn poll(gateway: Arc<Gateway>, turns: Turns, id: PartnerId) {
    let (mut reloads, mut claims) = (gateway.watch_site(), gateway.watch_claims());
    let (mut seen_files, mut failures) = (SeenFiles::default(), 0);
    loop {
        let site = reloads.borrow_and_update().clone();
        let mailbox = site.partner(id.as_str()).and_then(|partner| Some((partner, partner.sftp.fetches()?)));
        let Some((partner, (remote, fetch))) = mailbox else {
            blocking(|| gateway.clear_problem(&id, PROBLEM_TOPIC));
            let _ = reloads.changed().await;
            continue;
        };
        // With several nodes, only one polls the mailbox.
        let Some(claim) = gateway.claim(Work::Poll(&id)) else {
            let _ = timeout(fetch.every, claims.changed()).await;
            continue;
        };
        let wait = match (Poll { gateway: &gateway, turns: &turns, partner, remote, fetch }).run(&mut seen_files).await
        {
            Ok(problem) => {
                failures = 0;
                blocking(|| match problem {
                    Some(problem) => gateway.note_problem(&id, PROBLEM_TOPIC, problem),
                    None => gateway.clear_problem(&id, PROBLEM_TOPIC),
                });
                fetch.every
            }
            Err(error) => {
                failures += 1;
                let wait = site.settings.retry.wait_after(failures);
                let needs_operator = error.downcast_ref().is_some_and(ClientError::needs_operator);
                blocking(|| gateway.note_problem(&id, PROBLEM_TOPIC, error));
                if needs_operator { wait.max(fetch.every) } else { wait }
            }
        };
        drop(claim);
        tokio::select! {
            () = sleep(wait) => {}
            _ = reloads.changed() => seen_files = SeenFiles::default(),
        }
    }
}
