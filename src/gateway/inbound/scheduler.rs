//! Decides which accepted file is processed when: in order within a partner, in turns between partners, and off the
//! async threads. A file that keeps crashing the processing is set aside, so that it cannot block the rest.

use std::collections::{HashMap, HashSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use store::{Cursor, HandOver, Id, InboundFile, PartnerId, Topic};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{sleep, sleep_until};

use super::crashes::Crashes;
use super::process;
use crate::gateway::nodes::NeedsOtherNode;
use crate::gateway::{Gateway, Work, blocking};

/// A partner's turn: the files that share one sync.
const TURN_FILES: usize = 64;
const TURN_TIME: Duration = Duration::from_millis(100);
/// A turn's sync, and those of the 997s that it leads to, cost the same for one file as for many. So the next turn begins
/// no sooner than this after it, for each of its files beyond the first. A file that is alone never waits.
const LINGER: Duration = Duration::from_millis(5);
const LONGEST_LINGER: Duration = Duration::from_millis(30);
/// A process that died cannot tell a file's fault from an operator's `kill -9`. So a large file that was interrupted twice
/// lets the others go first, and is set aside only when the daemon has died over it this often.
const CRASHES_BEFORE_SETTING_ASIDE: u32 = 6;
const SUSPECT_WAIT: Duration = Duration::from_secs(5);

pub async fn run(gateway: Arc<Gateway>) {
    // More workers than cores, so that small files pass while large ones are in progress.
    let workers = Arc::new(Semaphore::new(2 + common::cores()));
    let mut by_partner: HashMap<PartnerId, mpsc::UnboundedSender<Id>> = HashMap::new();
    let (mut accepted, mut cursor) = (gateway.store.watch(Topic::Files), Cursor::default());
    let mut claims = gateway.store.watch(Topic::Claims);
    loop {
        let page = blocking(|| gateway.store.newly_accepted(&mut cursor, 1000));
        let has_more = page.is_ok() && !cursor.is_at_end();
        let page =
            page.inspect_err(|error| tracing::error!(%error, "cannot list the files to process")).unwrap_or_default();
        for (file, partner) in page {
            if gateway.claim(Work::Process(&partner)).is_none() {
                continue;
            }
            let partner_files = by_partner.entry(partner).or_insert_with_key(|partner| {
                let (requeue, files) = mpsc::unbounded_channel();
                let partner_files = PartnerFiles {
                    gateway: gateway.clone(),
                    partner: partner.clone(),
                    requeue: requeue.clone(),
                    started: Instant::now(),
                };
                gateway.tasks.spawn(partner_files.run(files, workers.clone()));
                requeue
            });
            partner_files.send(file).ok();
        }
        if !has_more {
            // Starting over comes first, or a new file could pass older ones that were another node's.
            tokio::select! {
                biased;
                () = gateway.stopping.cancelled() => return,
                _ = claims.changed() => cursor = Cursor::default(),
                _ = accepted.changed() => {}
            }
        }
    }
}

struct PartnerFiles {
    gateway: Arc<Gateway>,
    partner: PartnerId,
    /// To put a file at the back.
    requeue: mpsc::UnboundedSender<Id>,
    started: Instant,
}

impl PartnerFiles {
    async fn run(self, mut files: mpsc::UnboundedReceiver<Id>, workers: Arc<Semaphore>) {
        let (stopping, mut turn) = (&self.gateway.stopping, Vec::new());
        let mut gathers_until = Instant::now();
        while !stopping.is_cancelled() {
            if turn.is_empty() {
                if files.len() < TURN_FILES && Instant::now() < gathers_until {
                    sleep_until(gathers_until.into()).await;
                }
                stopping.run_until_cancelled(files.recv_many(&mut turn, TURN_FILES)).await;
                gathers_until = Instant::now() + LONGEST_LINGER.min(LINGER * turn.len().saturating_sub(1) as u32);
            }
            let worker = workers.acquire().await;
            match blocking(|| self.take_turn(&turn)) {
                Ok(done) => drop(turn.drain(..done)),
                Err(_) if stopping.is_cancelled() => return,
                Err(error) => {
                    drop(worker);
                    tracing::error!(partner = %self.partner, error = format!("{error:#}"), "processing failed, and will be retried");
                    stopping.run_until_cancelled(sleep(Duration::from_secs(1))).await;
                }
            }
        }
    }

    /// Returns how many of the files are done and on disk. After an error all of them come again.
    fn take_turn(&self, files: &[Id]) -> anyhow::Result<usize> {
        let (store, began) = (&self.gateway.store, Instant::now());
        let Some(_claim) = self.gateway.claim(Work::Process(&self.partner)) else { return Ok(files.len()) };
        let recoveries = store.recoveries();
        store.discard_staged(&self.partner)?;
        let mut done = 0;
        // A file can be in line twice, and its second row would be stale.
        let mut seen = HashSet::new();
        let rows = store.files_in_progress(&self.partner, files)?;
        // A distant or busy database makes a turn dear to begin, so it lasts longer. It always takes one file.
        let time = (began.elapsed() * 5).clamp(TURN_TIME, 10 * TURN_TIME);
        for file in rows {
            if done > 0 && began.elapsed() >= time {
                break;
            }
            if let Some(file) = file.filter(|file| file.processed.is_none() && seen.insert(file.id)) {
                let _span = tracing::info_span!("process", partner = %file.partner, file = %file.id).entered();
                match self.process(file).map_err(anyhow::Error::downcast) {
                    Ok(()) => {}
                    // That node lists this file again, and those behind it.
                    Err(Ok(NeedsOtherNode { node: Some(node) })) => {
                        tracing::info!("only another node's config accepts this file, so that node takes over");
                        store.hand_over(&Work::Process(&self.partner).to_string(), node, HandOver::Now);
                        done = files.len();
                        break;
                    }
                    // It is listed again when a node comes back, or is forgotten.
                    Err(Ok(waits)) => tracing::warn!("{waits}"),
                    Err(Err(error)) => return Err(error),
                }
            }
            done += 1;
        }
        store.sync_partner(&self.partner)?;
        if store.recoveries() == recoveries { Ok(done) } else { Err(store::Error::Stale.into()) }
    }

    fn process(&self, file: InboundFile) -> anyhow::Result<()> {
        let (gateway, id) = (&*self.gateway, file.id);
        let crashes = Crashes::of(gateway, &file);
        if crashes.count >= CRASHES_BEFORE_SETTING_ASIDE {
            return self.set_aside(id, format!("the daemon died {} times while it processed this file", crashes.count));
        }
        if crashes.count >= 2 && self.started.elapsed() < SUSPECT_WAIT {
            tracing::warn!("the daemon stopped twice while it processed this file; the others go first");
            let requeue = self.requeue.clone();
            tokio::spawn(async move {
                sleep(SUSPECT_WAIT).await;
                requeue.send(id).ok();
            });
            return Ok(());
        }
        let attempt = |file| crashes.watch(|| catch_unwind(AssertUnwindSafe(|| process::process(gateway, file))));
        let mut outcome = attempt(file.clone())?;
        if outcome.is_err() {
            gateway.store.discard_staged(&self.partner)?;
            let Some(file) = gateway.store.file_in_progress(id)? else { return Ok(()) };
            outcome = attempt(file)?;
        }
        match outcome {
            Ok(Err(error)) if matches!(error.downcast_ref(), Some(store::Error::Damaged { .. })) => {
                self.set_aside(id, format!("{error:#}"))
            }
            Ok(outcome) => outcome,
            Err(_) => self.set_aside(id, "this file crashed the processing twice; see the log for details".into()),
        }
    }

    fn set_aside(&self, id: Id, reason: String) -> anyhow::Result<()> {
        self.gateway.store.discard_staged(&self.partner)?;
        let file = self.gateway.store.file_in_progress(id)?;
        Ok(file.map_or(Ok(()), |file| process::reject_rest(&self.gateway, &file, format!("set aside: {reason}")))?)
    }
}
