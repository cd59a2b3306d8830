//! Puts a submission's sets in envelopes and in the outbox, in order. An interchange has one group, so it ends where
//! ready-made sets change their type or version. Memory follows the largest set.
//!
//! Whoever submits does this at once. A worker finishes what a crash, a stop or a full disk left.

use std::collections::HashMap;
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use serde::Deserialize;
use store::{Content, Enveloped, Id, IsaId, Label, MessageKind, PartnerId, Spool, Submission};
use x12::{Body, ControlNumber, GroupHeader, InterchangeHeader, Party, SetHeader, Writer};

use crate::gateway::{Gateway, Work, blocking};

const PROBLEM_TOPIC: &str = "sending";
const LOOK_EVERY: Duration = Duration::from_secs(5);

/// The sets of a submission that is being built. Each is a line of JSON, and then its bytes.
pub struct Bodies {
    pub spool: Spool,
    pub count: u64,
    /// Of the first set, if that is ready-made.
    pub kind: Option<MessageKind>,
}

/// The line before a set's bytes: its label, segments and size, and its header if it is ready-made.
#[derive(Deserialize)]
struct Line(Label, u64, usize, #[serde(default)] Option<SetHeader>);

impl Bodies {
    pub fn new(gateway: &Gateway) -> Self {
        Self { spool: gateway.store.spool(u64::MAX), count: 0, kind: None }
    }

    pub fn push(&mut self, label: &Label, body: &Body) -> io::Result<()> {
        let mut line = serde_json::to_vec(&(label, body.segments, body.bytes.len(), &body.header))?;
        line.push(b'\n');
        if self.count == 0 {
            self.kind = body.header.as_ref().map(kind_of).transpose()?;
        }
        self.count += 1;
        self.spool.write_all(&line).and_then(|()| self.spool.write_all(&body.bytes))
    }

    fn read_one(from: &mut Content) -> io::Result<(Label, Body)> {
        let mut line = String::new();
        from.read_line(&mut line)?;
        let Line(label, segments, size, header) = serde_json::from_str(&line)?;
        let mut bytes = vec![0; size];
        from.read_exact(&mut bytes).map(|()| (label, Body { bytes, segments, header }))
    }
}

fn kind_of(header: &SetHeader) -> io::Result<MessageKind> {
    header.id.parse().map_err(|error| io::Error::other(format!("ST01 {error}")))
}

/// One thread at a time envelopes for a partner. That only saves work: the store refuses an interchange that is there already.
#[derive(Default)]
pub struct PartnerLocks(Mutex<HashMap<PartnerId, Arc<Mutex<()>>>>);

pub async fn run(gateway: Arc<Gateway>) {
    while !gateway.stopping.is_cancelled() {
        blocking(|| {
            // If the store cannot be read, `/readyz` says so already.
            let partners = gateway.store.partners_with_submissions().unwrap_or_default();
            for partner in &partners {
                if let Some(_claim) = gateway.claim(Work::Envelope(partner)) {
                    gateway.envelope_submissions(partner);
                }
            }
        });
        gateway.stopping.run_until_cancelled(tokio::time::sleep(LOOK_EVERY)).await;
    }
}

impl Gateway {
    /// Finishes all of a partner's submissions, unless the daemon stops or the store fails. Nothing is lost then.
    pub fn envelope_submissions(&self, partner: &PartnerId) {
        let turn = self
            .enveloping
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .entry(partner.clone())
            .or_default()
            .clone();
        let _turn = turn.lock().unwrap_or_else(PoisonError::into_inner);
        match self.envelope_all(partner) {
            Ok(()) => self.clear_problem(partner, PROBLEM_TOPIC),
            Err(error) => {
                self.note_problem(partner, PROBLEM_TOPIC, error.context("accepted sets are waiting to be enveloped"))
            }
        }
    }

    fn envelope_all(&self, partner: &PartnerId) -> anyhow::Result<()> {
        let mut open: Option<(Id, Content)> = None;
        // A damaged submission is passed over and reported, so that it holds up no later one.
        let mut damaged: Option<(Id, store::Error)> = None;
        while !self.stopping.is_cancelled()
            && let Some(submission) = self.store.next_to_envelope(partner, damaged.as_ref().map(|(id, _)| *id))?
        {
            let bodies = match &mut open {
                Some((id, bodies)) if *id == submission.id => bodies,
                other => match self.store.open_verified(&submission.bodies) {
                    Err(damage @ store::Error::Damaged { .. }) => {
                        damaged = Some((submission.id, damage));
                        continue;
                    }
                    opened => &mut other.insert((submission.id, opened?)).1,
                },
            };
            let now = Timestamp::now();
            match self.store.queue_interchange(&submission, self.next_interchange(&submission, bodies, now)?, now) {
                Ok(()) | Err(store::Error::Stale) => {}
                Err(error) => return Err(error.into()),
            }
        }
        self.store.sync_partner(partner)?;
        damaged.map_or(Ok(()), |(id, damage)| Err(anyhow::Error::new(damage).context(format!("submission {id}"))))
    }

    fn next_interchange(&self, submission: &Submission, bodies: &mut Content, now: Timestamp) -> io::Result<Enveloped> {
        let (options, style) = (&submission.options, &submission.options.style);
        let (control, group) = submission.numbers.unwrap_or_default();
        bodies.seek(SeekFrom::Start(submission.offset))?;
        let first = Bodies::read_one(bodies)?;
        let own = first.1.header.clone();
        let (kind, group_type, version, delimiters) = match &own {
            Some(own) => (kind_of(own)?, own.group.as_str(), &own.version, own.delimiters(style.delimiters())),
            None => (options.kind, options.kind.group().unwrap_or_default(), &style.version, style.delimiters()),
        };
        let party = |isa: &IsaId| Party { qualifier: isa.qualifier.clone(), id: isa.id.clone() };
        let header = InterchangeHeader {
            sender: &party(&options.sender),
            receiver: &party(&options.receiver),
            version: version.get(..5).unwrap_or_default(),
            control: ControlNumber(control),
            test: style.test,
            time: self.site().settings.time_zone.to_datetime(now),
            delimiters,
        };
        let group = GroupHeader {
            kind: group_type,
            sender: &options.group_sender,
            receiver: &options.group_receiver,
            version,
            control: ControlNumber(group),
        };
        let count = (submission.sets - submission.sets_queued).min(style.sets_per_interchange.into());
        let (mut content, mut sets, mut offset) = (self.store.spool(u64::MAX), Vec::new(), submission.offset);
        let add_sets = |writer: &mut Writer| -> io::Result<()> {
            let (mut label, mut body) = first;
            loop {
                writer.drain(&mut content)?;
                let start = content.size();
                writer.set_of(&kind.name(), &body);
                writer.drain(&mut content)?;
                sets.push((label, start..content.size()));
                offset = bodies.stream_position()?;
                if sets.len() as u64 >= count {
                    return Ok(());
                }
                (label, body) = Bodies::read_one(bodies)?;
                if own.as_ref().zip(body.header.as_ref()).is_some_and(|(own, next)| !own.goes_with(next)) {
                    return Ok(());
                }
            }
        };
        let mut added = Ok(());
        let trailers = Writer::interchange(&header, |writer| writer.group(&group, |writer| added = add_sets(writer)));
        added.and_then(|()| content.write_all(&trailers))?;
        Ok(Enveloped { kind, group_type: group_type.to_owned(), content, sets, offset })
    }
}
