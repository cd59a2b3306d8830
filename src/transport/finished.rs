//! When a file that came by folder or SFTP may be taken, and what happens to one that never gets there.
//!
//! Being closed proves nothing: an interrupted upload is closed too. A file is whole when it ends in an IEA.

use std::fs::File;
use std::io;

use crate::config::{Partner, Via};
use crate::gateway::Gateway;
use crate::store::{Arrival, Payload, Refusal, Repeat};
use crate::x12;

pub const NO_IEA: &str = "it does not end in an IEA segment, so it is cut short or is not X12";
pub const TEMPORARY_NAME: &str = "it kept a temporary name";

pub fn has_temporary_name(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.starts_with('.') || [".filepart", ".part", ".partial", ".tmp"].iter().any(|ending| name.ends_with(ending))
}

/// A closed file of one partner, under its final name or not.
pub struct Offer<'a> {
    pub gateway: &'a Gateway,
    pub partner: &'a Partner,
    pub via: Via,
    /// Tells this very file from any other, so that offering it again after a crash stores nothing.
    pub repeat_key: Option<String>,
}

#[derive(Debug)]
pub enum Offered {
    /// It is on disk here. The source may be removed, and the sender told.
    Taken,
    /// It may yet be resumed. After `incomplete_after`, call `give_up` with this cause.
    Unfinished(String),
}

impl Offer<'_> {
    /// A cheap look that spares copying a file that is still growing.
    pub fn looks_whole(&self, file: &File) -> io::Result<bool> {
        x12::is_complete(file, &self.gateway.site().settings.limits)
    }

    /// Blocks. After an error nothing is confirmed, and the source must stay.
    pub fn take(self, mut payload: Payload) -> anyhow::Result<Offered> {
        if !x12::is_complete(payload.content.reader()?, &self.gateway.site().settings.limits)? {
            return Ok(Offered::Unfinished(NO_IEA.into()));
        }
        self.accept(payload, None).map(|()| Offered::Taken)
    }

    /// Keeps a file in `rejected`, with the reason. The source may then be removed.
    pub fn give_up(self, payload: Payload, cause: &str) -> anyhow::Result<()> {
        let waited = jiff::SignedDuration::try_from(self.gateway.site().settings.incomplete_after)?;
        self.refuse(payload, format!("the file was still unfinished after {waited:#} (`incomplete_after`): {cause}"))
    }

    pub fn refuse(self, payload: Payload, reason: String) -> anyhow::Result<()> {
        self.accept(payload, Some(Refusal { reason, replayable: true }))
    }

    fn accept(self, payload: Payload, refusal: Option<Refusal>) -> anyhow::Result<()> {
        let repeat = self.repeat_key.map(|key| Repeat { key, reply: Vec::new() });
        let arrival = Arrival { repeat, refusal, ..Arrival::new(self.partner.id.clone(), self.via, vec![payload]) };
        self.gateway.accept(arrival)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn temporary_names_are_known_in_any_letter_case() {
        for name in [".a.edi", "a.edi.filepart", "a.PART", "a.partial", "A.TMP"] {
            assert!(has_temporary_name(name), "{name}");
        }
        for name in ["a.edi", "part", "a.tmp.edi", "counterpart"] {
            assert!(!has_temporary_name(name), "{name}");
        }
    }
}
