//! Decides who is notified of what, and when. It uses no clock, store or socket.
//!
//! A condition is mailed once it has lasted for `gather`, and is resolved once it has been gone that long, so one that
//! flickers is one alert. One that started and ended while mail was down is still reported.

use jiff::Timestamp;
use store::{Alert, AlertBook, LastNotified};

use crate::admin::attention::{Concern, Kind, Severity, has_passed, urgency};
use crate::config::alerts::Alerts;

/// What an alert is to one recipient, in the order of a mail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Change {
    New,
    Worse,
    Open,
    Resolved,
    Missed,
}

pub(super) struct Schedule<'a> {
    pub settings: &'a Alerts,
    pub now: Timestamp,
}

impl Schedule<'_> {
    /// `concerns` is all that is listed now.
    pub fn observe(&self, book: &mut AlertBook, concerns: Vec<Concern>) {
        for alert in book.alerts.values_mut() {
            alert.gone.get_or_insert(self.now);
        }
        for concern in concerns {
            match book.alerts.get_mut(&concern.key) {
                Some(alert) => {
                    (alert.concern, alert.gone) = (concern, None);
                    alert.relieved.clear();
                }
                None => {
                    let (notified, relieved) = Default::default();
                    book.alerts.insert(
                        concern.key.clone(),
                        Alert { concern, opened: self.now, gone: None, notified, relieved },
                    );
                }
            }
        }
    }

    /// Forgets each alert that is over, unless it is recent and someone in `audience` has yet to hear that.
    pub fn prune(&self, book: &mut AlertBook, audience: impl Fn(&Concern) -> Vec<String>) {
        book.alerts.retain(|_, alert| {
            let is_recent = alert.gone.is_some_and(|gone| !has_passed(self.settings.look_back, gone, self.now));
            let is_owed = || audience(&alert.concern).iter().any(|address| !alert.relieved.contains(address));
            !self.is_over(alert) || is_recent && self.counts(alert) && is_owed()
        });
    }

    fn is_over(&self, alert: &Alert) -> bool {
        alert.gone.is_some_and(|gone| has_passed(self.settings.gather, gone, self.now))
    }

    /// Whether it is more than a brief failure. A rejection has happened, however briefly it shows.
    fn counts(&self, alert: &Alert) -> bool {
        let happened = matches!(alert.concern.kind, Kind::RejectedFiles | Kind::RejectedMessages);
        let until = alert.gone.filter(|_| !happened).unwrap_or(self.now);
        !alert.notified.is_empty()
            || !alert.relieved.is_empty()
            || has_passed(self.settings.gather, alert.opened, until)
    }

    fn news(&self, alert: &Alert, address: &str) -> Option<Change> {
        let Concern { severity, count, latest, .. } = alert.concern;
        match (alert.notified.get(address), self.is_over(alert)) {
            (Some(_), true) => Some(Change::Resolved),
            (None, true) => (self.counts(alert) && !alert.relieved.contains(address)).then_some(Change::Missed),
            (_, false) if alert.gone.is_some() => None,
            (None, false) => Some(Change::New),
            (Some(notified), false)
                if severity > notified.severity || count > notified.count || latest > notified.latest =>
            {
                Some(Change::Worse)
            }
            (Some(_), false) => Some(Change::Open),
        }
    }

    /// What a mail to this address would say, if one is due. A mail covers all that `concerns_them`.
    pub fn due<'b>(
        &self,
        book: &'b AlertBook,
        address: &str,
        concerns_them: impl Fn(&Concern) -> bool,
    ) -> Option<Vec<(Change, &'b Alert)>> {
        let alerts = book.alerts.values().filter(|alert| concerns_them(&alert.concern));
        let mut items: Vec<_> = alerts.filter_map(|alert| Some((self.news(alert, address)?, alert))).collect();
        items.sort_by(|(a, one), (b, other)| (a, urgency(&one.concern)).cmp(&(b, urgency(&other.concern))));
        let pause_is_over =
            book.last_mail.get(address).is_none_or(|last| has_passed(self.settings.pause, *last, self.now));
        let is_due = |(news, alert): &(Change, &Alert)| match news {
            Change::New => self.counts(alert) && (pause_is_over || alert.concern.severity == Severity::Critical),
            Change::Open => alert
                .notified
                .get(address)
                .is_some_and(|notified| has_passed(self.settings.remind_after, notified.at, self.now)),
            Change::Worse | Change::Resolved | Change::Missed => pause_is_over,
        };
        items.iter().any(is_due).then_some(items)
    }

    /// Notes that the server accepted a mail about the alerts with these keys.
    pub fn mailed(&self, book: &mut AlertBook, address: &str, keys: &[String]) {
        book.last_mail.insert(address.to_owned(), self.now);
        for key in keys {
            let Some(alert) = book.alerts.get_mut(key) else { continue };
            if self.is_over(alert) {
                alert.notified.remove(address);
                alert.relieved.insert(address.to_owned());
            } else {
                let Concern { severity, count, latest, .. } = alert.concern;
                alert.notified.insert(address.to_owned(), LastNotified { at: self.now, severity, count, latest });
            }
        }
    }
}
