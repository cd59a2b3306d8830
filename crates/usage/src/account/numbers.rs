//! Follows REF*45 from an account's former numbers to its latest. `K` is a utility and a number.

use std::collections::BTreeSet;

/// An account that was renumbered more often than this is going in circles.
const MOST_RENUMBERINGS: usize = 32;
/// Some senders put the same filler in every REF*45, which may be some account's number.
const MOST_PARTS: usize = 256;

/// Each former number, with one that followed it.
pub struct Renumbering<K>(Vec<(K, K)>);

impl<K: Ord> FromIterator<(K, K)> for Renumbering<K> {
    fn from_iter<I: IntoIterator<Item = (K, K)>>(links: I) -> Self {
        let mut links = Vec::from_iter(links);
        links.sort_unstable();
        links.dedup();
        Self(links)
    }
}

impl<K: Ord> Renumbering<K> {
    /// Each number that is a former one or follows one, some more than once.
    pub fn numbers(&self) -> impl Iterator<Item = &K> {
        self.0.iter().flat_map(|(former, next)| [former, next])
    }

    /// An account that was split has no one next number, so it and its parts stay apart.
    pub fn latest<'k>(&'k self, number: &'k K) -> &'k K {
        let next = |former: &&'k K| match &self.0[self.0.partition_point(|it| it.0 < **former)..] {
            [_, (second, _), ..] if second == *former => None,
            [(first, next), ..] if first == *former => Some(next),
            _ => None,
        };
        let mut numbers = std::iter::successors(Some(number), next).take(MOST_RENUMBERINGS);
        numbers.find(|number| next(number).is_none()).unwrap_or(number)
    }

    /// Each former number that is still an account of its own, since it was split.
    pub fn unmerged(&self) -> impl Iterator<Item = &K> {
        let formers = self.0.chunk_by(|a, b| a.0 == b.0).map(|links| &links[0].0);
        formers.filter(|former| self.latest(former) == *former)
    }

    /// The latest numbers of the accounts that an account was split into, and of their parts in turn.
    pub fn parts<'k>(&'k self, latest: &'k K) -> BTreeSet<&'k K> {
        let (mut parts, mut open) = (BTreeSet::new(), vec![latest]);
        while let Some(former) = open.pop().filter(|_| parts.len() < MOST_PARTS) {
            let links = self.0[self.0.partition_point(|it| it.0 < *former)..].iter().take_while(|it| it.0 == *former);
            let next = links.take(MOST_PARTS).map(|(_, next)| self.latest(next));
            open.extend(next.filter(|part| *part != latest && parts.insert(*part)));
        }
        parts
    }
}
