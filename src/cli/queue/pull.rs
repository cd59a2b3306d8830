//! `queue pull`. A document is acked only after it is written, so a run that is cut off loses nothing.

use std::io::{self, BufRead, BufReader, Write};
use std::path::PathBuf;

use anyhow::{Context, bail};
use formats::{Format, Layout, Table};
use reqwest::Method;
use serde_json::json;
use store::{DocumentId, publish};

use super::QueueArgs;
use crate::admin::api::queues::leases::{Ids, LeasedEntry};
use crate::cli::control::{self, Control};
use crate::cli::{Exit, print};
use crate::config::deliver::DocumentFormat;

const BATCH: usize = 50;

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

pub(super) fn run(control: &Control, args: &Args, json: bool) -> anyhow::Result<Exit> {
    args.format.with(args.table, args.fill)?;
    let joins = args.format.fits_anything() || is_csv(args.format);
    if args.output.is_none() && (!joins || json && args.format != DocumentFormat::JSON) {
        bail!("documents in this format cannot be joined into one output; use -o FOLDER");
    }
    let mut pull = Pull { control, args, unwritten: Vec::new(), count: 0, files: Vec::new() };
    let pulled = pull.drain();
    let exit = if pull.unwritten.is_empty() { Exit::Done } else { Exit::Rejected };
    // If this fails too, the leases run out by themselves.
    pull.post_ids("release", pull.unwritten.clone()).ok();
    pulled?;
    match &args.output {
        Some(_) if json => writeln!(io::stdout(), "{}", json!(pull.files))?,
        _ => eprintln!("pulled {}", print::count(pull.count, "document")),
    }
    Ok(exit)
}

fn is_csv(form: DocumentFormat) -> bool {
    matches!(form, DocumentFormat::Usage(Layout { format: Format::Csv, .. }))
}

struct Pull<'a> {
    control: &'a Control,
    args: &'a Args,
    /// Leased, and to be given back at the end.
    unwritten: Vec<DocumentId>,
    count: usize,
    files: Vec<serde_json::Value>,
}

impl Pull<'_> {
    fn drain(&mut self) -> anyhow::Result<()> {
        let (mut left, mut wait) = (self.args.max.unwrap_or(usize::MAX), self.args.wait);
        while left > 0 {
            let route = format!("{}/lease?max={}&seconds=600&wait={wait}", self.args.queue_id.route(), left.min(BATCH));
            let entries: Vec<LeasedEntry> = self.control.post(&route, &())?;
            if entries.is_empty() {
                break;
            }
            (left, wait) = (left - entries.len(), 0);
            self.unwritten.extend(entries.iter().map(|entry| entry.document.id));
            let mut written = Vec::new();
            let whole = entries.iter().try_for_each(|LeasedEntry { document, .. }| {
                written.extend(self.write(document.id)?.then_some(document.id));
                anyhow::Ok(())
            });
            self.unwritten.retain(|id| !written.contains(id));
            self.post_ids("ack", written)?;
            whole?;
        }
        Ok(())
    }

    /// False if the document cannot be had in this format.
    fn write(&mut self, id: DocumentId) -> anyhow::Result<bool> {
        let Args { format, table, fill, output, .. } = self.args;
        let request = self.control.request(Method::GET, &format!("documents/{id}"));
        let answer =
            control::send(request.query(&[("format", format)]).query(&[("table", table)]).query(&[("fill", fill)]));
        let Ok(mut body) = answer.map(BufReader::new).inspect_err(|error| eprintln!("error: {id}: {error:#}")) else {
            return Ok(false);
        };
        if let Some(folder) = output {
            let path = folder.join(format!("{id}.{}", format.extension()));
            publish(&path, |file| io::copy(&mut body, file).map(drop))
                .with_context(|| format!("cannot write {}", path.display()))?;
            self.files.push(json!({"id": id, "file": path.display().to_string()}));
        } else {
            if is_csv(*format) && self.count > 0 {
                body.skip_until(b'\n')?;
            }
            io::copy(&mut body, &mut io::stdout())?;
            io::stdout().flush()?;
        }
        self.count += 1;
        Ok(true)
    }

    fn post_ids(&self, verb: &str, ids: Vec<DocumentId>) -> anyhow::Result<()> {
        let request = self.control.request(Method::POST, &format!("{}/{verb}", self.args.queue_id.route()));
        control::send(request.json(&Ids { ids })).map(drop)
    }
}
