//! Processes one accepted file: reads it, and commits each interchange with its answer. After a crash it goes on from
//! the first interchange that was not committed.
//!
//! An error means that the store or the disk failed, and that the file is to be tried again. Whatever is wrong with the
//! file itself ends in the `rejected` queue.

use std::io::{Read, Seek};
use std::thread::{self, Scope};

use anyhow::bail;
use jiff::Timestamp;
use store::{
    AckResult, Answer, Draft, Heading, InboundFile, IsaId, MessageKind, Part, PendingEffect, Queue, ROUTED_TEST,
    SetHeading, Summary, fail,
};
use x12::{ControlNumber, Event, Interchange, InterchangeCode, Outcome, Party, ReadError, SetReport, Ta1};

use super::drafts::{Destination, Drafts, StagedTooEarly};
use super::examine::{self, Examined};
use crate::config::{Partner, Site};
use crate::gateway::Gateway;
use crate::gateway::nodes::NeedsOtherNode;

/// A damaged file fails with `store::Error::Damaged` itself, whichever reader met it.
pub fn process(gateway: &Gateway, file: InboundFile) -> anyhow::Result<()> {
    let (id, sender) = (file.id, file.partner.clone());
    let mut outcome = read_and_commit(gateway, file, true);
    if outcome.as_ref().is_err_and(|error| error.is::<StagedTooEarly>()) {
        gateway.store.discard_staged(&sender)?;
        outcome = gateway.store.file_in_progress(id)?.map_or(Ok(()), |file| read_and_commit(gateway, file, false));
    }
    outcome.map_err(|error| match store::Error::damage_in(error.as_ref()) {
        Some(store::Error::Damaged { what, detail }) => {
            store::Error::Damaged { what: what.clone(), detail: detail.clone() }.into()
        }
        _ => error,
    })
}

fn read_and_commit(gateway: &Gateway, mut file: InboundFile, may_stage_early: bool) -> anyhow::Result<()> {
    let (store, site) = (&gateway.store, gateway.site());
    let limits = site.settings.limits;
    if let Some(refusal) = &file.refusal {
        return Ok(reject_rest(gateway, &file, refusal.reason.clone())?);
    }
    let Some(sender) = site.partner(file.partner.as_str()) else {
        anyhow::ensure!(!store.is_shared(), NeedsOtherNode { node: None });
        return Ok(reject_rest(gateway, &file, "the partner's profile was removed before this file was read".into())?);
    };

    let mut text = store.open_blob(file.text())?;
    let mut head = Vec::new();
    text.by_ref().take(x12::SNIFF as u64).read_to_end(&mut head)?;
    text.rewind()?;
    if head == protocols::as2::CONNECTION_TEST {
        tracing::info!(name = file.name, "the partner tested its connection");
        return Ok(store.finish(&file, file.commits, Timestamp::now())?);
    }
    if file.decoded.is_none() && x12::needs_decoding(&head) {
        let mut decoded = store.spool(u64::MAX);
        // An unpacker would blame our damage on the partner's file.
        match x12::decode(store.open_verified(file.text())?, &mut decoded, &limits) {
            Ok(()) => file = store.keep_decoded(file.id, decoded)?,
            Err(ReadError::Io(error)) => return Err(error.into()),
            Err(error) => return Ok(reject_rest(gateway, &file, error.to_string())?),
        }
        text = store.open_blob(file.text())?;
    }

    let (reading, fulfill_within) =
        (&site.read_options(&sender.id), sender.deadlines.request(&site.settings.deadlines));
    let options = x12::Options { limits, bare_sets: false };
    let (site, file) = (&*site, &file);
    let commits = thread::scope(|scope| {
        let mut run =
            Run { scope, gateway, site, sender, file, may_stage_early, commits: 0, open: None, stray_kept: false };
        match x12::read(text, &options, |set| examine::examine(set, reading, fulfill_within), |event| run.on(event))? {
            Ok(()) => {}
            Err(ReadError::Io(error)) => return Err(error.into()),
            Err(error) => run.keep_stray(error.to_string())?,
        }
        anyhow::Ok(run.commits)
    })?;
    fail::point("commit.file")?;
    Ok(store.finish(file, commits.max(file.commits), Timestamp::now())?)
}

/// Ends a file with one entry in `rejected` for all of it that is not committed.
pub fn reject_rest(gateway: &Gateway, file: &InboundFile, reason: String) -> store::Result<()> {
    commit_rejection(gateway, file, file.commits, reason)?;
    gateway.store.finish(file, file.commits + 1, Timestamp::now())
}

fn commit_rejection(gateway: &Gateway, file: &InboundFile, commit: u32, reason: String) -> store::Result<()> {
    tracing::warn!(name = file.name, reason, "rejected");
    let staging = gateway.store.begin(file, commit, None)?;
    gateway.store.commit(staging, vec![rejection(file, Part::File, reason)], None, Timestamp::now()).map(drop)
}

fn rejection(file: &InboundFile, part: Part, reason: String) -> Draft {
    let (partner, summary) = (file.partner.clone(), Summary::default());
    Draft {
        partner,
        queue: Queue::Rejected,
        part,
        set: None,
        summary,
        problem: Some(reason),
        fingerprint: None,
        pending_effect: None,
    }
}

