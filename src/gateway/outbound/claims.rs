//! Which messages the senders hold.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use store::Id;
use tokio::sync::{Notify, OwnedSemaphorePermit};

/// The most messages of one line that a sender holds. A debug build holds few, so that small tests fill it.
pub const MAX_IN_FLIGHT: usize = if cfg!(debug_assertions) { 40 } else { 2000 };

/// The tickets that a sender holds.
#[derive(Default)]
pub struct Claims {
    tickets: Mutex<HashMap<Id, OwnedSemaphorePermit>>,
    pub returned: Notify,
    pub half_empty: Notify,
}

impl Claims {
    pub fn tickets(&self) -> MutexGuard<'_, HashMap<Id, OwnedSemaphorePermit>> {
        self.tickets.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn release(&self, ticket: Id) {
        let room = self.tickets().remove(&ticket).map(|place| place.semaphore().clone());
        if room.is_some_and(|room| room.available_permits() >= MAX_IN_FLIGHT / 2) {
            self.half_empty.notify_one();
        }
    }

    /// Gives back a message whose profile now names another transport.
    pub fn give_back(&self, ticket: Id) {
        self.release(ticket);
        self.returned.notify_one();
    }
}
