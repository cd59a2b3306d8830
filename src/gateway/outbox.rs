//! Hands each waiting message to the sender for its partner and transport, so that a slow partner holds up no other.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::{Notify, mpsc};

use super::sender::Sender;
use super::{Couriers, Gateway, blocking};
use crate::config::{PartnerId, Via};
use crate::store::{self, Id, Topic, Waiting};

const NO_WAY_OUT: &str = "outbox";

/// The tickets that a sender has in hand.
#[derive(Default)]
pub(super) struct Claims {
    tickets: Mutex<HashSet<Id>>,
    returned: Notify,
}

impl Claims {
    fn tickets(&self) -> MutexGuard<'_, HashSet<Id>> {
        self.tickets.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn release(&self, ticket: Id) {
        self.tickets().remove(&ticket);
    }

    /// Gives back a message whose profile now names another way out.
    pub fn give_back(&self, ticket: Id) {
        self.release(ticket);
        self.returned.notify_one();
    }
}

struct Dispatcher {
    gateway: Arc<Gateway>,
    couriers: Couriers,
    claims: Arc<Claims>,
    senders: HashMap<(PartnerId, Via), mpsc::UnboundedSender<Waiting>>,
    last_ticket: Option<Id>,
    /// The partners for whom it is known whether they have a way out, since the last reload.
    checked: HashSet<(PartnerId, bool)>,
}

pub(super) async fn run(gateway: Arc<Gateway>, couriers: Couriers) {
    let (mut outbox, mut site) = (gateway.store.watch(Topic::Outbox), gateway.watch_site());
    let (claims, mut taken_over) = (Arc::new(Claims::default()), gateway.store.watch(Topic::Claims));
    let mut dispatcher = Dispatcher {
        gateway: gateway.clone(),
        couriers,
        claims: claims.clone(),
        senders: HashMap::new(),
        last_ticket: None,
        checked: HashSet::new(),
    };
    loop {
        if let Err(error) = blocking(|| dispatcher.dispatch()) {
            tracing::error!(%error, "cannot read the outbox");
        }
        tokio::select! {
            _ = outbox.changed() => continue,
            _ = site.changed() => dispatcher.checked.clear(),
            _ = taken_over.changed() => {}
            () = claims.returned.notified() => {}
            () = gateway.stopping.cancelled() => return,
        }
        dispatcher.last_ticket = None;
    }
}

pub(super) fn is_ours(gateway: &Gateway, partner: &PartnerId, via: Via) -> bool {
    gateway.store.claim(&format!("send {partner} {via}"))
}

impl Dispatcher {
    fn dispatch(&mut self) -> store::Result<()> {
        loop {
            let page = self.gateway.store.outbox(self.last_ticket, 1000)?;
            let Some(last) = page.last() else { return Ok(()) };
            self.last_ticket = Some(last.ticket);
            page.into_iter().for_each(|waiting| self.hand_over(waiting));
        }
    }

    fn hand_over(&mut self, waiting: Waiting) {
        let site = self.gateway.site();
        let partner = site.partner(waiting.partner.as_str());
        let way = partner.and_then(|partner| Some((partner, waiting.route.via(partner)?)));
        if self.checked.insert((waiting.partner.clone(), way.is_some())) {
            match way {
                Some(_) => self.gateway.clear_trouble(&waiting.partner, NO_WAY_OUT),
                None => self.gateway.note_trouble(
                    &waiting.partner,
                    NO_WAY_OUT,
                    "messages wait because no profile says where to send them; give it a `url` or an `outbox`, and reload",
                ),
            }
        }
        let Some((partner, via)) = way else { return };
        let Some(courier) = self.couriers.get(&via).filter(|courier| courier.goes_to(partner)) else { return };
        if is_ours(&self.gateway, &partner.id, via) && self.claims.tickets().insert(waiting.ticket) {
            let sender = self.senders.entry((partner.id.clone(), via)).or_insert_with(|| {
                let (hand, receive) = mpsc::unbounded_channel();
                let (gateway, courier, claims) = (self.gateway.clone(), courier.clone(), self.claims.clone());
                self.gateway.tasks.spawn(Arc::new(Sender { gateway, courier, claims, via }).run(receive));
                hand
            });
            // It only ends when the daemon stops, and then the message stays in the outbox.
            sender.send(waiting).ok();
        }
    }
}
