//! Mails what needs attention: at least once, gathered, and with word of the recovery.
//!
//! Who was told what is kept in the store, and in memory too, because a store that cannot write is itself worth a mail.
//! Each recipient gets a mail of their own, so that one refused address holds up no other.

mod book;
mod letter;
mod smtp;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use lettre::message::Mailbox;
use store::{AlertBook, PartnerId};

use super::attention::{self, Concern, Kind};
use crate::config::Site;
use crate::gateway::{Gateway, blocking};

use self::book::Moment;
pub use self::letter::Letter;
pub use self::smtp::send;

const CLAIM: &str = "alerts";

pub fn start(gateway: &Arc<Gateway>) {
    let settings = &gateway.site().settings;
    let desks = match settings.database {
        None => vec![Desk::new(CLAIM.to_owned(), Beat::Everything)],
        Some(_) => {
            let node = format!("{} {}", host_name(), settings.data_dir.display());
            vec![Desk::new(node, Beat::ThisNode), Desk::new(CLAIM.to_owned(), Beat::AllNodes)]
        }
    };
    gateway.tasks.spawn(run(gateway.clone(), desks));
}

async fn run(gateway: Arc<Gateway>, mut desks: Vec<Desk>) {
    let mut reloads = gateway.watch_site();
    loop {
        let site = gateway.site();
        if site.settings.alerts.smtp.is_some() {
            blocking(|| desks.iter_mut().for_each(|desk| desk.work(&gateway, &site)));
        }
        let failure = desks.iter().flat_map(|desk| desk.failures.values()).next();
        gateway.health.health().failed_mail = failure.map(|failure| failure.cause.clone());
        let pause = (site.settings.alerts.gather / 4).clamp(Duration::from_millis(50), Duration::from_secs(15));
        tokio::select! {
            () = tokio::time::sleep(pause) => {}
            _ = reloads.changed() => desks.iter_mut().for_each(|desk| desk.failures.clear()),
            () = gateway.stopping.cancelled() => return,
        }
    }
}

/// Those who hear of the gateway, and of this partner if there is one. No address comes twice.
pub fn recipients<'a>(site: &'a Site, partner: Option<&PartnerId>) -> BTreeMap<String, &'a Mailbox> {
    let own = partner.and_then(|id| site.partner(id.as_str())).into_iter().flat_map(|partner| &partner.alerts.to);
    site.settings.alerts.to.iter().chain(own).map(|to| (to.email.to_string().to_lowercase(), to)).collect()
}

fn host_name() -> String {
    std::fs::read_to_string("/proc/sys/kernel/hostname").map_or("this host".to_owned(), |name| name.trim().to_owned())
}

/// Of several nodes, each reports on itself, and the one with the claim on what they share.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Beat {
    Everything,
    ThisNode,
    AllNodes,
}

struct Desk {
    name: String,
    beat: Beat,
    /// The book as it is, and as the store has it. `None` until it is read.
    books: Option<(AlertBook, AlertBook)>,
    /// By address.
    failures: BTreeMap<String, MailFailure>,
}

struct MailFailure {
    failures: u32,
    next_try: Instant,
    cause: String,
}

impl Desk {
    fn new(name: String, beat: Beat) -> Self {
        Self { name, beat, books: None, failures: BTreeMap::new() }
    }

    fn has_the_turn(&self, gateway: &Gateway) -> bool {
        !gateway.stopping.is_cancelled() && (self.beat != Beat::AllNodes || gateway.store.claim(CLAIM))
    }

    fn work(&mut self, gateway: &Gateway, site: &Site) {
        if !self.has_the_turn(gateway) {
            // Another node may change the book from here on.
            self.books = None;
            return self.failures.clear();
        }
        let read = || gateway.store.alert_book(&self.name).ok().map(|book| (book.clone(), book));
        let Some((mut book, mut kept)) = self.books.take().or_else(read) else { return };
        let name = self.name.clone();
        let mut keep = |book: &AlertBook| {
            if *book != kept && gateway.store.keep_alert_book(&name, book).is_ok() {
                kept.clone_from(book);
            }
        };

        let moment = Moment { settings: &site.settings.alerts, now: Timestamp::now() };
        let concerns = self.concerns(gateway, &book, moment.now);
        moment.observe(&mut book, concerns);
        let audience = |concern: &Concern| recipients(site, concern.partner.as_ref());
        moment.tidy(&mut book, |concern| audience(concern).into_keys().collect());
        keep(&book);

        let everyone: BTreeMap<String, &Mailbox> = book.alerts.values().flat_map(|it| audience(&it.concern)).collect();
        self.failures.retain(|address, _| everyone.contains_key(address));
        for (address, to) in everyone {
            let Some(items) = moment.due(&book, &address, |concern| audience(concern).contains_key(&address)) else {
                continue;
            };
            let keys: Vec<String> = items.iter().map(|(_, alert)| alert.concern.key.clone()).collect();
            if self.has_the_turn(gateway) && self.mail(site, &address, to, Letter::about(&site.settings, &items)) {
                moment.mailed(&mut book, &address, &keys);
                keep(&book);
            }
        }
        self.books = Some((book, kept));
    }

    /// If the store cannot be read, what was open stays open.
    fn concerns(&self, gateway: &Gateway, book: &AlertBook, now: Timestamp) -> Vec<Concern> {
        let mut concerns = if self.beat == Beat::AllNodes { Vec::new() } else { attention::of_this_node(gateway) };
        concerns.retain(|concern| concern.kind != Kind::Mail);
        if self.beat != Beat::ThisNode {
            concerns.extend(attention::of_all_nodes(gateway, now).unwrap_or_else(|error| {
                let open = book.alerts.values().filter(|alert| alert.gone.is_none());
                open.map(|alert| alert.concern.clone()).chain([attention::unusable_store(error)]).collect()
            }));
        }
        concerns
    }

    /// Returns whether the server took it.
    fn mail(&mut self, site: &Site, address: &str, to: &Mailbox, letter: Letter) -> bool {
        let waits = self.failures.get(address).is_some_and(|failure| Instant::now() < failure.next_try);
        let Some(smtp) = site.settings.alerts.smtp.as_ref().filter(|_| !waits) else { return false };
        let failures = self.failures.remove(address).map_or(0, |failure| failure.failures).saturating_add(1);
        let Err(error) = send(smtp, to, letter) else {
            tracing::info!(to = address, "mailed an alert");
            return true;
        };
        let (cause, wait) = (format!("{error:#}"), site.settings.retry.wait_after(failures));
        tracing::warn!(problem = cause, ?wait, "an alert was not mailed; will try again");
        self.failures.insert(address.to_owned(), MailFailure { failures, next_try: Instant::now() + wait, cause });
        false
    }
}
