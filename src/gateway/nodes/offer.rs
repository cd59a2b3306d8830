//! What this node's config lets it do, in the form that the other nodes read.

use std::collections::BTreeSet;

use common::Choice;
use formats::name_of;
use jiff::Timestamp;
use store::{IsaId, Offer, PartnerOffer, QueueId, Via};

use super::work::Work;
use crate::config::deliver::{Destination, Target};
use crate::config::{Partner, Site};

pub fn of(site: &Site, started: Timestamp) -> Offer {
    let alerts = site.settings.alerts.smtp.as_ref().map(|_| Work::Alerts);
    Offer {
        name: node_name(site),
        release: env!("CARGO_PKG_VERSION").into(),
        started,
        config: site.meaning.clone(),
        works: [Work::Retention, Work::Scrub, Work::Targets]
            .into_iter()
            .chain(alerts)
            .map(|work| work.to_string())
            .collect(),
        partners: site.partners.values().map(|partner| (partner.id.clone(), for_partner(site, partner))).collect(),
        keep: site.settings.keep,
        forget_after: site.settings.nodes.forget_after,
    }
}

/// Its host and its `data_dir`.
pub fn node_name(site: &Site) -> String {
    format!("{} {}", host_name(), site.settings.data_dir.display())
}

pub fn host_name() -> String {
    std::fs::read_to_string("/proc/sys/kernel/hostname").map_or("this host".to_owned(), |name| name.trim().to_owned())
}

fn for_partner(site: &Site, partner: &Partner) -> PartnerOffer {
    let id = &partner.id;
    let targets = || {
        let queues = partner.deliver.iter().flat_map(|target| target.queues.iter().map(move |queue| (*queue, target)));
        queues.map(|(queue, target)| (QueueId::new(id.clone(), queue), &target.name))
    };
    let works = [Work::Process(id), Work::Envelope(id), Work::Send(id)]
        .into_iter()
        .chain(partner.outbound.folder.as_ref().map(|_| Work::SendFolder(id)))
        .chain(partner.sftp.fetches().map(|_| Work::Poll(id)))
        .map(|work| work.to_string())
        .chain(targets().map(|(queue_id, name)| Work::Deliver(&queue_id, name).to_string()));
    let hosted = site.partners.values().filter(|it| it.accept_from.contains(id)).map(|it| &it.isa);
    PartnerOffer {
        works: works.collect(),
        routes: hosted.chain([&site.settings.isa]).map(|receiver| route(&partner.isa, receiver)).collect(),
        transports: Via::NAMES.iter().filter_map(|(_, via)| Some((*via, transport(partner, *via)?))).collect(),
        targets: targets().map(|(queue_id, name)| (queue_id.queue.to_string(), name.clone())).collect(),
        sets: partner.deliver.iter().filter_map(|it| Some((it.name.clone(), it.sets.clone()?))).collect(),
        tables: partner.deliver.iter().filter_map(|it| Some((it.name.clone(), table_names(it)?))).collect(),
        mdn_resends: partner.as2.as_ref().map_or(0, |as2| as2.mdn_resends),
    }
}

fn table_names(target: &Target) -> Option<BTreeSet<String>> {
    let Destination::Database(database) = &target.destination else { return None };
    Some(database.tables.iter().filter_map(name_of).collect())
}

pub fn route(sender: &IsaId, receiver: &IsaId) -> String {
    format!("{sender}>{receiver}")
}

/// Whether the profile says where to send this way, if it has the transport at all. An MDN needs only that.
pub fn transport(partner: &Partner, via: Via) -> Option<bool> {
    let is_reachable = partner.reachable(via);
    (is_reachable || via == Via::As2 && partner.as2.is_some()).then_some(is_reachable)
}
