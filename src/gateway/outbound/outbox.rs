//! Hands each waiting message to the sender for its partner and transport, so that a slow partner holds up no other.
//! A sender holds a bounded number. The rest stay in the store until it has room.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use store::{Cursor, HandOver, Id, Node, PartnerId, Topic, Via, Waiting};
use tokio::sync::{Semaphore, mpsc};

use super::attempt::Sender;
use super::claims::{Claims, MAX_IN_FLIGHT};
use crate::gateway::{Gateway, OutboundTransports, Work, blocking};

pub(super) const NO_ROUTE_TOPIC: &str = "outbox";
const PAGE: usize = 1000;

/// A sender's answers, or its messages that leave in order. They are counted apart, so that neither keeps the other out.
type PartnerLine = (PartnerId, Via, bool);

struct Dispatcher {
    gateway: Arc<Gateway>,
    transports: OutboundTransports,
    claims: Arc<Claims>,
    senders: HashMap<(PartnerId, Via), mpsc::UnboundedSender<Vec<Waiting>>>,
    /// What each sender gets at the end of this round. It comes together, so that it can leave together.
    handed: HashMap<(PartnerId, Via), Vec<Waiting>>,
    room: HashMap<PartnerLine, Arc<Semaphore>>,
    /// The lines that were full, each with the ticket after which it goes on.
    behind: HashMap<PartnerLine, Id>,
    cursor: Cursor,
    /// The partners for whom it is known whether they have a transport, since the last reload.
    checked: HashSet<(PartnerId, bool)>,
}

pub async fn run(gateway: Arc<Gateway>, transports: OutboundTransports) {
    let (mut outbox, mut site) = (gateway.store.watch(Topic::Outbox), gateway.watch_site());
    let (claims, mut taken_over) = (Arc::new(Claims::default()), gateway.store.watch(Topic::Claims));
    let mut dispatcher = Dispatcher {
        gateway: gateway.clone(),
        transports,
        claims: claims.clone(),
        senders: HashMap::new(),
        handed: HashMap::new(),
        room: HashMap::new(),
        behind: HashMap::new(),
        cursor: Cursor::default(),
        checked: HashSet::new(),
    };
    loop {
        if let Err(error) = blocking(|| dispatcher.dispatch()) {
            tracing::error!(%error, "cannot read the outbox");
        }
        dispatcher.end_round();
        // Starting over comes first, or a new message could pass older ones that were left out.
        tokio::select! {
            biased;
            () = gateway.stopping.cancelled() => return,
            _ = site.changed() => dispatcher.checked.clear(),
            _ = taken_over.changed() => dispatcher.checked.clear(),
            () = claims.returned.notified() => {}
            _ = outbox.changed() => continue,
            () = claims.half_empty.notified(), if !dispatcher.behind.is_empty() => continue,
        }
        dispatcher.start_over();
    }
}

impl Dispatcher {
    fn start_over(&mut self) {
        self.behind.clear();
        self.cursor = Cursor::default();
    }

    fn end_round(&mut self) {
        for (key, handed) in self.handed.drain() {
            // It only ends when the daemon stops, and then the messages stay in the outbox.
            self.senders.get(&key).and_then(|sender| sender.send(handed).ok());
        }
    }

    fn dispatch(&mut self) -> store::Result<()> {
        let has_room =
            |line: &&PartnerLine| self.room.get(*line).is_some_and(|it| it.available_permits() >= MAX_IN_FLIGHT / 2);
        for line in Vec::from_iter(self.behind.keys().filter(has_room).cloned()) {
            self.refill(&line).inspect_err(|_| self.start_over())?;
        }
        loop {
            for waiting in self.gateway.store.outbox(&mut self.cursor, PAGE)? {
                self.hand_over(waiting);
            }
            if self.cursor.is_at_end() {
                return Ok(());
            }
        }
    }

    fn refill(&mut self, line: &PartnerLine) -> store::Result<()> {
        let (mut after, mut more) = (self.behind.remove(line), true);
        while more && !self.behind.contains_key(line) {
            let page = self.gateway.store.outbox_of(&line.0, after, PAGE)?;
            more = page.len() == PAGE;
            for waiting in page {
                after = Some(waiting.ticket);
                self.hand_over(waiting);
            }
        }
        Ok(())
    }

    fn hand_over(&mut self, waiting: Waiting) {
        let site = self.gateway.site();
        let partner = site.partner(waiting.partner.as_str());
        let work = Work::Send(&waiting.partner);
        if self.gateway.claim(work).is_none() {
            // Without any node that has the partner's profile, the problem below is nobody's work to report.
            let has_profile = |node: &Node| node.is_live() && node.offer.partners.contains_key(&waiting.partner);
            if partner.is_some() || self.gateway.store.nodes().map_or(true, |nodes| nodes.iter().any(has_profile)) {
                return;
            }
        }
        if let Some(node) = self.gateway.better_sender(&waiting.partner, partner.map(|it| &**it), waiting.route) {
            return self.gateway.store.hand_over(&work.to_string(), node, HandOver::Soon);
        }
        let route = partner.and_then(|partner| Some((partner, partner.via(waiting.route)?)));
        // Canceling a partner's last message clears its problem, so the next one must raise it again.
        let first = || self.gateway.store.outbox_of(&waiting.partner, None, 1).ok()?.pop();
        let is_stranded_first = route.is_none() && first().is_some_and(|first| first.ticket == waiting.ticket);
        if self.checked.insert((waiting.partner.clone(), route.is_some())) || is_stranded_first {
            match route {
                Some(_) => self.gateway.clear_problem(&waiting.partner, NO_ROUTE_TOPIC),
                None => self.gateway.note_problem(
                    &waiting.partner,
                    NO_ROUTE_TOPIC,
                    "messages wait because no profile says where to send them; give it a `url` or an `outbox` and reload, \
                     or run `meterpost messages cancel ID`",
                ),
            }
        }
        let Some((partner, via)) = route else { return };
        let Some(transport) = self.transports.get(&via).filter(|transport| transport.goes_to(partner)) else { return };
        let line = (partner.id.clone(), via, waiting.in_order);
        if self.behind.contains_key(&line) {
            return;
        }
        let room = self.room.entry(line.clone()).or_insert_with(|| Arc::new(Semaphore::new(MAX_IN_FLIGHT)));
        let place = match self.claims.tickets().get(&waiting.ticket) {
            // The sender of the partner's former transport has it, and those behind it wait until it is given back.
            Some(place) if waiting.in_order && !Arc::ptr_eq(place.semaphore(), room) => None,
            Some(_) => return,
            None => room.clone().try_acquire_owned().ok(),
        };
        let Some(place) = place else {
            self.behind.insert(line, waiting.ticket.just_before());
            return;
        };
        self.claims.tickets().insert(waiting.ticket, place);
        self.senders.entry((partner.id.clone(), via)).or_insert_with(|| {
            let (to_sender, receive) = mpsc::unbounded_channel();
            let (gateway, transport, claims) = (self.gateway.clone(), transport.clone(), self.claims.clone());
            self.gateway.tasks.spawn(Arc::new(Sender { gateway, transport, claims, via }).run(receive));
            to_sender
        });
        self.handed.entry((partner.id.clone(), via)).or_default().push(waiting);
    }
}
