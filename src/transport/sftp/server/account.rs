//! A partner that has logged in, and all that it can reach: its inbox, and the messages that wait for it.
//!
//! `/outbox` is a view of the gateway's outbox. Deleting a file there tells the gateway that the partner has it.

use std::sync::Arc;
use std::time::UNIX_EPOCH;

use anyhow::Context;
use jiff::Timestamp;
use protocols::sftp::{Attributes, DirectoryEntry};
use store::{Content, Message, MessageState, Proof, Route, Settlement, Via};

use super::inbox::{Inbox, Quota};
use super::intake::Intake;
use super::login::Login;
use super::refusal::Refusal;
use super::tenant::Tenant;
use super::{Shared, listing};
use crate::config::Partner;
use crate::config::sftp::Server as Settings;
use crate::gateway::Gateway;
use crate::transport::pgp_files;

const MAX_LISTED: usize = 10_000;

#[derive(Clone)]
pub(super) struct Account {
    gateway: Arc<Gateway>,
    login: Login,
    file_size: u64,
    pub partner: Arc<Partner>,
    pub tenant: Arc<Tenant>,
    pub settings: Arc<Settings>,
}

impl Account {
    pub(super) fn open(shared: &Shared, settings: Arc<Settings>, login: Login) -> anyhow::Result<Self> {
        let site = shared.gateway.site();
        let partner = login.check(&site)?;
        let (tenant, file_size) = (shared.tenants.get(&partner.id)?, site.settings.limits.file_size);
        Ok(Self { gateway: shared.gateway.clone(), login, file_size, partner, tenant, settings })
    }

    /// Takes up the latest profile. It fails if a reload has withdrawn the login.
    pub(super) fn refresh(&mut self) -> anyhow::Result<()> {
        let site = self.gateway.site();
        self.partner = self.login.check(&site).context("the login was withdrawn")?;
        self.file_size = site.settings.limits.file_size;
        Ok(())
    }

    pub(super) fn inbox(&self) -> &Inbox {
        &self.tenant.inbox
    }

    /// Some clients hide a failed close, so a partner at its quota is told when it opens the file.
    pub(super) fn admit_upload(&self) -> Result<(), Refusal> {
        match self.gateway.check_quota(&self.partner.id) {
            Err(store::Error::Refused(_)) => Err(Refusal::Undelivered),
            checked => Ok(checked?),
        }
    }

    pub(super) fn intake(&self) -> Intake<'_> {
        Intake { gateway: &self.gateway, partner: &self.partner }
    }

    pub(super) fn quota(&self) -> Quota {
        Quota {
            file_size: self.file_size,
            unfinished_size: self.settings.max_unfinished_size,
            unfinished_files: self.settings.max_unfinished_files,
        }
    }

    /// The oldest, if there are more than `MAX_LISTED`.
    pub(super) fn list_outbound(&self) -> Result<Vec<DirectoryEntry>, Refusal> {
        let (gateway, mut entries, mut after) = (&self.gateway, Vec::new(), None);
        while let page @ [.., last] = &gateway.outbox_of(&self.partner.id, after, MAX_LISTED - entries.len())?[..] {
            for waiting in page.iter().filter(|waiting| self.collects(waiting.route)) {
                if let Some(message) = gateway.message(waiting.message)? {
                    let name = pgp_files::outbound_name(&self.partner, &message);
                    entries.push(listing::entry(&name, self.attributes(&message)?));
                }
            }
            after = Some(last.ticket);
        }
        Ok(entries)
    }

    pub(super) fn stat_outbound(&self, name: &str) -> Result<Attributes, Refusal> {
        self.attributes(&self.outbound(name)?)
    }

    pub(super) fn read_outbound(&self, name: &str) -> Result<(Content, Attributes), Refusal> {
        let message = self.outbound(name)?;
        if self.gateway.hold_if_blocked(&message, Via::Sftp)? {
            return Err(Refusal::NoSuchFile);
        }
        Ok((pgp_files::outbound_content(&self.gateway, &self.partner, &message)?, self.attributes(&message)?))
    }

    pub(super) fn remove_outbound(&self, name: &str) -> Result<(), Refusal> {
        let id = self.outbound(name)?.id;
        self.gateway.settle(id, Via::Sftp, Settlement::Received, Proof::default(), Timestamp::now())?;
        tracing::info!(name, "collected");
        Ok(())
    }

    fn outbound(&self, name: &str) -> Result<Message, Refusal> {
        let waits_here = |message: &Message| {
            message.state == MessageState::Queued
                && self.collects(message.route)
                && pgp_files::outbound_name(&self.partner, message) == name
        };
        for own_name in [Some(name), name.strip_suffix(".pgp")].into_iter().flatten() {
            if let Some(message) = self.gateway.message_by_name(&self.partner.id, own_name)?.filter(waits_here) {
                return Ok(message);
            }
        }
        Err(Refusal::NoSuchFile)
    }

    fn collects(&self, route: Route) -> bool {
        self.partner.via(route) == Some(Via::Sftp) && self.partner.sftp.uploads().is_none()
    }

    fn attributes(&self, message: &Message) -> Result<Attributes, Refusal> {
        let size = pgp_files::outbound_size(&self.gateway, &self.partner, message)?;
        Ok(listing::file(size, UNIX_EPOCH + message.created.as_duration().unsigned_abs()))
    }
}
