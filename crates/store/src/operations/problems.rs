//! Troubles: what keeps going wrong with a partner and belongs to no file or message, such as a mailbox that cannot be
//! reached. `status` shows each until it is cleared.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::table::{Name, Table};
use crate::{PartnerId, Result, Store};

/// By partner and topic.
const TROUBLES: Table<PartnerProblem> = Table::new(Name::Troubles);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PartnerProblem {
    pub partner: PartnerId,
    /// A few fixed words, such as `inbox`. Never a partner's text, so the number of troubles is bounded.
    pub topic: String,
    /// The latest cause, and what to do.
    pub problem: String,
    pub since: Timestamp,
    pub last: Timestamp,
    pub count: u64,
}

impl Store {
    pub fn note_problem(&self, partner: &PartnerId, topic: &str, problem: String, now: Timestamp) -> Result<()> {
        self.write(|tx| {
            let (since, count) = TROUBLES.get(tx, (partner, topic))?.map_or((now, 1), |old| (old.since, old.count + 1));
            let trouble =
                PartnerProblem { partner: partner.clone(), topic: topic.to_owned(), problem, since, last: now, count };
            TROUBLES.put(tx, (partner, topic), &trouble)
        })
    }

    /// Costs one look-up if there is no such trouble.
    pub fn clear_problem(&self, partner: &PartnerId, topic: &str) -> Result<()> {
        if TROUBLES.get(&self.engine, (partner, topic))?.is_none() {
            return Ok(());
        }
        self.write(|tx| {
            TROUBLES.delete(tx, (partner, topic));
            Ok(())
        })
    }

    pub fn troubles(&self) -> Result<Vec<PartnerProblem>> {
        TROUBLES.under(()).all(&self.engine)
    }
}
