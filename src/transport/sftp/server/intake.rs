//! Hands an upload's file to the gateway without copying it, and removes the file once the gateway holds it durably.
//!
//! If we stop between the two, the file is still there after the restart. Its repeat key then keeps it from being
//! queued or rejected a second time.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use store::{Payload, Via};

use crate::config::Partner;
use crate::gateway::Gateway;
use crate::transport::finished::{NO_IEA, Offer, Offered, TEMPORARY_NAME};

const PROBLEM_TOPIC: &str = "sftp upload";

pub(super) struct Intake<'a> {
    pub gateway: &'a Gateway,
    pub partner: &'a Partner,
}

impl Intake<'_> {
    pub(super) fn take(&self, path: &Path, name: &str) -> anyhow::Result<Offered> {
        if self.partner.folder.ignores(name) {
            return Ok(Offered::Unfinished(TEMPORARY_NAME.into()));
        }
        let offer = self.offer(path)?;
        if !offer.looks_whole(&File::open(path)?)? {
            return Ok(Offered::Unfinished(NO_IEA.into()));
        }
        let offered = offer.take(Payload { name: name.to_owned(), content: self.gateway.spool().adopt(path)? })?;
        if let Offered::Taken = offered {
            remove(path);
            self.gateway.clear_problem(&self.partner.id, PROBLEM_TOPIC);
        }
        Ok(offered)
    }

    pub(super) fn give_up(&self, path: &Path, name: &str, cause: &str) -> anyhow::Result<()> {
        // The size was checked on the way in, perhaps against a higher limit than today's.
        let content = self.gateway.unlimited_spool().adopt(path)?;
        self.offer(path)?.give_up(Payload { name: name.to_owned(), content }, cause)?;
        remove(path);
        Ok(())
    }

    /// paramiko hides a failed close from its caller, so the partner may believe that the file has arrived.
    pub(super) fn report_failed_close(&self, name: &str, cause: &str) {
        let problem = format!("the upload of {name:?} failed, and the partner's client may not have said so: {cause}");
        self.gateway.note_problem(&self.partner.id, PROBLEM_TOPIC, problem);
    }

    fn offer(&self, path: &Path) -> io::Result<Offer<'_>> {
        let file = fs::metadata(path)?;
        let number = path.file_prefix().unwrap_or_default().display();
        let repeat_key = Some(format!("upload {number} {} {}.{}", file.len(), file.mtime(), file.mtime_nsec()));
        Ok(Offer { gateway: self.gateway, partner: self.partner, via: Via::Sftp, repeat_key })
    }
}

fn remove(path: &Path) {
    if let Err(error) = fs::remove_file(path) {
        tracing::warn!(?path, %error, "an upload is archived, but its file cannot be removed");
    }
}
