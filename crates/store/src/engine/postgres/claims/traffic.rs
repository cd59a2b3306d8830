//! Whose files arrive at this node. A partner is listed after a few files and stays listed through a long pause, so that
//! its work does not move with every burst.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use super::node::Traffic;
use crate::PartnerId;

const FEWEST_FILES: usize = 5;
const STEADY_AFTER: Duration = Duration::from_secs(30);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);

/// By partner: the first and the last arrival, and the files so far.
#[derive(Default)]
pub(super) struct Arrivals(HashMap<PartnerId, (Instant, Instant, usize)>);

impl Arrivals {
    pub fn count(&mut self, partner: &PartnerId, now: Instant) {
        let (_, last, files) = self.0.entry(partner.clone()).or_insert((now, now, 0));
        (*last, *files) = (now, *files + 1);
    }

    pub fn traffic(&mut self, now: Instant) -> BTreeMap<PartnerId, Traffic> {
        self.0.retain(|_, (_, last, _)| now - *last < LONGEST_PAUSE);
        let kind = |span| if span < STEADY_AFTER { Traffic::Burst } else { Traffic::Steady };
        let listed = self.0.iter().filter(|(_, (.., files))| *files >= FEWEST_FILES);
        listed.map(|(partner, (first, last, _))| (partner.clone(), kind(*last - *first))).collect()
    }
}
