//! What an operator has taken off the list of what needs attention. A row replaces the one before it with its key.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Id, Result, Store};

/// By the concern's key.
const DISMISSALS: Table<Dismissal> = Table::new(Name::Dismissals);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dismissal {
    pub key: String,
    /// It covers what happened up to this time.
    pub at: Timestamp,
    /// The newest file, message or request that the concern was about.
    pub latest: Option<Id>,
}

impl Store {
    pub fn dismiss(&self, dismissal: &Dismissal) -> Result<()> {
        self.write(Scope::Named("dismissals"), |tx| DISMISSALS.put(tx, &dismissal.key, dismissal))
    }

    pub fn dismissals(&self) -> Result<Vec<Dismissal>> {
        DISMISSALS.under(()).all(&self.engine)
    }
}
