//! What a transport may ask of the gateway. Transports reach the store only through these calls, which block.

use jiff::Timestamp;
use store::{
    Accepted, Arrival, Blob, Content, Id, InboundFile, Message, NewMessage, PartnerId, Proof, Settlement, Spool, Topic,
    Via, Waiting,
};
use tokio::sync::watch;

use super::Gateway;
use super::inbound::gather::{Place, Waiter};

/// Receiving.
impl Gateway {
    /// An empty spool under the limit `file_size`.
    pub fn spool(&self) -> Spool {
        self.store.spool(self.site.borrow().settings.limits.file_size)
    }

    /// The one way in. When this returns `Ok` the arrival is on disk, and only then may the transport confirm it.
    pub fn accept(&self, arrival: Arrival) -> store::Result<Accepted> {
        self.accept_all(vec![arrival]).map(|mut accepted| accepted.remove(0))
    }

    /// The same for several of one partner, in their order and with one sync.
    pub fn accept_all(&self, arrivals: Vec<Arrival>) -> store::Result<Vec<Accepted>> {
        self.charge_quota(&arrivals)?;
        self.archive(arrivals)
    }

    /// `accept` for async code, which shares a transaction with the other requests that are being opened.
    pub fn expect_arrival(&self) -> (Place, Waiter) {
        self.gathering.expect()
    }

    pub(super) fn archive(&self, arrivals: Vec<Arrival>) -> store::Result<Vec<Accepted>> {
        let sizes = |arrival: &Arrival| Vec::from_iter(arrival.payloads.iter().map(|payload| payload.content.size()));
        let origins = Vec::from_iter(arrivals.iter().map(|it| (it.partner.clone(), it.via, sizes(it))));
        let accepted = self.store.accept(arrivals, Timestamp::now());
        for (place, (partner, via, sizes)) in origins.into_iter().enumerate() {
            match accepted.as_ref().map(|accepted| &accepted[place]) {
                Ok(Accepted::New(files)) => {
                    for (file, bytes) in files.iter().zip(sizes) {
                        tracing::info!(%partner, %file, %via, bytes, "received");
                        self.health.received(&partner, via, bytes);
                        self.store.count_arrival(&partner);
                    }
                }
                Ok(Accepted::Repeat { .. }) => tracing::info!(%partner, %via, "received a repeat, and stored nothing"),
                Err(error) => {
                    tracing::error!(%partner, %via, %error, "could not store what arrived, so it is not confirmed")
                }
            }
        }
        accepted
    }

    /// An empty spool with its own limit, for content that has more than a file in it, such as HTTP headers.
    pub fn spool_up_to(&self, limit: u64) -> Spool {
        self.store.spool(limit)
    }

    /// An empty spool for our own output, or for content whose size was already checked.
    pub fn unlimited_spool(&self) -> Spool {
        self.spool_up_to(u64::MAX)
    }

    /// Whether an arrival with this repeat key was accepted before.
    pub fn has_accepted(&self, partner: &PartnerId, via: Via, repeat_key: &str) -> store::Result<bool> {
        Ok(self.store.earlier_reply(partner, via, repeat_key)?.is_some())
    }

    /// Why nothing can be accepted right now, if the store cannot write.
    pub fn storage_failure(&self) -> Option<String> {
        self.store.failure()
    }
}

/// Sending.
impl Gateway {
    pub fn message(&self, id: Id) -> store::Result<Option<Message>> {
        self.store.message(id)
    }

    /// Finds a message by the key that its transport attached, such as an AS2 Message-ID.
    pub fn message_by_key(&self, partner: &PartnerId, key: &str) -> store::Result<Option<Message>> {
        self.store.message_by_key(partner, key)
    }

    /// Finds a message by the name under which its partner gets it.
    pub fn message_by_name(&self, partner: &PartnerId, name: &str) -> store::Result<Option<Message>> {
        self.store.message_by_name(partner, name)
    }

    /// One page of a partner's outbox, oldest first.
    pub fn outbox_of(
        &self,
        partner: &PartnerId,
        after_ticket: Option<Id>,
        limit: usize,
    ) -> store::Result<Vec<Waiting>> {
        self.store.outbox_of(partner, after_ticket, limit)
    }

    /// Queues a transport's own message, such as an asynchronous MDN.
    pub fn queue_message(&self, message: NewMessage, now: Timestamp) -> store::Result<Id> {
        self.store.queue_message(message, now)
    }

    /// Saves evidence with a message without changing its state.
    pub fn attach(&self, message: Id, proof: Proof) -> store::Result<Message> {
        self.store.attach(message, proof)
    }

    /// Records an outcome that a transport learns outside a send, such as an SFTP pickup.
    pub fn settle(
        &self,
        message: Id,
        via: Via,
        settlement: Settlement,
        proof: Proof,
        now: Timestamp,
    ) -> store::Result<Message> {
        self.store.settle(message, via, settlement, proof, now)
    }

    /// The same for a receipt that answers one sending. It settles nothing if the message has been resent since.
    pub fn settle_sending(
        &self,
        sent: &Message,
        via: Via,
        settlement: Settlement,
        proof: Proof,
        now: Timestamp,
    ) -> store::Result<Message> {
        self.store.settle_sending(sent, via, settlement, proof, now)
    }
}

/// Reading the archive.
impl Gateway {
    pub fn file(&self, id: Id) -> store::Result<Option<InboundFile>> {
        self.store.file(id)
    }

    pub fn open_blob(&self, blob: &Blob) -> store::Result<Content> {
        self.store.open_blob(blob)
    }

    /// Like `open_blob`, but fails if the archived bytes are damaged.
    pub fn open_verified(&self, blob: &Blob) -> store::Result<Content> {
        self.store.open_verified(blob)
    }

    /// Reads a small blob into memory.
    pub fn read_blob(&self, blob: &Blob) -> store::Result<Vec<u8>> {
        self.store.read_blob(blob)
    }
}

/// Sharing work between nodes.
impl Gateway {
    /// Changes when a claim may have moved to this node.
    pub fn watch_claims(&self) -> watch::Receiver<()> {
        self.store.watch(Topic::Claims)
    }
}
