//! Mails what needs attention: at least once, in batches, and again when it is resolved.
//!
//! Who was notified of what is kept in the store, and in memory too, because a store that cannot write is itself worth a mail.
//! Each recipient gets a mail of their own, so that one refused address holds up no other.

mod email;
mod schedule;
mod smtp;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use lettre::message::Mailbox;
use store::{AlertBook, PartnerId};

use super::attention::{self, Concern, Kind, Scope};
use crate::config::Site;
use crate::gateway::{Gateway, Work, blocking, node_name};

pub use self::email::Email;
use self::schedule::Schedule;
pub use self::smtp::send;

const SHARED_BOOK: &str = "alerts";

pub fn start(gateway: &Arc<Gateway>) {
    let settings = &gateway.site().settings;
    let notifiers = match settings.database {
        None => vec![Notifier::new(SHARED_BOOK.to_owned(), Scope::Everything)],
        Some(_) => {
            let node = node_name(&gateway.site());
            vec![Notifier::new(node, Scope::ThisNode), Notifier::new(SHARED_BOOK.to_owned(), Scope::AllNodes)]
        }
    };
    gateway.tasks.spawn(run(gateway.clone(), notifiers));
}

async fn run(gateway: Arc<Gateway>, mut notifiers: Vec<Notifier>) {
    let mut reloads = gateway.watch_site();
    loop {
        let site = gateway.site();
        if site.settings.alerts.smtp.is_some() {
            blocking(|| notifiers.iter_mut().for_each(|notifier| notifier.work(&gateway, &site)));
        }
        let failure = notifiers.iter().flat_map(|notifier| notifier.failures.values()).next();
        gateway.health.health().failed_mail = failure.map(|failure| failure.cause.clone());
        let pause = (site.settings.alerts.gather / 4).clamp(Duration::from_millis(50), Duration::from_secs(15));
        tokio::select! {
            () = tokio::time::sleep(pause) => {}
            _ = reloads.changed() => notifiers.iter_mut().for_each(|notifier| notifier.failures.clear()),
            () = gateway.stopping.cancelled() => return,
        }
    }
}

/// The gateway's recipients, and this partner's if there is one, without duplicates.
pub fn recipients<'a>(site: &'a Site, partner: Option<&PartnerId>) -> BTreeMap<String, &'a Mailbox> {
    let own = partner.and_then(|id| site.partner(id.as_str())).into_iter().flat_map(|partner| &partner.alerts.to);
    site.settings.alerts.to.iter().chain(own).map(|to| (to.email.to_string().to_lowercase(), to)).collect()
}

/// Mails the alerts of one scope.
struct Notifier {
    name: String,
    scope: Scope,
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

impl Notifier {
    fn new(name: String, scope: Scope) -> Self {
        Self { name, scope, books: None, failures: BTreeMap::new() }
    }

    fn is_active(&self, gateway: &Gateway) -> bool {
        !gateway.stopping.is_cancelled() && (self.scope != Scope::AllNodes || gateway.claim(Work::Alerts).is_some())
    }

    fn work(&mut self, gateway: &Gateway, site: &Site) {
        let _claim = gateway.claim(Work::Alerts);
        if !self.is_active(gateway) {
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

        let schedule = Schedule { settings: &site.settings.alerts, now: Timestamp::now() };
        let concerns = self.concerns(gateway, &book, schedule.now);
        schedule.observe(&mut book, concerns);
        let audience = |concern: &Concern| recipients(site, concern.partner.as_ref());
        schedule.prune(&mut book, |concern| audience(concern).into_keys().collect());
        keep(&book);

        let everyone: BTreeMap<String, &Mailbox> = book.alerts.values().flat_map(|it| audience(&it.concern)).collect();
        self.failures.retain(|address, _| everyone.contains_key(address));
        for (address, to) in everyone {
            let Some(items) = schedule.due(&book, &address, |concern| audience(concern).contains_key(&address)) else {
                continue;
            };
            let keys: Vec<String> = items.iter().map(|(_, alert)| alert.concern.key.clone()).collect();
            if self.is_active(gateway) && self.mail(site, &address, to, Email::about(&site.settings, &items)) {
                schedule.mailed(&mut book, &address, &keys);
                keep(&book);
            }
        }
        self.books = Some((book, kept));
    }

    /// If the store cannot be read, what was open stays open.
    fn concerns(&self, gateway: &Gateway, book: &AlertBook, now: Timestamp) -> Vec<Concern> {
        let mut concerns = attention::list(gateway, self.scope, now).unwrap_or_else(|error| {
            let open = book.alerts.values().filter(|alert| alert.gone.is_none()).map(|alert| alert.concern.clone());
            open.chain(attention::list_without_store(gateway, self.scope, &error)).collect()
        });
        concerns.retain(|concern| concern.kind != Kind::Mail);
        concerns
    }

    /// Returns whether the server took it.
    fn mail(&mut self, site: &Site, address: &str, to: &Mailbox, email: Email) -> bool {
        let waits = self.failures.get(address).is_some_and(|failure| Instant::now() < failure.next_try);
        let Some(smtp) = site.settings.alerts.smtp.as_ref().filter(|_| !waits) else { return false };
        let failures = self.failures.remove(address).map_or(0, |failure| failure.failures).saturating_add(1);
        let Err(error) = send(smtp, to, email) else {
            tracing::info!(to = address, "mailed an alert");
            return true;
        };
        let (cause, wait) = (format!("{error:#}"), site.settings.retry.wait_after(failures));
        tracing::warn!(problem = cause, ?wait, "an alert was not mailed; will try again");
        self.failures.insert(address.to_owned(), MailFailure { failures, next_try: Instant::now() + wait, cause });
        false
    }
}
