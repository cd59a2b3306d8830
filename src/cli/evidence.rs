//! `evidence`: verifies an archived AS2 message and its MDN again. It exits with 1 if a step fails.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use reqwest::{Method, StatusCode};
use store::{DocumentId, Id};

use super::control::{self, Control};
use super::site::Common;
use super::{Exit, print};
use crate::transport::probe::Report;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The id of a document, an inbound file or an outbound message
    #[arg(value_parser = exchange_id)]
    id: Id,
    /// Also trust this certificate, such as one that has since left the partner's profile
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    /// Write the message and its MDN into this folder, as they were transmitted
    #[arg(long, value_name = "DIR")]
    save: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

fn exchange_id(text: &str) -> Result<Id, String> {
    text.parse().or_else(|_| text.parse().map(|document: DocumentId| document.file)).map_err(|error| error.to_string())
}

pub(super) fn run(args: Args) -> anyhow::Result<Exit> {
    let read = |file: &PathBuf| fs::read(file).with_context(|| format!("cannot read {}", file.display()));
    let certificate = args.certificate.as_ref().map(read).transpose()?.unwrap_or_default();
    let control = Control::connect(args.common.site.load()?)?;
    let verify = control.request(Method::POST, &format!("evidence/{}/verify", args.id));
    let report: Report = control::send(verify.body(certificate))?.json()?;
    if let Some(folder) = &args.save {
        save(&control, args.id, folder)?;
    }
    let mut out = io::stdout().lock();
    if args.common.json {
        writeln!(out, "{}", serde_json::to_string(&report)?)?;
    } else {
        print::steps(&mut out, &report)?;
    }
    Ok(if report.passed() { Exit::Done } else { Exit::Rejected })
}

fn save(control: &Control, id: Id, folder: &Path) -> anyhow::Result<()> {
    for part in ["message", "mdn"] {
        let answer = control.request(Method::GET, &format!("evidence/{id}/{part}")).send()?;
        if answer.status() == StatusCode::NOT_FOUND {
            continue;
        }
        let mut answer = control::checked(answer)?;
        let path = folder.join(format!("{part}.mime"));
        let create = |()| File::options().write(true).create_new(true).mode(0o600).open(&path);
        let written = fs::create_dir_all(folder).and_then(create).and_then(|mut file| io::copy(&mut answer, &mut file));
        written.with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}
