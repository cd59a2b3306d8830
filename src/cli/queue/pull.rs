//! `queue pull`. A document is acked only after it is written, so a run that is cut off loses nothing.
//!
//! While one batch is written, the next two are leased and rendered, and the one before is acked.

use std::io::{self, BufRead, BufWriter, Write};
use std::os::fd::AsFd;
use std::panic::resume_unwind;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, anyhow, bail};
use formats::{Format, Layout, Table};
use reqwest::Method;
use serde_json::json;
use store::{DocumentId, publish};

use super::batch::{BUFFER, Batch, Entry};
use super::{QueueArgs, interrupt};
use crate::admin::api::queues::leases::Ids;
use crate::cli::control::{self, Control};
use crate::cli::site::SiteArg;
use crate::cli::{Exit, print};
use crate::config::deliver::DocumentFormat;

/// Batches start small and grow, so that the first documents come at once.
const FIRST_BATCH: usize = 25;
const LARGEST_BATCH: usize = 1000;
/// After a batch has waited so long for the output, they shrink again, so that no lease runs out.
const SLOW: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(super) struct Args {
    #[command(flatten)]
    queue_id: QueueArgs,
    /// The output format: x12, or any format that `parse` accepts
    #[arg(long, default_value = "json")]
    format: DocumentFormat,
    /// The table to write, for a tabular format [default: readings]
    #[arg(long, value_enum)]
    table: Option<Table>,
    /// Estimate the hours that lack a reading, in the table `hours`
    #[arg(long)]
    fill: bool,
    /// Write one file for each document into this folder, instead of all to standard output
    #[arg(short, long, value_name = "FOLDER")]
    output: Option<PathBuf>,
    /// The maximum number of documents to pull [default: all that are ready]
    #[arg(long)]
    max: Option<usize>,
    /// Wait this long for the first document
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    wait: u32,
}

pub(super) fn run(control: &Control, site: &SiteArg, args: &Args, json: bool) -> anyhow::Result<Exit> {
    args.format.with(args.table, args.fill)?;
    let joins = args.format.fits_anything() || is_csv(args.format);
    if args.output.is_none() && (!joins || json && args.format != DocumentFormat::JSON) {
        bail!("documents in this format cannot be joined into one output; use -o FOLDER");
    }
    // Standard output itself would look for the end of each line.
    let out = BufWriter::with_capacity(BUFFER, io::stdout().as_fd().try_clone_to_owned()?.into());
    let (unwritten, failed, files) = Default::default();
    let (source, mut pull) = (
        Source { control, args, stopped: AtomicBool::new(false) },
        Pull { args, out, unwritten, failed, count: 0, files },
    );
    let (drained, (unacked, acked)) = thread::scope(|scope| {
        let ((leased, batches), (written, to_ack), source) = (sync_channel(1), sync_channel(1), &source);
        scope.spawn(move || source.lease_all(&leased));
        let acking = scope.spawn(move || source.ack_all(&to_ack));
        let drained = pull.drain(&batches, written, &source.stopped);
        (drained, acking.join().unwrap_or_else(|panic| resume_unwind(panic)))
    });
    // Only now, or this run would get them again. Leases that cannot be released run out by themselves.
    let settle = |control: &Control| {
        post_ids(control, args, "ack", &unacked)?;
        post_ids(control, args, "release?unread=true", &pull.unwritten).ok();
        post_ids(control, args, "release", &pull.failed).ok();
        anyhow::Ok(())
    };
    let outcome = acked.and(drained);
    // If the daemon has stopped meanwhile, this reaches the next one, or the store itself.
    let other = (outcome.is_err() && control.daemon_runs()).then(|| Control::connect(site.load()?));
    let settled = settle(other.as_ref().and_then(|other| other.as_ref().ok()).unwrap_or(control));
    // As text, since a reader that has left is no success here.
    outcome.map_err(|error| match settled {
        Ok(()) => anyhow!("{error:#}; pulled {} before that", print::count(pull.count, "document")),
        Err(_) => {
            anyhow!("{error:#}; {} written but not acked will come again", print::count(unacked.len(), "document"))
        }
    })?;
    let exit = if pull.failed.is_empty() { Exit::Done } else { Exit::Rejected };
    match &args.output {
        Some(_) if json => writeln!(io::stdout(), "{}", json!(pull.files))?,
        _ => eprintln!("pulled {}", print::count(pull.count, "document")),
    }
    Ok(exit)
}

fn is_csv(form: DocumentFormat) -> bool {
    matches!(form, DocumentFormat::Usage(Layout { format: Format::Csv, .. }))
}

/// The queue, as the API offers it.
struct Source<'a> {
    control: &'a Control,
    args: &'a Args,
    stopped: AtomicBool,
}

