//! The accounts that some new documents bear on, for a copy of the tables that is kept current. The unit is the family,
//! because a new document can join two of its accounts, or split one.

use std::collections::{BTreeSet, HashMap};

use store::{Document, PartnerId};

use super::plan::{Plan, Scope, USAGE};
use super::read::{Accounts, FamilyReader};
use crate::gateway::Gateway;

impl Gateway {
    /// Runs `work` on the families of a partner's first documents, until those families have `bytes` of X12. Returns the
    /// results, and for each of those documents the place of its own. One that holds no usage has none. Blocks.
    pub(in crate::gateway) fn walk_around<T: Send>(
        &self,
        partner: &PartnerId,
        documents: &[Document],
        bytes: u64,
        work: impl Fn(Accounts) -> T + Sync,
    ) -> anyhow::Result<(Vec<T>, Vec<Option<usize>>)> {
        let own_size = |it: &Document| it.size().unwrap_or(0);
        let ids = Vec::from_iter(within(bytes, documents, own_size).map(|document| document.id));
        let scope = Scope { partner: Some(partner.clone()), sender: None, queues: USAGE };
        let plan =
            Plan::around(&self.store, &scope, &Vec::from_iter(BTreeSet::from_iter(ids.clone())), [].into_iter())?;
        let family_of: HashMap<_, _> =
            plan.families().flat_map(|family| family.iter().map(move |entry| (entry.id, family))).collect();

        let (mut families, mut place_of) = (Vec::new(), HashMap::new());
        let mut added_size = |id| match family_of.get(&id) {
            Some(family) if !place_of.contains_key(&family[0].family) => {
                place_of.insert(family[0].family, families.len());
                families.push(*family);
                family.iter().map(|entry| entry.size).sum()
            }
            _ => 0,
        };
        let taken = Vec::from_iter(within(bytes, &ids, |id| added_size(*id)));
        let places = taken.into_iter().map(|id| family_of.get(id).map(|family| place_of[&family[0].family])).collect();

        let (reader, mut results) =
            (FamilyReader { gateway: self, site: &self.site(), with_test_data: false }, Vec::new());
        reader.run(
            families.into_iter(),
            |_, accounts| work(accounts),
            |result| {
                results.push(result);
                Ok(())
            },
        )?;
        Ok((results, places))
    }
}

/// The first items, up to the one that reaches the limit.
fn within<T>(limit: u64, items: &[T], mut size: impl FnMut(&T) -> u64) -> impl Iterator<Item = &T> {
    let mut sum = 0;
    items.iter().take_while(move |item| {
        let has_room = sum < limit;
        sum += if has_room { size(item) } else { 0 };
        has_room
    })
}