struct Run<'scope, 'a> {
    scope: &'scope Scope<'scope, 'a>,
    gateway: &'a Gateway,
    site: &'a Site,
    sender: &'a Partner,
    file: &'a InboundFile,
    may_stage_early: bool,
    /// Counts from the file's start, also over what an earlier run committed.
    commits: u32,
    open: Option<Open<'scope, 'a>>,
    stray_kept: bool,
}

/// An interchange whose trailer has not come.
struct Open<'scope, 'a> {
    control: u32,
    /// Whose queues get the sets, or why nobody's do.
    owner: Result<&'a Partner, (InterchangeCode, String)>,
    to_test_queue: bool,
    /// What its documents' fingerprints end with.
    mark: &'static str,
    drafts: Drafts<'scope, 'a>,
    digest: blake3::Hasher,
    clean: bool,
    group: u32,
    group_start: usize,
}

impl<'scope, 'a> Run<'scope, 'a> {
    fn on(&mut self, event: Event<Examined>) -> anyhow::Result<()> {
        if self.gateway.stopping.is_cancelled() && self.file.content.size > store::SMALL as u64 {
            bail!("the daemon is stopping");
        }
        match (event, &mut self.open) {
            (Event::InterchangeStart(interchange), _) if self.commits >= self.file.commits => {
                let open = self.open(&interchange);
                if open.owner.is_err() {
                    let [from, to] = [&interchange.sender, &interchange.receiver]
                        .map(|party| IsaId { qualifier: party.qualifier.clone(), id: party.id.clone() });
                    self.gateway.check_no_node_accepts(&self.sender.id, &from, &to)?;
                }
                self.open = Some(open);
            }
            (Event::GroupStart(group), Some(open)) => {
                (open.group, open.group_start) = (group.control.0, open.drafts.len());
                open.digest
                    .update(format!("GS {:?}", (&group.kind, &group.sender, &group.receiver, open.group)).as_bytes());
            }
            (Event::Set(report, examined), Some(open)) => open.add(report, examined)?,
            (Event::GroupEnd(Some(fault)), Some(open)) => {
                open.clean = false;
                open.digest.update(fault.message.as_bytes());
                open.drafts.reject_group(open.group_start, fault.to_string());
            }
            (Event::InterchangeEnd(outcome), open) => {
                if let Some(open) = open.take() {
                    self.commit(open, outcome)?;
                }
                self.commits += 1;
            }
            (Event::Stray(stray), _) => self.keep_stray(format!("line {}: {}", stray.place.line, stray.message))?,
            _ => {}
        }
        Ok(())
    }

    fn open(&self, interchange: &Interchange) -> Open<'scope, 'a> {
        let owner = self.owner(interchange);
        let testing = self.sender.testing || owner.as_ref().is_ok_and(|owner| owner.testing);
        Open {
            control: interchange.control.0,
            owner,
            to_test_queue: interchange.test && !testing,
            mark: if interchange.test && testing { ROUTED_TEST } else { "" },
            drafts: Drafts::new(Destination {
                scope: self.scope,
                store: &self.gateway.store,
                file: self.file,
                commit: self.commits,
                control: interchange.control.0,
                receiver: format!("{}{}", interchange.receiver.id, if interchange.test { " test" } else { "" }),
                may_stage_early: self.may_stage_early,
            }),
            digest: blake3::Hasher::new(),
            clean: true,
            group: 0,
            group_start: 0,
        }
    }

