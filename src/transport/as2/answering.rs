//! Holds back an asynchronous MDN until the HTTP response to its message has been sent.

use std::sync::Arc;

use tokio::sync::watch;

/// The Message-IDs whose HTTP answers have not left yet. An asynchronous MDN must not overtake that answer.
#[derive(Clone, Default)]
pub(super) struct Answering(watch::Sender<Vec<String>>);

/// Travels with the answer, and is dropped when the server writes that.
pub(super) struct Unanswered(Answering, String);

impl Answering {
    pub(super) fn begin(&self, message_id: String) -> Arc<Unanswered> {
        self.0.send_modify(|ids| ids.push(message_id.clone()));
        Arc::new(Unanswered(self.clone(), message_id))
    }

    pub(super) async fn answered(&self, message_id: &str) {
        // This holds a sender, so the channel cannot close.
        let _ = self.0.subscribe().wait_for(|ids| ids.iter().all(|id| id != message_id)).await;
    }
}

impl Drop for Unanswered {
    fn drop(&mut self) {
        self.0.0.send_modify(|ids| {
            if let Some(index) = ids.iter().position(|id| *id == self.1) {
                ids.swap_remove(index);
            }
        });
    }
}
