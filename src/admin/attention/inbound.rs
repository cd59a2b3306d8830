//! What is wrong with the files that came, or did not come.

use std::time::Duration;

use store::{Depth, DocumentSearch, Queue, QueueEntry, QueueId, Via};

use super::{Concern, Kind, Severity, Survey, counted, has_passed, key_of, new};

/// Even the largest file is processed well within this.
const SLOW: Duration = Duration::from_secs(15 * 60);

impl Survey<'_> {
    pub(super) fn backlog(&mut self) -> store::Result<()> {
        let oldest = self.store.unprocessed(None, 1)?.pop().map_or(Ok(None), |(id, _)| self.store.file(id))?;
        if let Some(file) = oldest.filter(|file| has_passed(SLOW, file.received, self.now)) {
            let advice = "Make sure that the daemon is running, and check its log for that file. Nothing is lost, but 997s are late.";
            self.found.push(Concern {
                severity: Severity::Critical,
                detail: format!("The oldest is {}, from {}.", file.id, file.partner),
                since: Some(file.received),
                ..new(Kind::Backlog, None, "Files are waiting too long to be processed", advice)
            });
        }
        Ok(())
    }

    pub(super) fn queues(&mut self) -> store::Result<()> {
        for depth in self.store.depths(self.now)? {
            let QueueId { partner, queue } = &depth.queue_id;
            if *queue == Queue::Rejected {
                self.rejected(&depth)?;
            }
            let count = depth.parked + depth.targets.iter().map(|target| depth.tally(target).parked).sum::<u64>();
            if count > 0 {
                let title = format!("{} parked in {queue}", counted(count, "document is", "documents are"));
                let advice = format!(
                    "`meterpost queue peek {partner} {queue} --stuck` shows why. Fix the cause, then run `meterpost queue retry {partner} {queue}`."
                );
                let concern = new(Kind::Parked, Some(partner), title, advice);
                let detail = self.first_damaged(&depth)?.unwrap_or_default();
                self.found.push(Concern { key: format!("{}/{queue}", concern.key), count, detail, ..concern });
            }
            if depth.unchosen > 0 {
                let count = depth.unchosen;
                let title =
                    format!("{} chosen by no target of {queue}", counted(count, "document is", "documents are"));
                let advice = format!(
                    "`meterpost queue peek {partner} {queue}` shows them. Add their type to a target's `sets` and \
                     reload, or take them with `meterpost queue pull {partner} {queue}`."
                );
                let concern = new(Kind::Unchosen, Some(partner), title, advice);
                self.found.push(Concern { key: format!("{}/{queue}", concern.key), count, ..concern });
            }
        }
        Ok(())
    }

    /// Names a document that was parked as damaged. A target names its own, in its problem.
    fn first_damaged(&self, depth: &Depth) -> store::Result<Option<String>> {
        let stuck = if depth.parked > 0 { self.store.stuck(&depth.queue_id, None, 100)? } else { Vec::new() };
        let named =
            |(entry, _): (QueueEntry, _)| Some(format!("Document {} cannot be read: {}.", entry.id, entry.damage?));
        Ok(stuck.into_iter().find_map(named))
    }

    /// A rejection is listed while it waits in the queue. If a target takes it out at once, it is listed while it is recent.
    fn rejected(&mut self, depth: &Depth) -> store::Result<()> {
        let (partner, count) = (&depth.queue_id.partner, depth.entries());
        if count == 0 && depth.targets.is_empty() {
            return Ok(());
        }
        let search =
            DocumentSearch { partner: Some(partner.clone()), queue: Some(Queue::Rejected), ..Default::default() };
        let Some(newest) = self.store.search_documents(&search, None, 1)?.items.pop() else { return Ok(()) };
        if count == 0 && (!self.is_recent(newest.received) || self.store.replayed_as(newest.id.file)?.is_some()) {
            return Ok(());
        }
        let dismissal = self.dismissal(&key_of(Kind::RejectedFiles, Some(partner)), newest.received);
        // A file that had arrived by then may have been read only since.
        if dismissal.is_some_and(|dismissal| dismissal.latest >= Some(newest.id.file)) {
            return Ok(());
        }
        let count = count.max(1);
        let title = format!("{} rejected", counted(count, "file or set was", "files or sets were"));
        let advice = format!(
            "`meterpost queue peek {partner} rejected` shows why. If the profile was wrong, fix it, reload, and run \
             `meterpost queue replay --rejected {partner}`. For a message that failed its signature or decryption, \
             or a wrong file, ask the partner to send again, and empty the \
             queue with `meterpost queue pull {partner} rejected`."
        );
        let is_unproven = self
            .store
            .file(newest.id.file)?
            .is_none_or(|file| matches!(file.via, Via::As2 | Via::Naesb) && file.is_unproven());
        let problem = match is_unproven {
            true => "it was refused on arrival. Anyone could have sent it, so its words are left out here.".to_owned(),
            false => newest.problem.unwrap_or_default(),
        };
        self.found.push(Concern {
            detail: format!("The latest is {}: {problem}", newest.id),
            count,
            latest: Some(newest.id.file),
            ..new(Kind::RejectedFiles, Some(partner), title, advice)
        });
        Ok(())
    }

    /// A partner that has never sent anything has not gone silent.
    pub(super) fn silence(&mut self) -> store::Result<()> {
        for contact in self.store.contacts()? {
            let Some(partner) = self.site.partner(contact.partner.as_str()) else { continue };
            let limit = partner.alerts.silent_after.unwrap_or(self.site.settings.alerts.silent_after);
            let is_dismissed = self.dismissal(&key_of(Kind::Silence, Some(&partner.id)), contact.at).is_some();
            if has_passed(limit, contact.at, self.now) && !is_dismissed {
                let advice = "Ask the partner whether it has tried to send. If such a pause is normal, raise `silent_after` under [alerts] in its profile.";
                self.found.push(Concern {
                    detail: format!("Its last file arrived by {}.", contact.via),
                    since: Some(contact.at),
                    ..new(Kind::Silence, Some(&partner.id), "The partner has gone silent", advice)
                });
            }
        }
        Ok(())
    }
}
