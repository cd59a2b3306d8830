//! A worker's place in a table of waiting work. It gives each row once, and one partner's rows in order, although
//! different partners' rows become visible in any order.

use std::collections::HashMap;

use serde::de::DeserializeOwned;

use crate::engine::Position;
use crate::table::Name;
use crate::{Id, PartnerId, Result, Store};

/// The default starts at the beginning.
#[derive(Default)]
pub struct Cursor {
    position: Position,
    /// By partner: the last id that was given.
    given: HashMap<PartnerId, Id>,
    is_at_end: bool,
}

impl Cursor {
    /// Whether the last read reached the end of the table.
    pub fn is_at_end(&self) -> bool {
        self.is_at_end
    }
}

impl Store {
    /// Reads up to `limit` rows of a table whose keys are ids, and returns those that are new to the cursor.
    pub(crate) fn follow<V: DeserializeOwned>(
        &self,
        table: Name,
        cursor: &mut Cursor,
        limit: usize,
        key_of: impl Fn(&V) -> (Id, &PartnerId),
    ) -> Result<Vec<V>> {
        let found = self.engine.follow(table as u8, &mut cursor.position, limit)?;
        let mut rows: Vec<V> =
            found.iter().map(|(_, value)| serde_json::from_slice(value)).collect::<Result<_, _>>()?;
        cursor.is_at_end = rows.len() < limit;
        rows.retain(|row| {
            let (id, partner) = key_of(row);
            cursor.position.id = id.0 + 1;
            let given = cursor.given.entry(partner.clone()).or_default();
            id > std::mem::replace(given, id.max(*given))
        });
        Ok(rows)
    }
}
