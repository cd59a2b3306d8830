//! Tries each transport of a profile, and reports every step.

use std::io;
use std::path::Path;

use anyhow::{Context, ensure};
use common::Choice;
use protocols::pgp::{self, Keys};
use serde::{Deserialize, Serialize};
use store::{PartnerId, Via};

use crate::config::{Partner, Site};
use crate::transport::probe::Report;
use crate::transport::{as2, naesb, sftp};

#[derive(Serialize, Deserialize)]
pub struct Trial {
    pub partner: PartnerId,
    pub passed: bool,
    pub transports: Vec<TransportTrial>,
}

#[derive(Serialize, Deserialize)]
pub struct TransportTrial {
    pub via: Via,
    pub passed: bool,
    pub steps: Report,
}

/// `file` is sent instead of a test message. `each` hears of a transport as soon as it has been tried.
pub async fn run(
    site: &Site,
    partner: &Partner,
    only: Option<Via>,
    file: Option<&Path>,
    mut each: impl FnMut(&TransportTrial) -> io::Result<()>,
) -> anyhow::Result<Trial> {
    let mut transports = Vec::new();
    for via in partner.transports().into_iter().filter(|via| only.is_none_or(|only| only == *via)) {
        let steps = probe(site, partner, via, file).await;
        let tried = TransportTrial { via, passed: steps.passed(), steps };
        each(&tried)?;
        transports.push(tried);
    }
    ensure!(!transports.is_empty(), "the profile of {} has no {}", partner.id, only.map_or("transport", Via::name));
    Ok(Trial { partner: partner.id.clone(), passed: transports.iter().all(|tried| tried.passed), transports })
}

async fn probe(site: &Site, partner: &Partner, via: Via, file: Option<&Path>) -> Report {
    let mut report = Report::default();
    match via {
        Via::As2 => as2::probe(site, partner, file, &mut report).await,
        Via::Naesb => naesb::probe(site, partner, file, &mut report).await,
        Via::Sftp => sftp::probe(site, partner, &mut report).await,
        Via::Folder => {
            try_folder("inbox", partner.folder.inbox.as_deref(), &mut report);
            match partner.folder.mount.check() {
                Ok(()) => try_folder("outbox", partner.folder.outbox.as_deref(), &mut report),
                Err(error) => report.fail("outbox", error),
            }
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
