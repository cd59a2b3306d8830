//! What the gateway asks of a transport that sends.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::{BoxFuture, join_all};
use store::{Message, Proof, Settlement, Via};

use crate::config::Partner;
use crate::gateway::Gateway;

pub type OutboundTransports = HashMap<Via, Arc<dyn OutboundTransport>>;

pub trait OutboundTransport: Send + Sync {
    /// One try. An error is like `Settlement::TryAgain` with its text, which the operator reads: give cause and fix.
    /// Whatever shows that the partner has the file must not be an error: see `transport::outcome`.
    /// The gateway backs off, gives up in the end, and may call again after a crash, whatever the partner got.
    fn send<'a>(
        &'a self,
        gateway: &'a Gateway,
        partner: &'a Partner,
        message: &'a Message,
    ) -> BoxFuture<'a, anyhow::Result<Sent>>;

    /// One try for each of up to `batch` messages, in their order.
    fn send_batch<'a>(
        &'a self,
        gateway: &'a Gateway,
        partner: &'a Partner,
        messages: &'a [Message],
    ) -> BoxFuture<'a, Vec<anyhow::Result<Sent>>> {
        Box::pin(join_all(messages.iter().map(|message| self.send(gateway, partner, message))))
    }

    /// How many answers are worth sending together.
    fn batch(&self) -> usize {
        1
    }

    /// False if the partner comes to collect its messages.
    fn goes_to(&self, _partner: &Partner) -> bool {
        true
    }

    /// How many batches of answers may be under way to one partner. They begin in order.
    fn at_once(&self) -> usize {
        1
    }
}

pub struct Sent {
    pub settlement: Settlement,
    pub proof: Proof,
}

impl From<Settlement> for Sent {
    fn from(settlement: Settlement) -> Self {
        Self { settlement, proof: Proof::default() }
    }
}
