//! Whether a partner may have an account's history, and whether it asked for it.

use std::collections::HashMap;

use formats::import::{Problem, Problems};
use store::{Delivery, Id, PartnerId, Store, bare_account};
use usage::request::{Consent, REASONS};

/// A company that takes its requests by other means would get a warning for every set.
const MOST_UNREQUESTED: usize = 20;

/// For one file's sets, in their order.
pub(super) struct Permission<'a> {
    store: &'a Store,
    partner: &'a PartnerId,
    is_test: bool,
    force: bool,
    /// The file's own responses, by bare account. The store does not have them yet.
    answered: HashMap<String, Consent>,
    /// The file's refusals that are still to come, by bare account. The next one is last.
    ahead: HashMap<String, Vec<Consent>>,
    /// The accounts of the open requests, by bare account. They are read when a set first matches none.
    open: Option<HashMap<String, Vec<String>>>,
    unrequested: usize,
    pub errors: Problems,
    pub warnings: Problems,
    /// The blocked accounts that are sent all the same.
    pub forced: Vec<String>,
}

pub(super) struct Standing {
    /// The open requests that the set fulfills.
    pub requests: Vec<Id>,
    pub is_forced: bool,
}

pub(super) fn refusal(partner: &PartnerId, account: &str, blocked_as: &str, code: &str, when: &str) -> String {
    let meaning = REASONS.iter().find(|(known, _)| *known == code).map_or("", |(_, meaning)| meaning);
    let alias = if account == blocked_as { String::new() } else { format!(" as {blocked_as:?}") };
    format!("account {account:?} is blocked for {partner}: we answered {code} ({meaning}) for it{alias} {when}")
}

impl<'a> Permission<'a> {
    pub(super) fn new(store: &'a Store, partner: &'a PartnerId, is_test: bool, force: bool) -> Self {
        let (answered, ahead, open, errors, warnings, forced) = Default::default();
        Self { store, partner, is_test, force, answered, ahead, open, unrequested: 0, errors, warnings, forced }
    }

    /// Takes all of the file's refusals, so that they also stop history that comes earlier in the file.
    pub(super) fn foresee(&mut self, refusals: Vec<Consent>) {
        for refusal in refusals.into_iter().rev() {
            self.ahead.entry(bare_account(&refusal.account)).or_default().push(refusal);
        }
    }

    pub(super) fn note(&mut self, consents: &[Consent]) {
        for passed in consents.iter().filter(|consent| consent.refusal.is_some()) {
            if let Some(ahead) = self.ahead.get_mut(&bare_account(&passed.account)) {
                ahead.pop();
            }
        }
        let counting = consents.iter().filter(|consent| consent.refusal.is_some() || !self.is_test);
        self.answered.extend(counting.map(|consent| (bare_account(&consent.account), consent.clone())));
    }

    /// For a set that is not history, which a block does not stop. Its content may be history all the same.
    pub(super) fn warn_if_blocked(&mut self, numbers: &[String], at: impl Fn(String) -> Problem) -> store::Result<()> {
        let Some(account) = numbers.first() else { return Ok(()) };
        if let Some(block) = self.block(account, numbers)? {
            self.warnings.add(at(format!("{block}; the 867 is sent, since it is not marked as history (BPT01 52)")));
        }
        Ok(())
    }

    /// `numbers` are all of the set's account numbers. `at` puts a message at its place in the file.
    pub(super) fn check(
        &mut self,
        delivery: &Delivery,
        numbers: &[String],
        at: impl Fn(String) -> Problem,
    ) -> store::Result<Standing> {
        let requests = self.store.requests_fulfilled_by(self.partner, delivery, self.is_test)?;
        let Some(account) = numbers.first() else { return Ok(Standing { requests, is_forced: false }) };
        let block = self.block(account, numbers)?;
        match &block {
            Some(block) if self.force => {
                self.warnings.add(at(format!("{block}; it is sent by force")));
                self.forced.push(account.to_owned());
            }
            Some(block) => {
                let advice = "leave it out, accept a new request for it, or send with --force (`force` in the API)";
                self.errors.add(at(format!("{block}; {advice}")));
            }
            None => {}
        }
        if let Some(requested) = requests.is_empty().then(|| self.lookalike(account)).transpose()?.flatten() {
            self.errors.add(at(format!(
                "account {account:?} differs only by leading zeros from {requested:?}, which {} requested; \
                 format the column as text, and write the number as it was requested",
                self.partner
            )));
        } else if requests.is_empty() && block.is_none() && !self.store.was_requested(self.partner, delivery)? {
            self.unrequested += 1;
            if self.unrequested <= MOST_UNREQUESTED {
                self.warnings
                    .add(at(format!("{} has not requested this history of account {account:?}", self.partner)));
            }
        }
        Ok(Standing { requests, is_forced: block.is_some() && self.force })
    }

    /// Says how many more sets nobody requested than `warnings` has.
    pub(super) fn overflow(&self) -> Option<String> {
        let more = self.unrequested.checked_sub(MOST_UNREQUESTED).filter(|more| *more > 0)?;
        Some(format!("{} has not requested the history in {more} more of the sets", self.partner))
    }

    fn block(&self, account: &str, numbers: &[String]) -> store::Result<Option<String>> {
        let mut unanswered = Vec::new();
        for number in numbers {
            let bare = bare_account(number);
            if let Some(Consent { account: blocked, refusal: Some(code) }) =
                self.ahead.get(&bare).and_then(|it| it.last())
            {
                return Ok(Some(refusal(self.partner, account, blocked, code, "later in this file")));
            }
            match self.answered.get(&bare) {
                Some(Consent { account: blocked, refusal: Some(code) }) => {
                    return Ok(Some(refusal(self.partner, account, blocked, code, "earlier in this file")));
                }
                Some(_) => {}
                None => unanswered.push(number.as_str()),
            }
        }
        let block = self.store.block(self.partner, &unanswered)?;
        Ok(block.map(|it| refusal(self.partner, account, &it.account, &it.reason, &format!("at {:.0}", it.at))))
    }

    /// An open request's account that differs from this one only by leading zeros, unless another is the same.
    fn lookalike(&mut self, account: &str) -> store::Result<Option<String>> {
        if self.open.is_none() {
            let mut open: HashMap<_, Vec<_>> = HashMap::new();
            for request in self.store.open_requests(self.partner)? {
                open.entry(bare_account(request.account())).or_default().push(request.account().to_owned());
            }
            self.open = Some(open);
        }
        let alike = self.open.as_ref().and_then(|open| open.get(&bare_account(account)));
        let mut alike = alike.filter(|all| all.iter().all(|other| other != account)).into_iter().flatten();
        Ok(alike.find(|other| other.trim_start_matches('0') == account.trim_start_matches('0')).cloned())
    }
}
