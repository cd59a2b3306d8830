//! What became of the messages and requests: their deadlines, and a partner's objections on our own segments.

use std::convert::Infallible;
use std::io::{Read, Seek, SeekFrom};

use common::Choice;
use jiff::Timestamp;
use store::{Message, SentSet};
use x12::{Event, Excerpt, Options, Set};

use crate::gateway::Gateway;

impl Gateway {
    /// Marks every message and request whose deadline is before `now`.
    pub fn mark_overdue(&self, now: Timestamp) -> store::Result<()> {
        let (site, nodes) = (self.site(), self.store.nodes()?);
        let repeats = |message: &Message| {
            let profile = site.partner(message.partner.as_str()).and_then(|partner| partner.as2.as_ref());
            profile.map_or_else(|| Self::mdn_resends_elsewhere(&nodes, &message.partner), |profile| profile.mdn_resends)
        };
        for message in self.store.mark_overdue(now, repeats)? {
            let (partner, name) = (&message.partner, message.file_name());
            match &message.problem {
                Some(problem) => tracing::warn!(%partner, name, problem, "overdue"),
                None => tracing::warn!(%partner, name, "no MDN came; will send it again"),
            }
        }
        loop {
            let requests = self.store.mark_overdue_requests(now)?;
            if requests.is_empty() {
                return Ok(());
            }
            for same in requests.chunk_by(|a, b| (&a.partner, a.direction) == (&b.partner, b.direction)) {
                let (partner, direction) = (&same[0].partner, same[0].direction.name());
                tracing::warn!(%partner, direction, count = same.len(), "history requests are overdue");
            }
        }
    }

    /// For each objection to a set, the segment that it names. `headers` is where the message's first set starts.
    pub fn excerpts(&self, message: &Message, headers: u64, set: &SentSet) -> anyhow::Result<Vec<Option<Excerpt>>> {
        let objections = &set.judgment.objections;
        let mut excerpts = vec![None; objections.len()];
        if objections.iter().all(|error| error.segment.is_none()) {
            return Ok(excerpts);
        }
        let (mut content, mut start) = (self.store.open_blob(&message.content)?, Vec::new());
        content.by_ref().take(headers).read_to_end(&mut start)?;
        content.seek(SeekFrom::Start(set.span.start))?;
        let locate = |set: &Set| {
            let (mut locator, mut segments) = (set.locator(), 2);
            set.walk(|segment| {
                segments = segment.position + 1;
                Ok(())
            });
            let excerpt = |error: &x12::ReportedError| {
                let position = error.segment.filter(|position| (1..=segments).contains(position))?;
                Some(locator.segment(position).excerpt(error.element))
            };
            objections.iter().map(excerpt).collect()
        };
        let keep = |event| {
            if let Event::Set(_, found) = event {
                excerpts = found;
            }
            Ok::<_, Infallible>(())
        };
        let text = start.as_slice().chain(content.take(set.span.end - set.span.start));
        x12::read(text, &Options { limits: self.site().settings.limits, bare_sets: false }, locate, keep)??;
        Ok(excerpts)
    }
}
