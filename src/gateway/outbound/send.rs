//! The one way out for a file of sets: the command, the API and the send folders all come here. All of a file is checked before
//! any of it is accepted, and once `send` has returned `Ok` every set will leave, also after a crash.

use std::io::{self, Seek};
use std::path::Path;

use formats::import::{Company, ImportError, Notation};
use jiff::Timestamp;
use store::{Content, Id, IdempotencyKey, IsaId, MessageKind, PartnerId, Reply, SendOptions, Submission, Submitted};

use super::envelope::Bodies;
use crate::config::{Partner, Site};
use crate::gateway::Gateway;

/// A file or request body to send.
pub struct Input {
    /// Such as the file's name. It is shown with the messages.
    pub name: String,
    pub content: Content,
    /// The same key with the same input sends once.
    pub key: Option<String>,
}

/// How `send` is to take its input.
#[derive(Default)]
pub struct SendTerms<'a> {
    /// The accounts table.
    pub accounts: Option<&'a Path>,
    pub notation: Notation,
    /// Sends the history of blocked accounts too. Whoever sets it must audit it.
    pub force: bool,
}

pub struct Queued {
    pub submission: Submission,
    /// The key came before, and this is what was queued then.
    pub repeat: bool,
    pub warnings: Vec<String>,
    /// The blocked accounts that were sent by force.
    pub forced: Vec<String>,
}

/// After any of these nothing is queued.
#[derive(Debug, thiserror::Error)]
pub enum SendError {
    #[error("there is no partner {0}")]
    NoPartner(PartnerId),
    #[error("there is no request {0:?}; give its id, which `meterpost requests --account NUMBER` shows")]
    NoRequest(String),
    /// The input is at fault. A line for each problem.
    #[error("{0}")]
    Refused(String),
    #[error("the profile of {0} {1}")]
    Profile(PartnerId, String),
    #[error("the idempotency key was used at {:.0} for other input ({})", .0.created, .0.options.source)]
    KeyReused(Box<Submission>),
    #[error("request {0} {1}")]
    Settled(Id, &'static str),
    #[error(transparent)]
    Store(#[from] store::Error),
    #[error("the sets cannot be written: {0}")]
    Io(#[from] io::Error),
}

impl From<ImportError> for SendError {
    fn from(error: ImportError) -> Self {
        match error {
            ImportError::Refused(problems) => Self::Refused(problems.to_string()),
            ImportError::Io(error) => Self::Io(error),
        }
    }
}

/// A partner that we write to.
pub struct Addressee<'a> {
    pub site: &'a Site,
    pub partner: &'a Partner,
}

impl<'a> Addressee<'a> {
    pub fn new(site: &'a Site, id: &PartnerId) -> Result<Self, SendError> {
        Ok(Self { site, partner: site.partner(id.as_str()).ok_or_else(|| SendError::NoPartner(id.clone()))? })
    }

    pub fn unusable(&self, problem: impl Into<String>) -> SendError {
        SendError::Profile(self.partner.id.clone(), problem.into())
    }

    /// What is wrong with an account number's length, by the partner's guide.
    pub fn account_fault(&self, account: &str) -> Option<String> {
        let length = account.chars().count();
        let digits = self.partner.guide.account_digits.filter(|digits| *digits != length)?;
        let advice = if length < digits { "; a spreadsheet may have dropped leading zeros" } else { "" };
        Some(format!(
            "account {account:?} has a length of {length}, and `account_digits` in the profile of {} is {digits}{advice}",
            self.partner.id
        ))
    }

    /// We and the partner, as the N1 segments name us.
    pub fn companies(&self) -> [Company; 2] {
        let (settings, partner) = (&self.site.settings, self.partner);
        let company = |own: &Option<IsaId>, isa: &IsaId, name: &str| {
            let IsaId { qualifier, id } = own.as_ref().unwrap_or(isa).clone();
            Company { party: x12::Party { qualifier, id }, name: Some(name.to_owned()) }
        };
        [
            company(&partner.outbound.sender_party, &settings.isa, &settings.name),
            company(&partner.outbound.receiver_party, &partner.isa, &partner.name),
        ]
    }

    pub fn today(&self, now: Timestamp) -> jiff::civil::Date {
        self.site.settings.time_zone.to_datetime(now).date()
    }

    pub fn options(
        &self,
        kind: MessageKind,
        source: &str,
        idempotency_key: Option<IdempotencyKey>,
    ) -> Result<SendOptions, SendError> {
        let (settings, partner, outbound) = (&self.site.settings, self.partner, &self.partner.outbound);
        if partner.way_out(None).is_none() {
            return Err(self.unusable("does not say where to send; give it a `url`, an `outbox` or an SFTP login"));
        }
        let group_sender = outbound.group_sender.as_ref().unwrap_or(&settings.isa.id).clone();
        let group_receiver = outbound.group_receiver.as_ref().unwrap_or(&partner.isa.id).clone();
        let options = SendOptions {
            partner: partner.id.clone(),
            kind,
            source: source.chars().map(|c| if c.is_control() { ' ' } else { c }).take(120).collect(),
            idempotency_key,
            style: outbound.style.clone(),
            sender: settings.isa.clone(),
            receiver: partner.isa.clone(),
            group_sender,
            group_receiver,
            acknowledge_within: (!outbound.sends_no_997).then(|| partner.deadlines.acknowledgment(&settings.deadlines)),
            fulfill_within: partner.deadlines.request(&settings.deadlines),
        };
        self.check_ids(&options).map(|()| options)
    }

    pub(super) fn check_ids(&self, options: &SendOptions) -> Result<(), SendError> {
        let ids = [&options.sender.id, &options.receiver.id, &options.group_sender, &options.group_receiver];
        match ids.into_iter().find(|id| options.style.has_delimiter_in(id)) {
            Some(id) => Err(self.unusable(format!("has a delimiter under [outbound] that is also in the id {id:?}"))),
            None => Ok(()),
        }
    }
}

impl Input {
    /// `options` is all else that decides what is made of the content.
    pub fn idempotency_key(
        &mut self,
        options: impl FnOnce(&mut blake3::Hasher) -> io::Result<()>,
    ) -> io::Result<Option<IdempotencyKey>> {
        let Some(key) = self.key.take() else { return Ok(None) };
        let mut hasher = blake3::Hasher::new();
        hasher.update(&self.content.size().to_be_bytes()).update_reader(&mut self.content)?;
        self.content.rewind()?;
        options(&mut hasher).map(|()| Some(IdempotencyKey { key, digest: hasher.finalize().to_hex().to_string() }))
    }
}

impl SendTerms<'_> {
    pub(super) fn idempotency_key(&self, input: &mut Input) -> io::Result<Option<IdempotencyKey>> {
        let Notation { date_order, decimal_mark, extra_hour } = self.notation;
        input.idempotency_key(|hasher| {
            // Stored keys were made before there was an extra hour, so its absence must not change the digest.
            hasher.update(format!("867 {:?}", (date_order, decimal_mark)).as_bytes());
            hasher.update(extra_hour.map(|hour| hour as u8).as_slice());
            self.accounts.map_or(Ok(()), |path| hasher.update_reader(std::fs::File::open(path)?).map(drop))
        })
    }
}

impl Gateway {
    /// Queues ready-made X12, or the 867s of JSON records or a table of usage. Blocks.
    pub fn send(&self, partner: &PartnerId, mut input: Input, terms: &SendTerms) -> Result<Queued, SendError> {
        let site = self.site();
        let to = Addressee::new(&site, partner)?;
        let idempotency_key = terms.idempotency_key(&mut input)?;
        if let Some(earlier) = self.queued_before(partner, idempotency_key.as_ref())? {
            return Ok(earlier);
        }
        let (mut options, mut bodies) =
            (to.options(MessageKind::Usage, &input.name, idempotency_key)?, Bodies::new(self));
        let checked =
            self.check_file(&to, input, terms, &mut options, |set| bodies.push(&set.label, &set.built.body))?;
        Ok(Queued {
            warnings: checked.warnings,
            forced: checked.forced,
            ..self.submit(options, bodies, &checked.replies)?
        })
    }

