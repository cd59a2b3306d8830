//! Puts a submission's sets in envelopes and in the outbox, in order. Memory follows the largest set.
//!
//! Whoever submits does this at once. A worker finishes what a crash, a stop or a full disk left.

use std::collections::HashMap;
use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use common::Choice;
use jiff::Timestamp;
use store::{Content, Enveloped, Id, IsaId, Label, PartnerId, Spool, Submission};
use x12::{Body, ControlNumber, GroupHeader, InterchangeHeader, Party, Writer};

use crate::gateway::{Gateway, Work, blocking};

const PROBLEM_TOPIC: &str = "sending";
const LOOK_EVERY: Duration = Duration::from_secs(5);

/// The sets of a submission that is being built. Each is a line of JSON, and then its bytes.
pub struct Bodies {
    pub spool: Spool,
    pub count: u64,
}

impl Bodies {
    pub fn new(gateway: &Gateway) -> Self {
        Self { spool: gateway.store.spool(u64::MAX), count: 0 }
    }

    pub fn push(&mut self, label: &Label, body: &Body) -> io::Result<()> {
        let mut line = serde_json::to_vec(&(label, body.segments, body.bytes.len()))?;
        line.push(b'\n');
        self.count += 1;
        self.spool.write_all(&line).and_then(|()| self.spool.write_all(&body.bytes))
    }

    fn read_one(from: &mut Content) -> io::Result<(Label, Body)> {
        let mut line = String::new();
        from.read_line(&mut line)?;
        let (label, segments, size): (Label, u64, usize) = serde_json::from_str(&line)?;
        let mut bytes = vec![0; size];
        from.read_exact(&mut bytes).map(|()| (label, Body { bytes, segments }))
    }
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
        while !self.stopping.is_cancelled()
            && let Some(submission) = self.store.next_to_envelope(partner)?
        {
            let bodies = match &mut open {
                Some((id, bodies)) if *id == submission.id => bodies,
                other => &mut other.insert((submission.id, self.store.open_verified(&submission.bodies)?)).1,
            };
            let now = Timestamp::now();
            match self.store.queue_interchange(&submission, self.next_interchange(&submission, bodies, now)?, now) {
                Ok(()) | Err(store::Error::Stale) => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(self.store.sync()?)
    }

    fn next_interchange(&self, submission: &Submission, bodies: &mut Content, now: Timestamp) -> io::Result<Enveloped> {
        let (options, style) = (&submission.options, &submission.options.style);
        let (control, group) = submission.numbers.unwrap_or_default();
        let party = |isa: &IsaId| Party { qualifier: isa.qualifier.clone(), id: isa.id.clone() };
        let header = InterchangeHeader {
            sender: &party(&options.sender),
            receiver: &party(&options.receiver),
            version: style.interchange_version(),
            control: ControlNumber(control),
            test: style.test,
            time: self.site().settings.time_zone.to_datetime(now),
            delimiters: style.delimiters(),
        };
        let group = GroupHeader {
            kind: options.kind.group().unwrap_or_default(),
            sender: &options.group_sender,
            receiver: &options.group_receiver,
            version: &style.version,
            control: ControlNumber(group),
        };
        let count = (submission.sets - submission.sets_queued).min(style.sets_per_interchange.into());
        bodies.seek(SeekFrom::Start(submission.offset))?;
        let (mut content, mut sets) = (self.store.spool(u64::MAX), Ok(Vec::new()));
        let mut add_set = |writer: &mut Writer| {
            writer.drain(&mut content)?;
            let (start, (label, body)) = (content.size(), Bodies::read_one(bodies)?);
            writer.set_of(options.kind.name(), &body);
            writer.drain(&mut content).map(|()| (label, start..content.size()))
        };
        let trailers = Writer::interchange(&header, |writer| {
            writer.group(&group, |writer| sets = (0..count).map(|_| add_set(writer)).collect());
        });
        content.write_all(&trailers)?;
        Ok(Enveloped { content, sets: sets?, offset: bodies.stream_position()? })
    }
}
