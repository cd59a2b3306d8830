//! Format 1 has its rejections only among its requests. They become blocks before anything depends on that.

use jiff::Timestamp;

use super::blocks::{Occasion, record_consent};
use super::{Direction, Reply, Request, RequestFilter, RequestState};
use crate::scope::Scope;
use crate::table::{Name, Table};
use crate::{Result, Store};

const ADOPTED: Table<bool> = Table::new(Name::RejectionsAdopted);
const PAGE: usize = 1000;

/// A request changes again when it is fulfilled, but the id of our response is the time at which that was queued.
fn occasion(request: &Request) -> Occasion {
    let queued = request.message.and_then(|id| Timestamp::from_microsecond(id.0.try_into().ok()?).ok());
    Occasion { source: request.id, at: queued.unwrap_or(request.changed), test: request.test }
}

impl Store {
    /// It may be cut off or run twice.
    pub(crate) fn adopt_old_rejections(&self) -> Result<()> {
        if ADOPTED.get(&self.engine, ())?.is_some() {
            return Ok(());
        }
        let inbound = || RequestFilter { direction: Some(Direction::Inbound), ..RequestFilter::default() };
        let (rejected, mut last) = (RequestFilter { state: Some(RequestState::Rejected), ..inbound() }, None);
        while let page @ [.., end] = &self.requests(&rejected, last, PAGE)?[..] {
            for request in page.iter().filter(|request| request.consent().is_some()) {
                let (partner, account) = (Some(request.partner.clone()), Some(request.account().to_owned()));
                let others = self.requests(&RequestFilter { partner, account, ..inbound() }, None, usize::MAX)?;
                let accepted = others.iter().filter(|other| other.reply == Some(Reply::Accept));
                self.write_soon(&request.partner, |tx| {
                    for answered in std::iter::once(request).chain(accepted) {
                        let Some(consent) = answered.consent() else { continue };
                        record_consent(tx, &request.partner, consent, occasion(answered))?;
                    }
                    Ok(())
                })?;
            }
            last = Some(end.id);
        }
        self.sync()?;
        self.write(Scope::Named("adoption"), |tx| ADOPTED.put(tx, (), &true))
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use usage::request::{Line, Parties, Reason};

    use super::*;
    use crate::RequestDetails;
    use crate::tests::{Place, at, utility};

    #[test]
    fn rejections_that_format_1_stored_block_also_once_retention_has_removed_them() {
        let place = Place::new();
        let store = place.open();
        let rejection = |code| Reply::Reject(vec![Reason::checked(code, None).unwrap()]);
        let answers = [
            ("0011", rejection("CAB")),
            ("0022", rejection("HUR")),
            ("0022", Reply::Accept),
            ("0033", Reply::Accept),
            ("0033", rejection("CAB")),
            ("0044", rejection("HUU")),
        ];
        for (second, (account, reply)) in (0..).zip(answers) {
            let line = Line { account: Some(account.into()), ..Line::default() };
            let asked = RequestDetails { reference: second.to_string(), parties: Parties::default(), line };
            let new = store.new_request(&utility(), asked, Duration::from_secs(500), at(second));
            let mut request = Request { direction: Direction::Inbound, reply: Some(reply), ..new };
            request.state = request.derived_state();
            store.write(&utility(), |tx| request.add(tx)).unwrap();
        }
        assert_eq!(store.remove_finished(at(100), || false).unwrap().requests, 4);
        let is_blocked = |account| store.block(&utility(), &[account]).unwrap().is_some();
        assert_eq!(["0011", "0022", "0033", "0044"].map(is_blocked), [true, false, true, false]);
    }
}
