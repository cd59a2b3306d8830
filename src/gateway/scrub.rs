//! The slow scrub: it reads all of the store again and again, and never much at a time. A start resumes it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use store::Checked;

use super::{Gateway, Work, blocking};

/// Whatever the last run left undone comes first.
const AFTER_START: Duration = Duration::from_secs(30);
/// It waits in steps of this length, so that it does not hold up a stop.
const STEP: Duration = Duration::from_millis(100);

pub(super) async fn run(gateway: Arc<Gateway>) {
    let mut wait = AFTER_START.min(gateway.site().settings.scrub.every);
    while gateway.stopping.run_until_cancelled(tokio::time::sleep(wait)).await.is_some() {
        let settings = gateway.site().settings.scrub;
        wait = settings.every;
        if let Some(_claim) = gateway.claim(Work::Scrub)
            && let Err(error) = blocking(|| gateway.scrub(Some(settings.bytes_per_second)))
            && !gateway.stopping.is_cancelled()
        {
            tracing::error!(%error, "the scrub stopped; it will start again");
            wait = wait.min(Duration::from_secs(3600));
        }
    }
}

impl Gateway {
    /// With a rate, it goes on from where it was cut off. Without one, it reads everything, as fast as the disk allows.
    pub fn scrub(&self, bytes_per_second: Option<u64>) -> store::Result<Checked> {
        let mut due = Instant::now();
        let pace = |bytes: u64| {
            due += bytes_per_second.map_or(Duration::ZERO, |rate| Duration::from_secs_f64(bytes as f64 / rate as f64));
            while !self.stopping.is_cancelled() {
                if due < Instant::now() + STEP {
                    return Ok(());
                }
                std::thread::sleep(STEP);
            }
            Err(store::Error::Refused("the daemon is stopping".into()))
        };
        let checked = match bytes_per_second {
            Some(_) => self.store.resume_scrub(Timestamp::now(), pace)?,
            None => self.store.scrub(Timestamp::now(), pace)?,
        };
        checked.damaged.iter().take(100).for_each(|damage| tracing::error!(damage, "the scrub found damage"));
        tracing::info!(files = checked.files, messages = checked.messages, damaged = checked.damaged.len(), "scrubbed");
        Ok(checked)
    }
}
