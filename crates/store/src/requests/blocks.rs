//! The accounts whose history a partner must not get, because we answered it CAB or HUR and have accepted nothing since.
//!
//! These rows are apart from the requests, so that retention leaves them. An account keeps the answers that blocked and
//! released it, since canceling one brings back the one before.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use usage::request::Consent;

use crate::engine::Tx;
use crate::table::{Name, Table};
use crate::{Id, PartnerId, Result, Store};

/// By partner and `bare_account`, oldest first.
const ANSWERS: Table<Vec<Recorded>> = Table::new(Name::AccountAnswers);
const KEPT: usize = 64;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    /// As the rejection had it.
    pub account: String,
    pub reason: String,
    pub at: Timestamp,
    test: bool,
}

/// Where and when an answer was given.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Occasion {
    /// The request, or the message of a ready-made response.
    pub source: Id,
    pub at: Timestamp,
    pub test: bool,
}

#[derive(Serialize, Deserialize)]
struct Recorded {
    consent: Consent,
    occasion: Occasion,
}

/// An account number without what spreadsheets and people add to it or drop: leading zeros, punctuation and case.
pub fn bare_account(account: &str) -> String {
    let plain = account.chars().filter(|c| c.is_alphanumeric()).map(|c| c.to_ascii_uppercase());
    plain.skip_while(|c| *c == '0').collect()
}

/// Test data may block, to be safe, but releases only what test data blocked.
fn in_force(answers: &[Recorded]) -> Option<Block> {
    answers.iter().fold(None, |block: Option<Block>, Recorded { consent, occasion }| match &consent.refusal {
        Some(reason) => Some(Block {
            account: consent.account.clone(),
            reason: reason.clone(),
            at: occasion.at,
            test: occasion.test && block.is_none_or(|earlier| earlier.test),
        }),
        None => block.filter(|block| occasion.test && !block.test),
    })
}

pub(crate) fn record_consent(tx: &mut Tx, partner: &PartnerId, consent: Consent, occasion: Occasion) -> Result<()> {
    let key = (partner, bare_account(&consent.account));
    let mut answers = ANSWERS.get(tx, &key)?.unwrap_or_default();
    let place = answers.partition_point(|earlier| earlier.occasion.at <= occasion.at);
    // Nearly every acceptance releases nothing, and leaves no row.
    if consent.refusal.is_none() && in_force(&answers[..place]).is_none() {
        return Ok(());
    }
    answers.insert(place, Recorded { consent, occasion });
    answers.drain(..answers.len().saturating_sub(KEPT));
    ANSWERS.put(tx, &key, &answers)
}

pub(crate) fn forget_consent(tx: &mut Tx, partner: &PartnerId, account: &str, source: Id) -> Result<()> {
    let key = (partner, bare_account(account));
    let Some(mut answers) = ANSWERS.get(tx, &key)? else { return Ok(()) };
    answers.retain(|answer| answer.occasion.source != source);
    ANSWERS.put(tx, &key, &answers)
}

impl Store {
    /// The block on the first of these numbers that has one.
    pub fn block(&self, partner: &PartnerId, accounts: &[&str]) -> Result<Option<Block>> {
        Ok(self.blocks(partner, accounts.iter().copied())?.into_iter().flatten().next())
    }

    /// The block on each of these numbers.
    pub fn blocks<'a>(
        &self,
        partner: &PartnerId,
        accounts: impl Iterator<Item = &'a str>,
    ) -> Result<Vec<Option<Block>>> {
        self.adopt_old_rejections()?;
        let rows = ANSWERS.get_many(&self.engine, accounts.map(|account| (partner, bare_account(account))))?;
        Ok(rows.into_iter().map(|answers| in_force(&answers?)).collect())
    }
}
