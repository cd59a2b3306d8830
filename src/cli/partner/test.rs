//! `partner test`: tries each transport of a profile and reports every step. It exits with 1 if a step fails.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use common::Choice;
use protocols::pgp::{self, Keys};
use serde_json::json;
use store::Via;

use super::{find, transports};
use crate::cli::{Exit, print};
use crate::config::{Partner, Site};
use crate::transport::probe::Report;
use crate::transport::{as2, naesb, sftp};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The partner's id
    id: String,
    /// Test only this transport: as2, naesb, sftp or folder
    #[arg(long, value_name = "TRANSPORT", value_parser = Via::named)]
    via: Option<Via>,
    /// Send this file over AS2 and NAESB, instead of a test message. The partner will process it
    #[arg(long)]
    file: Option<PathBuf>,
}

pub(super) fn run(site: &Site, args: &Args, json: bool) -> anyhow::Result<Exit> {
    let partner = find(site, &args.id)?;
    let mut transports = transports(partner);
    transports.retain(|via| args.via.is_none_or(|only| only == *via));
    ensure!(!transports.is_empty(), "the profile of {} has no {}", partner.id, args.via.map_or("transport", Via::name));

    let (runtime, mut out, mut reports) = (tokio::runtime::Runtime::new()?, io::stdout().lock(), Vec::new());
    for via in transports {
        let report = runtime.block_on(probe(site, partner, via, args.file.as_deref()));
        if !json {
            writeln!(out, "{via}")?;
            print::steps(&mut out, &report)?;
        }
        reports.push((via, report));
    }
    let passed = reports.iter().all(|(_, report)| report.passed());
    if json {
        let one = |(via, report): &(Via, Report)| json!({"via": via, "passed": report.passed(), "steps": report});
        let transports: Vec<_> = reports.iter().map(one).collect();
        writeln!(out, "{}", json!({"partner": partner.id, "passed": passed, "transports": transports}))?;
    }
    Ok(if passed { Exit::Done } else { Exit::Rejected })
}

async fn probe(site: &Site, partner: &Partner, via: Via, file: Option<&Path>) -> Report {
    let mut report = Report::default();
    match via {
        Via::As2 => as2::probe(site, partner, file, &mut report).await,
        Via::Naesb => naesb::probe(site, partner, file, &mut report).await,
        Via::Sftp => sftp::probe(site, partner, &mut report).await,
        Via::Folder => {
            try_folder("inbox", partner.folder.inbox.as_deref(), &mut report);
            try_folder("outbox", partner.folder.outbox.as_deref(), &mut report);
        }
    }
    if let (Via::Sftp | Via::Folder, Some(files), Some(ours)) = (via, &partner.pgp, &site.settings.pgp) {
        report.check("PGP keys", pgp::try_keys(Keys { ours, theirs: &files.public_keys }).map(|detail| ((), detail)));
    }
    report
}

/// The inbox too must be writable, because a file that is taken is removed. The trial file is hidden and short-lived.
fn try_folder(step: &str, folder: Option<&Path>, report: &mut Report) {
    let Some(folder) = folder else { return };
    let nearest = folder.ancestors().find(|path| path.exists()).unwrap_or(Path::new("."));
    let tried = std::fs::read_dir(nearest).and_then(|_| tempfile::NamedTempFile::new_in(nearest));
    let tried = tried.with_context(|| format!("this user cannot read and write {}", nearest.display()));
    let state = if nearest == folder { "can be read and written" } else { "does not exist yet, and can be created" };
    report.check(step, tried.map(|_| ((), format!("{} {state}", folder.display()))));
}
