//! How much of what one partner sent still waits in the store.

use common::Choice;

use super::ledger::BATCH;
use crate::inbound::files::FILES;
use crate::{Document, Part, PartnerId, Queue, QueueId, Result, Store};

impl Store {
    /// The X12 bytes of a sender's unprocessed files, and of its documents in its own queues and those of `receivers`.
    /// It reads each of them, and so stops once it has counted `enough`.
    pub fn undelivered_bytes(&self, sender: &PartnerId, receivers: &[&PartnerId], enough: u64) -> Result<u64> {
        let (mut bytes, mut after) = (0, None);
        // Files come first: one that is processed meanwhile may count twice, but is never missed.
        while let page @ [.., (last, _)] = &self.unprocessed(after, BATCH)?[..] {
            let files =
                FILES.existing(&self.engine, page.iter().filter(|(_, partner)| partner == sender).map(|(id, _)| id))?;
            bytes += files.iter().filter(|file| !file.is_unproven()).map(|file| file.content.size).sum::<u64>();
            after = Some(*last);
        }
        for partner in receivers.iter().copied().filter(|it| *it != sender).chain([sender]) {
            for (_, queue) in Queue::NAMES {
                let (queue_id, mut after) = (QueueId::new(partner.clone(), *queue), None);
                while bytes < enough
                    && let page @ [.., (last, _)] = &self.peek(&queue_id, after, BATCH)?[..]
                {
                    for (_, document) in page.iter().filter(|(_, document)| document.sender == *sender) {
                        bytes += self.size_of(document)?;
                    }
                    after = Some(last.id);
                }
            }
        }
        Ok(bytes)
    }

    fn size_of(&self, document: &Document) -> Result<u64> {
        Ok(match &document.part {
            Part::Set(at) => at.set.end - at.set.start,
            Part::Interchange(span) => span.end - span.start,
            Part::File => self.file(document.id.file)?.filter(|it| !it.is_unproven()).map_or(0, |it| it.content.size),
        })
    }
}
