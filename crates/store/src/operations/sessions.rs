//! The console's sessions that were ended early. A session is a signed cookie, so only its end needs a row. A
//! user who comes by single sign-on has no token to sign forms with, so the nodes share a secret for that.

use jiff::Timestamp;

use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Result, Store};

/// By expiry and name, until the session would have expired anyway.
const ENDED: Table<(Timestamp, String)> = Table::new(Name::EndedSessions);
const FORM_SECRET: Table<[u8; 32]> = Table::new(Name::FormSecret);

impl Store {
    /// `fresh` becomes the secret if there is none yet.
    pub fn form_secret(&self, fresh: [u8; 32]) -> Result<[u8; 32]> {
        if let Some(secret) = FORM_SECRET.get(&self.engine, ())? {
            return Ok(secret);
        }
        self.write(Scope::Named("sessions"), |tx| match FORM_SECRET.get(tx, ())? {
            Some(secret) => Ok(secret),
            None => FORM_SECRET.put(tx, (), &fresh).map(|()| fresh),
        })
    }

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
