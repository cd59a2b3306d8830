//! Partner problems: what keeps going wrong with a partner and belongs to no file or message, such as a mailbox that
//! cannot be reached. `status` shows each until it is cleared.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::task::block_in_place;

use crate::engine::Tx;
use crate::table::{Name, Table};
use crate::{PartnerId, Result, Store};

/// By partner and topic.
const PROBLEMS: Table<PartnerProblem> = Table::new(Name::Problems);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PartnerProblem {
    pub partner: PartnerId,
    /// A few fixed words, such as `inbox`. Never a partner's text, so the number of problems is bounded.
    pub topic: String,
    /// The latest cause, and what to do.
    pub problem: String,
    pub since: Timestamp,
    pub last: Timestamp,
    pub count: u64,
}

impl Store {
    pub fn note_problem(&self, partner: &PartnerId, topic: &str, problem: String, now: Timestamp) -> Result<()> {
        self.write(partner, |tx| {
            let (since, count) = PROBLEMS.get(tx, (partner, topic))?.map_or((now, 1), |old| (old.since, old.count + 1));
            let row =
                PartnerProblem { partner: partner.clone(), topic: topic.to_owned(), problem, since, last: now, count };
            PROBLEMS.put(tx, (partner, topic), &row)
        })
    }

    /// Costs one look-up if there is no such problem, so async code may call it directly.
    pub fn clear_problem(&self, partner: &PartnerId, topic: &str) -> Result<()> {
        if PROBLEMS.get(&self.engine, (partner, topic))?.is_none() {
            return Ok(());
        }
        let delete = |tx: &mut Tx| {
            PROBLEMS.delete(tx, (partner, topic));
            Ok(())
        };
        block_in_place(|| self.write(partner, delete))
    }

    pub fn troubles(&self) -> Result<Vec<PartnerProblem>> {
        PROBLEMS.under(()).all(&self.engine)
    }
}
