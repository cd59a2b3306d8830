//! What is wrong with the messages that were sent or wait to be, and with history requests.

use std::time::Duration;

use common::Choice;
use store::{Direction, Message, MessageFilter, MessageState, PartnerId, RequestFilter, RequestState};

use super::{Concern, Kind, Survey, counted, critical_if, has_passed, key_of, new};

/// How many rows of one partner and state are read.
const SAMPLE: usize = 20;
const HOUR: Duration = Duration::from_secs(3600);

impl Survey<'_> {
    pub(super) fn messages(&mut self) -> store::Result<()> {
        for (partner, state, total) in self.store.message_counts()? {
            match state {
                _ if total == 0 => {}
                MessageState::Queued => self.unsent(&partner, total)?,
                MessageState::Rejected | MessageState::Overdue | MessageState::Failed => {
                    self.unsettled(&partner, state)?
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn unsent(&mut self, partner: &PartnerId, count: u64) -> store::Result<()> {
        let oldest = self.store.oldest_waiting(partner, SAMPLE)?;
        let title = format!("{} to be sent", counted(count, "message is waiting", "messages are waiting"));
        let (since, detail, advice) = match oldest.iter().find_map(|it| it.failing_since.zip(it.problem.clone())) {
            Some((since, problem)) => (
                since,
                problem,
                format!(
                    "`meterpost partner test {partner}` shows which step fails. A reload retries immediately. \
                     `meterpost messages cancel ID` withdraws a message."
                ),
            ),
            None => match oldest.first().filter(|first| has_passed(24 * HOUR, first.changed, self.now)) {
                Some(first) => {
                    let advice = "If the partner fetches its messages from our SFTP server, ask why it has stopped.";
                    (first.changed, "The oldest has waited for more than a day.".to_owned(), advice.to_owned())
                }
                None => return Ok(()),
            },
        };
        let severity = critical_if(has_passed(HOUR, since, self.now));
        // More messages behind the same failure do not make it worse, so they are not counted.
        self.found.push(Concern {
            severity,
            detail,
            since: Some(since),
            ..new(Kind::Sending, Some(partner), title, advice)
        });
        Ok(())
    }

    /// A message can stay in such a state permanently, so only the recent ones are listed.
    fn unsettled(&mut self, partner: &PartnerId, state: MessageState) -> store::Result<()> {
        let filter = MessageFilter { partner: Some(partner.clone()), state: Some(state), kinds: Vec::new() };
        let mut messages = self.store.messages_where(&filter, None, SAMPLE)?;
        messages.retain(|message| self.is_recent(message.changed));
        let now = self.now;
        let lacks_997 =
            |it: &Message| it.tracking.as_ref().and_then(|tracking| tracking.due).is_some_and(|due| due < now);
        let kind_of = |message: &Message| match state {
            MessageState::Rejected => Kind::RejectedMessages,
            MessageState::Failed => Kind::FailedMessages,
            _ if lacks_997(message) => Kind::OverdueAcknowledgments,
            _ => Kind::OverdueReceipts,
        };
        messages.retain(|it| self.dismissal(&key_of(kind_of(it), Some(partner)), it.changed).is_none());
        const ASK: &str =
            "Ask the partner whether they arrived. If not, `meterpost messages resend ID` sends one again.";
        for (kind, what, remedy) in [
            (
                Kind::RejectedMessages,
                "The partner's 997 or TA1 rejects",
                "`meterpost messages show ID` shows each error at its segment. Correct the data, and send it again.",
            ),
            (
                Kind::FailedMessages,
                "Sending has failed for",
                "Fix the cause, then run `meterpost messages resend ID`; or run `meterpost messages cancel ID`.",
            ),
            (Kind::OverdueAcknowledgments, "The 997 is overdue for", ASK),
            (Kind::OverdueReceipts, "The MDN or receipt is overdue for", ASK),
        ] {
            let these: Vec<&Message> = messages.iter().filter(|message| kind_of(message) == kind).collect();
            let Some(newest) = these.first() else { continue };
            let cause = newest.problem.as_ref().map_or(".".to_owned(), |problem| format!(": {problem}"));
            let title = format!("{what} {}", sampled(these.len(), "message", "messages"));
            let advice =
                format!("`meterpost messages --partner {partner} --state {}` lists them. {remedy}", state.name());
            self.found.push(Concern {
                detail: format!("The latest is the {} {}{cause}", newest.kind.name(), newest.id),
                since: these.iter().map(|message| message.changed).min(),
                count: these.len() as u64,
                latest: Some(newest.id),
                ..new(kind, Some(partner), title, advice)
            });
        }
        Ok(())
    }

    pub(super) fn requests(&mut self) -> store::Result<()> {
        for row in self.store.request_counts()?.into_iter().filter(|row| row.state == RequestState::Overdue) {
            let (partner, direction) = (&row.partner, row.direction);
            let filter = RequestFilter {
                partner: Some(partner.clone()),
                direction: Some(direction),
                state: Some(row.state),
                account: None,
            };
            let mut requests = self.store.requests(&filter, None, SAMPLE)?;
            let key = format!("{}/{}", key_of(Kind::OverdueRequests, Some(partner)), direction.name());
            requests
                .retain(|request| self.is_recent(request.changed) && self.dismissal(&key, request.changed).is_none());
            let Some(newest) = requests.first() else { continue };
            let (title, remedy) = match direction {
                Direction::Outbound => ("The partner is late with", "Ask the partner for the history."),
                Direction::Inbound => (
                    "We are late with",
                    "Send an 867 for each request, or reject the request with `meterpost requests reject`.",
                ),
            };
            let title = format!("{title} {}", sampled(requests.len(), "history request", "history requests"));
            let advice = format!("`meterpost requests --partner {partner} --state overdue` lists them. {remedy}");
            let concern = new(Kind::OverdueRequests, Some(partner), title, advice);
            self.found.push(Concern {
                key,
                detail: format!("The latest is {}, which was due at {:.0}.", newest.id, newest.due),
                since: requests.iter().map(|request| request.due).min(),
                count: requests.len() as u64,
                latest: Some(newest.id),
                ..concern
            });
        }
        Ok(())
    }
}

fn sampled(count: usize, one: &str, several: &str) -> String {
    if count < SAMPLE { counted(count as u64, one, several) } else { format!("{SAMPLE} or more {several}") }
}
