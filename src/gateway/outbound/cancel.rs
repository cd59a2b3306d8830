//! Withdraws a message. A cancellation and a try of the same message take turns, so neither overtakes the other.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};
use std::time::Duration;

use common::Choice;
use jiff::Timestamp;
use store::{Id, Message, MessageState, PartnerId};
use tokio::sync::{Mutex as Turn, OwnedMutexGuard};

use super::outbox::NO_ROUTE_TOPIC;
use crate::gateway::{Gateway, blocking};

/// How long a cancellation waits for the end of a try.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, thiserror::Error)]
pub enum CancelError {
    #[error("there is no message {0}")]
    Unknown(Id),
    #[error("message {0} is being sent right now, so the partner may get it; try again when this attempt has ended")]
    UnderWay(Id),
    #[error("message {0} cannot be canceled, because it has left: its state is {state}", state = .1.name())]
    HasLeft(Id, MessageState),
    #[error(transparent)]
    Store(#[from] store::Error),
}

#[derive(Default)]
pub struct MessageLocks(Mutex<HashMap<Id, Weak<Turn<()>>>>);

impl MessageLocks {
    pub async fn lock(&self, message: Id) -> OwnedMutexGuard<()> {
        self.of(message).lock_owned().await
    }

    fn of(&self, message: Id) -> Arc<Turn<()>> {
        let mut locks = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        locks.retain(|_, lock| lock.strong_count() > 0);
        let lock = locks.get(&message).and_then(Weak::upgrade).unwrap_or_default();
        locks.insert(message, Arc::downgrade(&lock));
        lock
    }
}

impl Gateway {
    /// Canceling twice is no error. It needs no profile.
    pub async fn cancel(&self, id: Id) -> Result<Message, CancelError> {
        let turn = tokio::time::timeout(PATIENCE, self.sending.lock(id)).await;
        let _turn = turn.map_err(|_| CancelError::UnderWay(id))?;
        blocking(|| {
            let (before, message) = self.store.cancel(id, Timestamp::now())?.ok_or(CancelError::Unknown(id))?;
            if before == message.state && before != MessageState::Canceled {
                return Err(CancelError::HasLeft(id, before));
            }
            tracing::info!(partner = %message.partner, name = message.file_name(), "canceled");
            self.clear_sending_problems(&message.partner)?;
            Ok(message)
        })
    }

    /// Once nothing waits for a partner. Nothing else would ever clear those of one that has no profile.
    fn clear_sending_problems(&self, partner: &PartnerId) -> store::Result<()> {
        if !self.store.outbox_of(partner, None, 1)?.is_empty() {
            return Ok(());
        }
        self.clear_problem(partner, NO_ROUTE_TOPIC);
        if self.site().partner(partner.as_str()).is_none() {
            let problems = self.store.troubles()?;
            problems.iter().filter(|it| it.partner == *partner).for_each(|it| self.clear_problem(partner, &it.topic));
        }
        Ok(())
    }
}
