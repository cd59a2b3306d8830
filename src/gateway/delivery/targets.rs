//! Keeps the store's list of each queue's targets in line with the profiles. On a local store that follows each reload.
//! With several nodes, a target stays until no live node has had it for `forget_after`.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use store::{MissingTarget, QueueId, has_been_missed};

use crate::config::Site;
use crate::gateway::{Gateway, Work, node_with_target};

/// What a target's problem is recorded under.
pub(super) fn topic(queue_id: &QueueId, target: &str) -> String {
    format!("deliver {} to {target}", queue_id.queue)
}

fn targets_of(site: &Site) -> BTreeMap<QueueId, BTreeSet<String>> {
    let mut targets = BTreeMap::<_, BTreeSet<_>>::new();
    for partner in site.partners.values() {
        for target in &partner.deliver {
            for queue in &target.queues {
                targets.entry(QueueId::new(partner.id.clone(), *queue)).or_default().insert(target.name.clone());
            }
        }
    }
    targets
}

impl Gateway {
    /// On a local store it also removes the targets that the site lacks.
    pub(super) fn register_targets(&self, site: &Site) -> store::Result<()> {
        let (store, mut own) = (&self.store, targets_of(site));
        let depths = store.depths(Timestamp::now())?;
        for (partner, target) in site.partners.values().flat_map(|it| it.deliver.iter().map(|target| (&it.id, target)))
        {
            for queue_id in target.queues.iter().map(|queue| QueueId::new(partner.clone(), *queue)) {
                let sets = self.widest_choice(&queue_id, target)?;
                let known =
                    depths.iter().find(|it| it.queue_id == queue_id).and_then(|it| it.choices.get(&target.name));
                if known != sets.as_ref() {
                    store.choose_sets(&queue_id, &[(&target.name, &sets)], &[])?;
                }
            }
        }
        if store.is_shared() {
            let missing = store.missing_targets()?;
            let is_known = |queue_id: &QueueId, names: &BTreeSet<String>| {
                depths.iter().any(|depth| depth.queue_id == *queue_id && names.is_subset(&depth.targets))
                    && !missing.iter().any(|it| it.queue_id == *queue_id && names.contains(&it.name))
            };
            own.retain(|queue_id, names| !is_known(queue_id, names));
            return own.iter().try_for_each(|(queue_id, names)| store.add_targets(queue_id, names));
        }
        for depth in depths.iter().filter(|depth| !depth.targets.is_empty()) {
            for gone in depth.targets.difference(own.entry(depth.queue_id.clone()).or_default()) {
                self.clear_problem(&depth.queue_id.partner, &topic(&depth.queue_id, gone));
            }
        }
        own.into_iter().try_for_each(|(queue_id, targets)| store.set_targets(&queue_id, targets))
    }

    /// Notes the targets that no live node has, and removes those that have been missing for long enough.
    pub(super) fn review_targets(&self, now: Timestamp) -> store::Result<()> {
        // Another node may have taken this one for dead meanwhile.
        self.register_targets(&self.site())?;
        let Some(_claim) = self.claim(Work::Targets) else { return Ok(()) };
        let (store, nodes) = (&self.store, self.store.nodes()?);
        let live = nodes.iter().filter(|node| node.is_live());
        let Some(wait) = live.map(|node| node.offer.forget_after).max() else { return Ok(()) };
        let missing = store.missing_targets()?;
        for depth in store.depths(now)? {
            let queue_id = &depth.queue_id;
            for name in depth.targets.iter().filter(|name| node_with_target(&nodes, queue_id, name).is_none()) {
                match missing.iter().find(|it| it.queue_id == *queue_id && it.name == *name) {
                    None => store.note_missing_target(&MissingTarget {
                        queue_id: queue_id.clone(),
                        name: name.clone(),
                        since: now,
                    })?,
                    Some(it) if has_been_missed(wait, it.since, self.health.started, now) => {
                        self.remove_target(queue_id, name)?;
                    }
                    Some(_) => {}
                }
            }
        }
        Ok(())
    }

    /// Its documents no longer wait for it.
    pub fn remove_target(&self, queue_id: &QueueId, target: &str) -> store::Result<()> {
        self.store.remove_target(queue_id, target)?;
        let QueueId { partner, queue } = queue_id;
        tracing::warn!(%partner, %queue, target, "removed a target that no live node has");
        self.clear_problem(partner, &topic(queue_id, target));
        Ok(())
    }
}
