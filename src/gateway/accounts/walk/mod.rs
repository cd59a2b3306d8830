//! Walks the accounts of a selection on every core, each as `history` would give it. None is passed over in silence.
//!
//! 1. `plan` sorts the documents into families, from their rows alone.
//! 2. `read` reads each family's sets, and divides them into accounts.
//! 3. This module keeps those that were asked for. `left_out` is what it says of one that it cannot give.
//!
//! `around` walks those that some new documents bear on instead.

mod around;
mod left_out;
pub(super) mod plan;
pub(super) mod read;

use std::collections::{BTreeMap, BTreeSet, HashMap};

pub use store::without_separators;
use store::{PartnerId, Queue};
use usage::{Commodity, Record};

pub use self::left_out::{LeftOutAccount, Omission};
pub(super) use self::plan::USAGE;
use self::plan::{Entry, Plan, Scope};
use self::read::{Accounts, FamilyReader};
use super::history::{AccountPlace, History};
use crate::gateway::Gateway;

const USAGE_AND_TESTS: &[Queue] = &[Queue::Hu, Queue::Hiu, Queue::Mu, Queue::Test];

/// Each condition that is given must hold.
#[derive(Clone, Default)]
pub struct AccountSelection {
    /// Current or former numbers. If one is not known as it is written, hyphens and spaces are ignored on both sides.
    pub accounts: Option<Vec<String>>,
    /// Whose queues to look in.
    pub partner: Option<PartnerId>,
    pub sender: Option<PartnerId>,
    /// The id of the utility whose numbers they are.
    pub utility: Option<String>,
    /// The ISO's pricing zone, in any letter case.
    pub zone: Option<String>,
    /// Whether test data stands in for an account that has nothing else.
    pub with_test_data: bool,
}

pub struct WalkedAccount {
    pub history: History,
    /// Whether an account that was given just before has the same utility and number, from another sender or for
    /// another partner. Adding up both may count its use twice.
    pub is_repeat: bool,
    /// The listed numbers that stand for it, as they were written. A number of `history` that other accounts name
    /// too is not among them.
    pub listed_as: Vec<String>,
}

/// A family's accounts, each with the listed numbers that stand for it.
type Picked = Vec<Result<(History, Vec<String>), LeftOutAccount>>;

/// A listed number as it was written, and as the documents have it.
type Listed<'s> = (&'s str, String);

impl Gateway {
    /// Runs `work` on each account, on every core, and gives `take` the results in the order in which the accounts
    /// first arrived. Listed numbers that no document has come first. Blocks, and stops at the first error of `take`.
    pub fn walk_accounts<T: Send>(
        &self,
        selection: &AccountSelection,
        work: impl Fn(WalkedAccount) -> T + Sync,
        mut take: impl FnMut(Result<T, LeftOutAccount>) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let AccountSelection { partner, sender, with_test_data, .. } = selection.clone();
        let scope = Scope { partner, sender, queues: if with_test_data { USAGE_AND_TESTS } else { USAGE } };
        let (plan, listed) = match &selection.accounts {
            None => (Plan::of_all(&self.store, &scope)?, None),
            Some(numbers) => {
                let forms =
                    numbers.iter().flat_map(|number| BTreeSet::from([number.clone(), without_separators(number)]));
                let plan = Plan::around(&self.store, &scope, &[], forms)?;
                let listed = by_family(&plan, numbers, |left_out| take(Err(left_out)))?;
                (plan, Some(listed))
            }
        };
        let work = |family: &[Entry], mut accounts: Accounts| {
            accounts.retain(|it| it.as_ref().map_or(true, |history| selection.has_utility_of(history)));
            let mut accounts: Picked = match &listed {
                Some(listed) => pick(accounts, &listed[&family[0].family]),
                None => accounts.into_iter().map(|it| it.map(|history| (history, Vec::new()))).collect(),
            };
            accounts.retain(|it| it.as_ref().map_or(true, |(history, _)| selection.has_zone_of(history)));
            let (is_alone, mut seen) = (accounts.len() == 1, BTreeSet::new());
            let mut walked = |(history, listed_as): (History, Vec<String>)| {
                let name =
                    || history.usage().heading().map(|it| (it.utility_id().map(str::to_owned), it.account.clone()));
                let is_repeat = !is_alone && !seen.insert(name());
                work(WalkedAccount { history, is_repeat, listed_as })
            };
            Vec::from_iter(accounts.into_iter().map(|account| account.map(&mut walked)))
        };
        let families = plan.families().filter(|it| listed.as_ref().is_none_or(|all| all.contains_key(&it[0].family)));
        let reader = FamilyReader { gateway: self, site: &self.site(), with_test_data };
        reader.run(families, work, |results| results.into_iter().try_for_each(&mut take))
    }
}

