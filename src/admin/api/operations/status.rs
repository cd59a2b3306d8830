//! The answer to "is it working?".

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::State;
use common::Choice;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::{PartnerId, PartnerProblem, Via};

use super::nodes::{self, NodeStatus};
use crate::admin::api::http::{App, Caller};
use crate::admin::api::queues::list;
use crate::admin::api::queues::list::QueueDepth;
use crate::admin::attention::{self, Concern, Kind, Scope};
use crate::config::Expiry;
use crate::config::Site;
use crate::gateway::{Gateway, blocking};

#[derive(Default, Serialize, Deserialize)]
pub struct Status {
    pub name: String,
    pub version: String,
    /// The most urgent first.
    pub attention: Vec<Concern>,
    /// Why the store cannot write.
    pub failure: Option<String>,
    /// Accepted files that wait to be processed, counted up to 1,000.
    pub unprocessed: usize,
    pub partners: Vec<PartnerStatus>,
    pub queues: Vec<QueueDepth>,
    pub troubles: Vec<PartnerProblem>,
    pub certificates: Vec<Expiry>,
    /// What `check` would warn of.
    pub warnings: Vec<String>,
    /// The live nodes on the database. A local store has none.
    #[serde(default)]
    pub nodes: Vec<NodeStatus>,
}

#[derive(Serialize, Deserialize)]
pub struct PartnerStatus {
    pub id: PartnerId,
    pub name: String,
    pub last_contact: Option<Timestamp>,
    pub last_via: Option<Via>,
    /// Outbound messages by state.
    pub messages: BTreeMap<String, u64>,
}

/// Whether the gateway is working
///
/// While the store cannot be read, `failure` says why, and `partners` and `queues` are empty. Only an operator
/// gets the causes in `detail` and `problem`, which may quote a partner's file.
#[utoipa::path(get, path = "/api/v1/status", responses((status = OK, body = Object)))]
pub async fn status(State(gateway): App, caller: Caller) -> Json<Status> {
    let status = blocking(|| {
        gather(&gateway).unwrap_or_else(|error| {
            let attention = attention::list_without_store(&gateway, Scope::Everything, &error);
            Status { attention, failure: Some(error.to_string()), ..without_store(&gateway.site()) }
        })
    });
    Json(status.for_caller(&caller))
}

impl Status {
    /// A cause may hold an account number, a file's name or a partner's words. Only those that never do are for all.
    pub fn for_caller(mut self, caller: &Caller) -> Self {
        if !caller.is_operator() {
            let is_plain =
                |kind| matches!(kind, Kind::Disk | Kind::Restart | Kind::Backlog | Kind::Silence | Kind::Expiry);
            self.attention.iter_mut().filter(|it| !is_plain(it.kind)).for_each(|concern| concern.detail.clear());
            self.troubles.iter_mut().for_each(|trouble| trouble.problem.clear());
        }
        self
    }
}

fn without_store(site: &Site) -> Status {
    Status {
        name: site.settings.name.clone(),
        version: env!("CARGO_PKG_VERSION").into(),
        certificates: Expiry::list(site, Timestamp::now()),
        warnings: site.warnings.iter().map(ToString::to_string).collect(),
        ..Status::default()
    }
}

pub fn gather(gateway: &Gateway) -> store::Result<Status> {
    let (site, store) = (gateway.site(), &gateway.store);
    let (contacts, counts) = (store.contacts()?, store.message_counts()?);
    let partners = site.partners.values().map(|partner| {
        let contact = contacts.iter().find(|contact| contact.partner == partner.id);
        let counts = counts.iter().filter(|(id, _, count)| *id == partner.id && *count > 0);
        PartnerStatus {
            id: partner.id.clone(),
            name: partner.name.clone(),
            last_contact: contact.map(|contact| contact.at),
            last_via: contact.map(|contact| contact.via),
            messages: counts.map(|(_, state, count)| (state.name().to_owned(), *count)).collect(),
        }
    });
    Ok(Status {
        attention: attention::list(gateway, Scope::Everything, Timestamp::now())?,
        failure: store.failure(),
        unprocessed: store.unprocessed(None, 1000)?.len(),
        partners: partners.collect(),
        queues: list::depths(gateway)?,
        troubles: store.troubles()?,
        nodes: nodes::live(store)?,
        ..without_store(&site)
    })
}
