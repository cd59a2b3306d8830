//! What is wrong between the nodes that share a database.

use std::collections::{BTreeMap, BTreeSet};

use store::{MissingTarget, Node, QueueId};

use super::{Concern, Kind, Survey, counted, has_passed, new};
use crate::gateway::node_with_target;

/// After so many differences, the rest are counted.
const MOST_SHOWN: usize = 8;

impl Survey<'_> {
    pub(super) fn nodes(&mut self) -> store::Result<()> {
        if !self.store.is_shared() {
            return Ok(());
        }
        let nodes = self.store.nodes()?;
        self.disagreement(&nodes);
        self.store.missing_targets()?.iter().try_for_each(|missing| self.missing_target(&nodes, missing))
    }

    /// The pair that has differed the longest speaks for all.
    fn disagreement(&mut self, nodes: &[Node]) {
        let mut live = Vec::from_iter(nodes.iter().filter(|node| node.is_live()));
        live.sort_by_key(|node| node.configured);
        let Some((first, later)) = live.split_first() else { return };
        let Some((other, found)) = later.iter().map(|it| (it, differences(first, it))).find(|it| !it.1.is_empty())
        else {
            return;
        };
        if has_passed(self.site.settings.nodes.alert_after, other.configured, self.now) {
            let more = Some(found.len().saturating_sub(MOST_SHOWN)).filter(|more| *more > 0);
            let shown = found.into_iter().take(MOST_SHOWN).chain(more.map(|more| format!("and {more} more")));
            let (a, b, shown) = (&first.offer.name, &other.offer.name, Vec::from_iter(shown).join("; "));
            let advice = "Give every node the same release, config and profiles, and reload or restart it. Until then, \
                          work that one node cannot do goes to a node that can.";
            self.found.push(Concern {
                detail: format!("{a} and {b} differ in: {shown}."),
                since: Some(other.configured),
                ..new(Kind::Nodes, None, "The nodes have different configs or releases", advice)
            });
        }
    }

    fn missing_target(&mut self, nodes: &[Node], missing: &MissingTarget) -> store::Result<()> {
        let MissingTarget { queue_id: queue_id @ QueueId { partner, queue }, name, since } = missing;
        let depth = self.store.depth(queue_id)?;
        if has_passed(self.site.settings.nodes.alert_after, *since, self.now)
            && depth.targets.contains(name)
            && node_with_target(nodes, queue_id, name).is_none()
        {
            let count = depth.entries().saturating_sub(depth.tally(name).delivered + depth.tally(name).not_chosen);
            let advice = format!(
                "Start or reload a node whose profile has it. If it is no longer wanted, run \
                 `meterpost queue remove-target {partner} {queue} {name}`."
            );
            let concern =
                new(Kind::Nodes, Some(partner), format!("No live node has the target {name} of {queue}"), advice);
            let waiting = counted(count, "document waits", "documents wait");
            self.found.push(Concern {
                key: format!("{}/{queue}/{name}", concern.key),
                detail: format!(
                    "{waiting} for it. It is removed once it has been missing for `forget_after` under [nodes]."
                ),
                since: Some(*since),
                ..concern
            });
        }
        Ok(())
    }
}

/// The files and keys, and never their values.
fn differences(a: &Node, b: &Node) -> Vec<String> {
    fn unequal<'a, V: PartialEq>(a: &'a BTreeMap<String, V>, b: &'a BTreeMap<String, V>) -> BTreeSet<&'a str> {
        a.keys().chain(b.keys()).filter(|key| a.get(*key) != b.get(*key)).map(String::as_str).collect()
    }
    let (a, b) = (&a.offer, &b.offer);
    let release = (a.release != b.release).then(|| format!("their releases, {} and {}", a.release, b.release));
    let files = unequal(&a.config, &b.config).into_iter().map(|file| match (a.config.get(file), b.config.get(file)) {
        (Some(a), Some(b)) => format!("{file} ({})", Vec::from_iter(unequal(a, b)).join(", ")),
        _ => format!("{file}, which only one has"),
    });
    release.into_iter().chain(files).collect()
}
