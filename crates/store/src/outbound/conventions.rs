//! What a partner's profile says of every message to it, whichever transaction makes that: a 997, a submission or a
//! forwarded document. The gateway sets them at start and on each reload.

use std::collections::HashMap;
use std::sync::PoisonError;

use jiff::tz::TimeZone;

use super::file_name::{FileNamePattern, NameParts};
use super::messages::MESSAGES;
use crate::engine::{Rows, Tx};
use crate::table::{Name, Table};
use crate::{Id, Message, PartnerId, Result, Store};

/// By name and message: the names that came from a pattern.
const NAMES: Table<Id> = Table::new(Name::MessageNames);

#[derive(Clone, Default)]
pub struct Conventions {
    /// A floor for ISA13 and GS06.
    pub first_control_number: Option<u32>,
    /// With the zone of its dates and times.
    pub file_name: Option<(FileNamePattern, TimeZone)>,
}

fn named(rows: &dyn Rows, partner: &PartnerId, name: &str) -> Result<Option<Message>> {
    for id in NAMES.under(name).all(rows)? {
        if let Some(message) = MESSAGES.get(rows, id)?.filter(|message| message.partner == *partner) {
            return Ok(Some(message));
        }
    }
    Ok(None)
}

impl Message {
    pub(super) fn forget_name(&self, tx: &mut Tx) {
        self.name.iter().for_each(|name| NAMES.delete(tx, (name, self.id)));
    }
}

impl Store {
    pub fn set_conventions(&self, conventions: HashMap<PartnerId, Conventions>) {
        *self.conventions.write().unwrap_or_else(PoisonError::into_inner) = conventions;
    }

    pub(super) fn conventions_of(&self, partner: &PartnerId) -> Conventions {
        self.conventions.read().unwrap_or_else(PoisonError::into_inner).get(partner).cloned().unwrap_or_default()
    }

    /// Names an interchange by its partner's pattern. The name is stored, so that no retry goes under another.
    pub(super) fn give_name(&self, tx: &mut Tx, message: &mut Message) -> Result<()> {
        message.forget_name(tx);
        message.name = None;
        let Some(((pattern, zone), control)) = self.conventions_of(&message.partner).file_name.zip(message.control)
        else {
            return Ok(());
        };
        let Message { id, kind, ref partner, created, .. } = *message;
        let mut name = pattern.fill(&NameParts { control, id, kind, partner, time: zone.to_datetime(created) });
        // The answer to a repeated interchange has the first one's control number.
        if named(tx, partner, &name)?.is_some_and(|other| other.id != id) {
            name.insert_str(name.rfind('.').unwrap_or(name.len()), &format!("-{id}"));
        }
        NAMES.put(tx, (&name, id), &id)?;
        message.name = Some(name);
        Ok(())
    }

    /// The message whose `file_name` this is.
    pub fn message_by_name(&self, partner: &PartnerId, name: &str) -> Result<Option<Message>> {
        if let Some(message) = named(&self.engine, partner, name)? {
            return Ok(Some(message));
        }
        let id = name.rsplit('-').next().and_then(|last| last.split('.').next()?.parse().ok());
        let message = id.map_or(Ok(None), |id| self.message(id))?;
        Ok(message.filter(|message| message.partner == *partner && message.file_name() == name))
    }
}