    /// Checks the ISA's sender and receiver against the partner that the transport authenticated.
    fn owner(&self, interchange: &Interchange) -> Result<&'a Partner, (InterchangeCode, String)> {
        let is = |party: &Party, isa: &IsaId| party.id == isa.id && party.qualifier == isa.qualifier;
        let shown = |party: &Party| format!("{}/{}", party.qualifier.escape_debug(), party.id.escape_debug());
        let (sender, own) = (self.sender, &self.site.settings.isa);
        if !is(&interchange.sender, &sender.isa) {
            let from = shown(&interchange.sender);
            let reason =
                format!("the interchange is from {from}, but {} sent it, whose profile says {}", sender.id, sender.isa);
            return Err((InterchangeCode::BadSender, reason));
        }
        if is(&interchange.receiver, own) {
            return Ok(sender);
        }
        let mut partners = self.site.partners.values().map(|partner| &**partner);
        partners.find(|it| it.accept_from.contains(&sender.id) && is(&interchange.receiver, &it.isa)).ok_or_else(|| {
            let to = shown(&interchange.receiver);
            let reason = format!(
                "the interchange is for {to}, which is neither [identity] ({own}) nor a profile whose `accept_from` names {}",
                sender.id
            );
            (InterchangeCode::UnknownReceiver, reason)
        })
    }

    fn commit(&self, mut open: Open<'scope, 'a>, mut outcome: Outcome) -> anyhow::Result<()> {
        std::mem::take(&mut outcome.ta1s).into_iter().try_for_each(|ta1| open.add_ta1(ta1, &outcome))?;
        let (store, file) = (&self.gateway.store, self.file);
        let Open { control, owner, to_test_queue, mut drafts, mut digest, clean, .. } = open;
        if let Err((code, reason)) = owner {
            outcome.reject(code, reason);
        }
        let (interchange, fault) = (&outcome.interchange, outcome.fault.as_ref().map(ToString::to_string));
        digest.update(format!("IEA {:?}", (&fault, interchange.wants_ta1, to_test_queue)).as_bytes());
        let heading = Heading {
            control,
            receiver: drafts.destination.receiver.clone(),
            span: outcome.span.clone(),
            digest: hex::encode(&digest.finalize().as_bytes()[..16]),
            clean: clean && fault.is_none(),
        };
        let first_problem = drafts.first_problem.take();
        let (staging, mut last) = match fault {
            Some(_) => (drafts.discard(heading)?, Vec::new()),
            None => drafts.stage(heading)?,
        };
        match (fault, first_problem) {
            _ if staging.is_repeat() => {}
            (Some(reason), _) => {
                tracing::warn!(name = file.name, interchange = control, reason, "rejected");
                last.push(rejection(file, Part::Interchange(outcome.span.clone()), reason));
            }
            (None, Some(reason)) => tracing::warn!(name = file.name, reason, "rejected one or more sets"),
            (None, None) => {}
        }

        fail::point("commit.interchange")?;
        let now = Timestamp::now();
        let local = self.site.settings.time_zone.to_datetime(now);
        let render = |control, group| outcome.answer(ControlNumber(control), ControlNumber(group), local);
        let groups = outcome.answer_groups();
        let kind = if groups == 0 { MessageKind::Ta1 } else { MessageKind::Acknowledgment };
        let answer = outcome.needs_answer().then_some(Answer { kind, groups, render: &render });
        if let Some(done) = store.commit(staging, last, answer, now)? {
            done.flags.iter().for_each(|flag| tracing::warn!("{}", flag.message));
            let (documents, duplicates, repeat) = (done.documents.len(), done.duplicate_sets, done.repeat_of.is_some());
            tracing::info!(name = file.name, interchange = control, documents, duplicates, repeat, "processed");
            self.gateway.health.processed(file, documents, duplicates, now);
        }
        Ok(())
    }

    /// One entry stands for everything in the file that belongs to no interchange.
    fn keep_stray(&mut self, reason: String) -> store::Result<()> {
        if !std::mem::replace(&mut self.stray_kept, true) {
            if self.commits >= self.file.commits {
                commit_rejection(self.gateway, self.file, self.commits, reason)?;
            }
            self.commits += 1;
        }
        Ok(())
    }
}

impl Open<'_, '_> {
    fn add(&mut self, report: SetReport, examined: Examined) -> anyhow::Result<()> {
        let problem = report.syntax.reason().map(|error| format!("segment {}: {}", error.position, error.message));
        self.digest.update(&examined.fingerprint).update(report.control.as_bytes()).update(&[problem.is_some().into()]);
        self.clean &= problem.is_none();
        let Ok(owner) = self.owner else { return Ok(()) };
        if matches!(&examined.pending_effect, Some(PendingEffect::Acknowledgment(ack_result)) if ack_result.rejects_any())
        {
            tracing::warn!(interchange = self.control, "a 997 rejects something; `meterpost messages` shows what");
        }
        let cut = |text: String| if text.len() <= 16 { text } else { text.chars().take(16).collect() };
        self.drafts.push(Draft {
            partner: owner.id.clone(),
            queue: if self.to_test_queue { Queue::Test } else { examined.queue },
            part: report.location.map_or(Part::File, Part::Set),
            set: Some(SetHeading {
                id: cut(report.id),
                control: cut(report.control),
                group: self.group,
                interchange: self.control,
            }),
            summary: examined.summary,
            problem,
            fingerprint: Some(hex::encode(&examined.fingerprint[..16]) + self.mark),
            pending_effect: examined.pending_effect,
        })
    }

    /// A TA1 is not a set, so its document stands for the interchange that brought it.
    fn add_ta1(&mut self, ta1: Ta1, outcome: &Outcome) -> anyhow::Result<()> {
        let fingerprint = blake3::hash(format!("TA1 {} {:?}", ta1.interchange, ta1.rejection).as_bytes());
        self.digest.update(fingerprint.as_bytes());
        let Ok(owner) = self.owner else { return Ok(()) };
        if let Some(reason) = &ta1.rejection {
            tracing::warn!(rejected = ta1.interchange, reason, "a TA1 rejects an interchange");
        }
        self.drafts.push(Draft {
            partner: owner.id.clone(),
            queue: if self.to_test_queue { Queue::Test } else { Queue::Other },
            part: Part::Interchange(outcome.span.clone()),
            set: None,
            summary: Summary::default(),
            problem: None,
            fingerprint: Some(hex::encode(&fingerprint.as_bytes()[..16]) + self.mark),
            pending_effect: Some(PendingEffect::Acknowledgment(AckResult::Interchange(ta1))),
        })
    }
}