impl Source<'_> {
    fn lease_all(&self, batches: &SyncSender<anyhow::Result<Batch>>) {
        let (mut left, mut wait, mut size) = (self.args.max.unwrap_or(usize::MAX), self.args.wait, FIRST_BATCH);
        while left > 0 && !self.stopped.load(Ordering::SeqCst) {
            let batch = self.lease(left.min(size), wait);
            let (count, leased) = (batch.as_ref().map_or(0, Batch::left), Instant::now());
            if batches.send(batch).is_err() || count == 0 {
                return;
            }
            size = if leased.elapsed() < SLOW { LARGEST_BATCH.min(2 * size) } else { size.div_ceil(2) };
            (left, wait) = (left.saturating_sub(count), 0);
        }
    }

    fn lease(&self, max: usize, wait: u32) -> anyhow::Result<Batch> {
        let Args { queue_id, format, table, fill, .. } = self.args;
        let route = format!("{}/pull?max={max}&seconds=600&wait={wait}&brief=true", queue_id.route());
        let request = self.control.request(Method::POST, &route);
        Batch::new(control::send(
            request.query(&[("format", format)]).query(&[("table", table)]).query(&[("fill", fill)]),
        )?)
    }

    /// After a failure it stops the leasing, and returns all that it has not acked.
    fn ack_all(&self, written: &Receiver<Vec<DocumentId>>) -> (Vec<DocumentId>, anyhow::Result<()>) {
        let (mut unacked, mut outcome) = (Vec::new(), Ok(()));
        for ids in written {
            outcome = outcome.and_then(|()| post_ids(self.control, self.args, "ack", &ids));
            if outcome.is_err() {
                self.stopped.store(true, Ordering::SeqCst);
                unacked.extend(ids);
            }
        }
        (unacked, outcome)
    }
}

fn post_ids(control: &Control, args: &Args, route: &str, ids: &[DocumentId]) -> anyhow::Result<()> {
    ids.chunks(LARGEST_BATCH).try_for_each(|ids| {
        let request = control.request(Method::POST, &format!("{}/{route}", args.queue_id.route()));
        control::send(request.json(&Ids { ids: ids.to_vec() })).map(drop)
    })
}

struct Pull<'a> {
    args: &'a Args,
    out: BufWriter<fs::File>,
    /// Leased, and to be given back at the end through no fault of theirs.
    unwritten: Vec<DocumentId>,
    /// Those that could not be rendered.
    failed: Vec<DocumentId>,
    count: usize,
    files: Vec<serde_json::Value>,
}

impl Pull<'_> {
    /// After an error it stops the leasing, and only takes note of what is leased already.
    fn drain(
        &mut self,
        batches: &Receiver<anyhow::Result<Batch>>,
        to_ack: SyncSender<Vec<DocumentId>>,
        stopped: &AtomicBool,
    ) -> anyhow::Result<()> {
        let mut outcome = Ok(());
        for batch in batches {
            let mut batch = match batch {
                Ok(batch) => batch,
                Err(error) => return outcome.and(Err(error)),
            };
            if outcome.is_ok() {
                let mut written = Vec::new();
                outcome = self.write_all(&mut batch, &mut written);
                match self.out.flush() {
                    Ok(()) if written.is_empty() => {}
                    Ok(()) => outcome = outcome.and(to_ack.send(written).context("an ack failed")),
                    Err(error) => {
                        self.count -= written.len();
                        self.unwritten.append(&mut written);
                        outcome = outcome.and(Err(error.into()));
                    }
                }
                stopped.fetch_or(outcome.is_err(), Ordering::SeqCst);
            }
            while let Ok(Some(entry)) = batch.next_entry() {
                self.unwritten.push(entry.id);
            }
        }
        outcome
    }

    fn write_all(&mut self, batch: &mut Batch, written: &mut Vec<DocumentId>) -> anyhow::Result<()> {
        while let Some(Entry { id, error, .. }) = batch.next_entry()? {
            interrupt::catch();
            if interrupt::has_come() {
                self.unwritten.push(id);
                bail!("interrupted");
            }
            if let Some(error) = error {
                eprintln!("error: {id}: {error}");
                self.failed.push(id);
                continue;
            }
            self.write(id, batch).inspect_err(|_| self.unwritten.push(id))?;
            written.push(id);
        }
        Ok(())
    }

    fn write(&mut self, id: DocumentId, batch: &mut Batch) -> anyhow::Result<()> {
        let Args { format, output, .. } = self.args;
        if let Some(folder) = output {
            let path = folder.join(format!("{id}.{}", format.extension()));
            publish(&path, |file| batch.copy_content(file))
                .with_context(|| format!("cannot write {}", path.display()))?;
            self.files.push(json!({"id": id, "file": path.display().to_string()}));
        } else {
            if is_csv(*format) && self.count > 0 {
                batch.content().skip_until(b'\n')?;
            }
            batch.copy_content(&mut self.out)?;
        }
        self.count += 1;
        Ok(())
    }
}