impl AccountSelection {
    fn has_utility_of(&self, history: &History) -> bool {
        self.utility.as_ref().is_none_or(|wanted| utility_of(history).as_ref() == Some(wanted))
    }

    fn has_zone_of(&self, history: &History) -> bool {
        self.zone.as_ref().is_none_or(|wanted| {
            let usage = history.usage();
            let commodities = [Some(Commodity::Electric), Some(Commodity::Gas), None];
            commodities.into_iter().filter_map(|it| usage.zone_of(it)).any(|zone| zone.eq_ignore_ascii_case(wanted))
        })
    }
}

fn utility_of(history: &History) -> Option<String> {
    history.account.sent().first()?.utility_id().map(str::to_owned)
}

/// Tells `left_out` of each number that no one family has.
fn by_family<'s>(
    plan: &Plan,
    numbers: &'s [String],
    mut left_out: impl FnMut(LeftOutAccount) -> anyhow::Result<()>,
) -> anyhow::Result<HashMap<usize, Vec<Listed<'s>>>> {
    let (find, mut seen, mut listed) = (plan.finder(), BTreeSet::new(), HashMap::<_, Vec<_>>::new());
    for written in numbers.iter().filter(|number| seen.insert(*number)) {
        let joined = without_separators(written);
        let spellings = plan.spellings(&joined);
        let only_spelling = spellings.first().filter(|_| spellings.len() == 1).cloned();
        let forms = [written.clone(), joined].into_iter().chain(only_spelling);
        let mut forms = forms.map(|form| (Vec::from_iter(find(&form)), form));
        let reason = match forms.find(|(families, _)| !families.is_empty()) {
            Some((families, form)) if families.len() == 1 => {
                listed.entry(families[0]).or_default().push((written.as_str(), form));
                continue;
            }
            Some(_) => Omission::Split,
            None if spellings.len() > 1 => Omission::Spellings(spellings),
            None => Omission::Unknown,
        };
        left_out(LeftOutAccount { account: written.clone(), place: None, reason })?;
    }
    Ok(listed)
}

/// Whether several other accounts of its place name one of its numbers as their previous one. Their histories may
/// repeat its own, so it cannot be added to them.
fn is_split(history: &History, accounts: &Accounts) -> bool {
    let is_beside = |other: &&History| {
        !std::ptr::eq(*other, history)
            && (&other.partner, &other.sender) == (&history.partner, &history.sender)
            && utility_of(other) == utility_of(history)
    };
    let records = accounts.iter().flatten().filter(is_beside).flat_map(|other| other.account.sent());
    let parts = records.filter(|record| record.former_account().is_some_and(|it| history.numbers.contains(it)));
    BTreeSet::from_iter(parts.map(|record| &record.account)).len() > 1
}

/// The accounts of a family that are listed, each once, and why any other listed number has none.
fn pick(accounts: Accounts, listed: &[Listed]) -> Picked {
    let (mut chosen, mut left_out) = (BTreeMap::<usize, Vec<String>>::new(), Vec::new());
    let is_test = |history: &History| history.account.sent().iter().all(Record::is_test);
    for (written, number) in listed {
        let whole = accounts.iter().enumerate().filter_map(|(at, account)| Some((at, account.as_ref().ok()?)));
        let mut found = Vec::from_iter(whole.filter(|(_, history)| history.numbers.contains(number)));
        if !found.iter().all(|(_, history)| is_test(history)) {
            found.retain(|(_, history)| !is_test(history));
        }
        let failures = || accounts.iter().filter_map(|account| account.as_ref().err());
        // Only a set that is read says whether it has the number as a former one.
        let failure = failures().find(|it| it.account == *number).or(failures().next().filter(|_| found.is_empty()));
        let is_former = || {
            let mut records = accounts.iter().flatten().flat_map(|history| history.account.sent());
            records.any(|record| record.former_account() == Some(number.as_str()))
        };
        let reason = match (failure, &found[..]) {
            (Some(failure), _) => failure.reason.clone(),
            (None, []) if is_former() => Omission::Split,
            (None, []) => Omission::Unknown,
            (None, [(_, history)]) if is_split(history, &accounts) => Omission::Split,
            (None, [(at, _)]) => {
                chosen.entry(*at).or_default().push((*written).to_owned());
                continue;
            }
            (None, several) => {
                let place = |(_, it): &(_, &History)| AccountPlace {
                    partner: it.partner.clone(),
                    sender: it.sender.clone(),
                    utility: utility_of(it),
                };
                Omission::Ambiguous(several.iter().map(place).collect())
            }
        };
        let place = failure.and_then(|it| it.place.clone());
        left_out.push(Err(LeftOutAccount { account: (*written).to_owned(), place, reason }));
    }
    let given =
        accounts.into_iter().enumerate().filter_map(|(at, account)| Some(Ok((account.ok()?, chosen.remove(&at)?))));
    given.chain(left_out).collect()
}
