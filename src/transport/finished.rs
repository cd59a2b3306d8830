//! When a file that came by folder or SFTP may be taken, and what happens to one that never gets there.
//!
//! Being closed proves nothing: an interrupted upload is closed too. A file is whole when it ends in an IEA.

use std::fs::File;
use std::io::{self, BufRead};
use std::os::unix::fs::FileExt;

use protocols::pgp;
use store::{Arrival, Payload, Refusal, Repeat, Via};

use crate::config::Partner;
use crate::gateway::Gateway;
use crate::transport::pgp_files;

pub const NO_IEA: &str = "it does not end in an IEA segment, so it is cut short or is not X12";
const NO_PGP: &str = "it looks like OpenPGP, and the profile has no [pgp]";
pub const TEMPORARY_NAME: &str = "it kept a temporary name";
const TEMPORARY_ENDINGS: &[&str] = &[
    "._copying_",
    ".crdownload",
    ".filepart",
    ".incomplete",
    ".part",
    ".partial",
    ".temp",
    ".tmp",
    ".transferring",
    ".upload",
    ".uploading",
    ".writing",
];

pub fn has_temporary_name(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    // Excel keeps `~$NAME` beside a workbook that is open.
    name.starts_with('.') || name.starts_with("~$") || TEMPORARY_ENDINGS.iter().any(|ending| name.ends_with(ending))
}

/// A closed file of one partner, under its final name or not.
pub struct Offer<'a> {
    pub gateway: &'a Gateway,
    pub partner: &'a Partner,
    pub via: Via,
    /// Identifies this exact file, so that offering it again after a crash stores nothing.
    pub repeat_key: Option<String>,
}

#[derive(Debug)]
pub enum Offered {
    /// It is on disk here. The source may be removed, and the sender notified.
    Taken,
    /// It may yet be resumed. After `incomplete_after`, call `give_up` with this cause.
    Unfinished(String),
}

impl Offer<'_> {
    /// A cheap check that avoids copying a file that is still growing.
    pub fn looks_whole(&self, file: &File) -> io::Result<bool> {
        let mut start = [0; pgp::SNIFF];
        let count = file.read_at(&mut start, 0)?;
        // Only `take` can tell what is inside.
        let is_sealed = self.partner.pgp.is_some() || pgp::Framing::of(&start[..count]).is_some();
        Ok(is_sealed || x12::is_complete(file, &self.gateway.site().settings.limits)?)
    }

    /// Blocks. After an error nothing is confirmed, and the source must stay.
    pub fn take(self, payload: Payload) -> anyhow::Result<Offered> {
        match self.unseal(payload)? {
            Ok(arrival) => accept(self.gateway, vec![arrival]).map(|()| Offered::Taken),
            Err(cause) => Ok(Offered::Unfinished(cause)),
        }
    }

    /// The first half of `take`: what is to be accepted, or why the file is unfinished.
    pub fn unseal(&self, mut payload: Payload) -> anyhow::Result<Result<Arrival, String>> {
        let mut evidence = Vec::new();
        match pgp_files::open_file(self.gateway, self.partner, payload.content.reader()?) {
            Ok(None) => {}
            Ok(Some(opened)) => evidence.push((pgp_files::SEALED, std::mem::replace(&mut payload.content, opened))),
            Err(error) => return Ok(Err(error.into_cause()?)),
        }
        let mut content = payload.content.reader()?;
        let is_pgp = self.partner.pgp.is_none() && pgp::Framing::of(content.fill_buf()?).is_some();
        if !x12::is_complete(content, &self.gateway.site().settings.limits)? {
            return Ok(Err(if is_pgp { NO_PGP } else { NO_IEA }.into()));
        }
        Ok(Ok(Arrival { evidence, ..self.arrival(payload) }))
    }

    /// Keeps a file in `rejected`, with the reason. The source may then be removed.
    pub fn give_up(self, payload: Payload, cause: &str) -> anyhow::Result<()> {
        let waited = jiff::SignedDuration::try_from(self.gateway.site().settings.incomplete_after)?;
        self.refuse(payload, format!("the file was still unfinished after {waited:#} (`incomplete_after`): {cause}"))
    }

    pub fn refuse(self, payload: Payload, reason: String) -> anyhow::Result<()> {
        // A replay would skip the signature that the profile requires.
        let replayable = !self.partner.pgp.as_ref().is_some_and(|files| files.require_signed);
        accept(self.gateway, vec![Arrival { refusal: Some(Refusal { reason, replayable }), ..self.arrival(payload) }])
    }

    fn arrival(&self, payload: Payload) -> Arrival {
        let repeat = self.repeat_key.clone().map(|key| Repeat { key, reply: Vec::new() });
        Arrival { repeat, ..Arrival::new(self.partner.id.clone(), self.via, vec![payload]) }
    }
}

/// The second half of `Offer::take`, which several files can share.
pub fn accept(gateway: &Gateway, arrivals: Vec<Arrival>) -> anyhow::Result<()> {
    store::fail::point("receive.accept")?;
    gateway.accept_all(arrivals)?;
    Ok(store::fail::point("receive.confirm")?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn temporary_names_are_known_in_any_letter_case() {
        for name in
            [".a.edi", "a.edi.filepart", "a.PART", "a.partial", "A.TMP", "a.edi.upload", "a.Writing", "a._COPYING_"]
        {
            assert!(has_temporary_name(name), "{name}");
        }
        for name in ["a.edi", "part", "a.tmp.edi", "counterpart", "upload"] {
            assert!(!has_temporary_name(name), "{name}");
        }
    }
}
