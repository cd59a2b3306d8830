//! Follows REF*45 from an account's former numbers to its latest. `K` is a utility and a number.

/// An account that was renumbered more often than this is going in circles.
const MOST_RENUMBERINGS: usize = 32;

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
}
