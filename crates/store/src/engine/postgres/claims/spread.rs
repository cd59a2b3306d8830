//! Which node should have which work. Every node computes this from the same rows, so none leads.
//!
//! Partners are dealt out evenly, each with all of its work. Within that, a partner goes to the one node that receives
//! its files, or else stays where it is. Once the plan is carried out, planning again changes nothing.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::node::{Holders, Node, Traffic};
use crate::PartnerId;

/// Each piece of work, with the nodes that offer it.
type Offered<'a> = BTreeMap<&'a str, Vec<i64>>;

#[derive(Default)]
struct Partner<'a> {
    works: Offered<'a>,
    /// The nodes that have its profile.
    able: Vec<i64>,
    receivers: Vec<i64>,
    is_steady: bool,
    holder: Option<i64>,
    home: Option<i64>,
}

impl Partner<'_> {
    fn receiver(&self) -> Option<i64> {
        if let [only] = self.receivers[..] { Some(only) } else { None }
    }
}

/// Work that no live node offers is left out.
pub(super) fn plan<'a>(nodes: &'a [Node], holders: &Holders) -> BTreeMap<&'a str, i64> {
    let (mut common, mut partners) = (Offered::new(), BTreeMap::<&PartnerId, Partner>::new());
    let mut loads = BTreeMap::new();
    for node in nodes.iter().filter(|node| node.is_live()) {
        node.offer.works.iter().for_each(|work| common.entry(work).or_default().push(node.id));
        for (id, offer) in &node.offer.partners {
            let (partner, traffic) = (partners.entry(id).or_default(), node.receives.get(id));
            offer.works.iter().for_each(|work| partner.works.entry(work).or_default().push(node.id));
            partner.able.push(node.id);
            partner.receivers.extend(traffic.map(|_| node.id));
            partner.is_steady |= traffic == Some(&Traffic::Steady);
            loads.insert(node.id, 0);
        }
    }
    let holder = |work: &str, able: &[i64]| holders.get(work).copied().filter(|it| able.contains(&it.node));
    let mut partners = Vec::from_iter(partners.into_values());
    for partner in &mut partners {
        let free_to_move = partner.works.iter().filter_map(|(work, able)| {
            holder(work, able).filter(|it| !it.is_pinned).map(|it| (Reverse(able.len()), work, it.node))
        });
        partner.holder = free_to_move.min().map(|(.., node)| node);
    }
    // One move can make room for a better one, and no partner should have to move twice.
    for _ in 0..=partners.len() {
        find_homes(partners.iter_mut().collect(), loads.clone());
        if partners.iter().all(|partner| partner.home == partner.holder) {
            break;
        }
        partners.iter_mut().for_each(|partner| partner.holder = partner.home);
    }

    let homes = partners.into_iter().map(|partner| (partner.works, partner.home)).chain([(common, None)]);
    let works = homes.flat_map(|(works, home)| works.into_iter().map(move |(work, able)| (work, able, home)));
    let place = |(work, able, home): (&'a str, Vec<i64>, Option<i64>)| {
        let holder = holder(work, &able);
        let pinned = holder.filter(|it| it.is_pinned).map(|it| it.node);
        (work, pinned.or(home.filter(|home| able.contains(home))).or(holder.map(|it| it.node)).unwrap_or(able[0]))
    };
    works.map(place).collect()
}

type Loads = BTreeMap<i64, usize>;

fn find_homes(mut partners: Vec<&mut Partner>, mut loads: Loads) {
    partners.iter_mut().for_each(|partner| partner.home = None);
    // If some must move, those with nothing to lose move first.
    partners.sort_by_key(|partner| (partner.receiver().is_some(), partner.receiver() != partner.holder));
    // The busy ones are dealt first, or one node could have them all and another only idle ones.
    let (steady, rest) = partners.into_iter().partition(|partner| partner.is_steady);
    deal(steady, &mut loads);
    deal(rest, &mut loads);
}

