//! The console's sessions that were ended early. A session is a signed cookie, so only its end needs a row.

use jiff::Timestamp;

use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Result, Store};

/// By expiry and name, until the session would have expired anyway.
const ENDED: Table<(Timestamp, String)> = Table::new(Name::EndedSessions);

impl Store {
    pub fn end_session(&self, expires: Timestamp, name: &str, now: Timestamp) -> Result<()> {
        self.write(Scope::Named("sessions"), |tx| {
            for expired in ENDED.under(()).backwards().past(Some(now)).take(tx, 100)? {
                ENDED.delete(tx, expired);
            }
            ENDED.put(tx, (expires, name), &(expires, name.to_owned()))
        })
    }

    pub fn session_has_ended(&self, expires: Timestamp, name: &str) -> Result<bool> {
        Ok(ENDED.get(&self.engine, (expires, name))?.is_some())
    }
}