    pub fn queued_before(
        &self,
        partner: &PartnerId,
        idempotency_key: Option<&IdempotencyKey>,
    ) -> Result<Option<Queued>, SendError> {
        let earlier = idempotency_key.map_or(Ok(None), |key| self.store.submitted_before(partner, key))?;
        earlier.map(|earlier| self.finish(earlier)).transpose()
    }

    pub fn submit(&self, options: SendOptions, bodies: Bodies, replies: &[(Id, Reply)]) -> Result<Queued, SendError> {
        if bodies.count == 0 {
            return Err(SendError::Refused("the input has nothing to send".into()));
        }
        let options = SendOptions { kind: bodies.kind.unwrap_or(options.kind), ..options };
        self.finish(self.store.submit(options, bodies.spool, bodies.count, replies, Timestamp::now())?)
    }

    /// What is accepted is reported so, even if its envelopes have to wait: an error would make the caller send it again.
    fn finish(&self, submitted: Submitted) -> Result<Queued, SendError> {
        let (submission, repeat) = match submitted {
            Submitted::New(submission) => (submission, false),
            Submitted::Repeat(submission) => (submission, true),
            Submitted::KeyReused(first) => return Err(SendError::KeyReused(Box::new(first))),
            Submitted::Answered(request) => {
                return Err(SendError::Settled(request, "was answered by another call in the meantime"));
            }
        };
        let SendOptions { partner, kind, source, .. } = &submission.options;
        tracing::info!(%partner, submission = %submission.id, kind = kind.name(), sets = submission.sets, source, repeat, "queued");
        self.envelope_submissions(partner);
        let submission = self.store.submission(submission.id).ok().flatten().unwrap_or(submission);
        Ok(Queued { submission, repeat, warnings: Vec::new(), forced: Vec::new() })
    }
}