fn deal(mut partners: Vec<&mut Partner>, loads: &mut Loads) {
    let (total, nodes) = (loads.values().sum::<usize>() + partners.len(), loads.len().max(1));
    let mut round = |limit: usize, choose: fn(&Partner, &Loads) -> Option<i64>| {
        for partner in partners.iter_mut().filter(|partner| partner.home.is_none()) {
            partner.home = choose(partner, loads).filter(|node| loads[node] < limit);
            if let Some(home) = partner.home {
                *loads.entry(home).or_default() += 1;
            }
        }
    };
    round(usize::MAX, |partner, _| (partner.able.len() == 1).then(|| partner.able[0]));
    for limit in [total / nodes, total.div_ceil(nodes), usize::MAX] {
        round(limit, |partner, _| partner.receiver());
        round(limit, |partner, _| partner.holder);
        round(limit, |partner, loads| partner.able.iter().copied().min_by_key(|node| loads[node]));
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use proptest::prelude::*;

    use super::super::node::{Holder, Offer, PartnerOffer};
    use super::*;

    fn node(id: i64, partners: usize, receives: impl IntoIterator<Item = (usize, Traffic)>) -> Node {
        let name = |place: usize| PartnerId::unchecked(&format!("p{place}"));
        let offer = |place| {
            let works = ["process", "send"].map(|work| format!("{work} p{place}")).into();
            (name(place), PartnerOffer { works, ..PartnerOffer::default() })
        };
        Node {
            id,
            is_this: false,
            left: None,
            configured: jiff::Timestamp::UNIX_EPOCH,
            offer: Arc::new(Offer { partners: (0..partners).map(offer).collect(), ..Offer::default() }),
            works_for: Default::default(),
            receives: receives.into_iter().map(|(place, traffic)| (name(place), traffic)).collect(),
        }
    }

    fn carried_out(nodes: &[Node], holders: &Holders) -> Holders {
        plan(nodes, holders).into_iter().map(|(work, node)| (work.into(), Holder { node, is_pinned: false })).collect()
    }

    fn partners_of(node: i64, holders: &Holders, count: usize) -> Vec<usize> {
        (0..count).filter(|place| holders[&format!("process p{place}")].node == node).collect()
    }

    #[test]
    fn a_partner_goes_to_the_node_that_receives_its_files_as_far_as_that_is_even() {
        let burst = |places: std::ops::Range<usize>| places.map(|place| (place, Traffic::Burst));
        let alone = carried_out(&[node(1, 16, [])], &Holders::new());
        let own = carried_out(&[node(1, 16, burst(8..16)), node(2, 16, burst(0..8))], &alone);
        assert_eq!(partners_of(2, &own, 16), Vec::from_iter(0..8));
        let one_receives_all = carried_out(&[node(1, 16, burst(0..16)), node(2, 16, [])], &alone);
        assert_eq!(partners_of(2, &one_receives_all, 16).len(), 8);
        let steady = (0..4).map(|place| (place, Traffic::Steady));
        let few_are_busy = carried_out(&[node(1, 16, steady), node(2, 16, [])], &alone);
        assert_eq!(partners_of(2, &few_are_busy, 4).len(), 2);
    }

    #[test]
    fn work_stays_with_the_node_whose_config_it_needs() {
        let pinned = Holders::from_iter((0..4).map(|at| (format!("send p{at}"), Holder { node: 2, is_pinned: true })));
        let holders = carried_out(&[node(1, 8, []), node(2, 4, [])], &pinned);
        assert_eq!(partners_of(1, &holders, 8), [4, 5, 6, 7]);
        let holders = carried_out(&[node(1, 4, []), node(2, 4, [])], &pinned);
        assert!(pinned.keys().all(|work| holders[work].node == 2));
    }

    proptest! {
        #[test]
        fn any_start_ends_even_and_stays(
            count in 1..5_i64,
            partners in prop::collection::vec((0..6_i64, 0..6_i64, any::<bool>()), 1..30),
        ) {
            let receives = |id| Vec::from_iter(partners.iter().enumerate().filter(|(_, it)| it.1 == id).map(|(place, it)| {
                (place, if it.2 { Traffic::Steady } else { Traffic::Burst })
            }));
            let nodes = Vec::from_iter((0..count).map(|id| node(id, partners.len(), receives(id))));
            let held = |(place, it): (usize, &(i64, i64, bool))| (format!("process p{place}"), Holder { node: it.0, is_pinned: false });
            let holders = carried_out(&nodes, &partners.iter().enumerate().map(held).collect());
            prop_assert_eq!(&carried_out(&nodes, &holders), &holders);
            for id in 0..count {
                let own = partners_of(id, &holders, partners.len());
                prop_assert!((partners.len() / nodes.len()..=partners.len().div_ceil(nodes.len())).contains(&own.len()));
                let together = own.iter().all(|place| holders[&format!("send p{place}")].node == id);
                prop_assert!(together);
            }
        }
    }
}
