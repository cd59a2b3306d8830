//! A list's accounts, each with the usage that its own utility has sent us.

use std::collections::BTreeMap;

use store::{ListEntry, PartnerId, without_separators};
use usage::Commodity;
use usage::account::{Sheet, Usage};
use usage::request::History as HistoryKind;

use crate::gateway::accounts::walk::{Omission, WalkedAccount};
use crate::gateway::{AccountSelection, Gateway, History};

/// One commodity of one account.
pub(super) struct Member {
    pub partner: PartnerId,
    pub account: String,
    pub commodity: Commodity,
    pub customer: Option<String>,
    pub kinds: Vec<HistoryKind>,
}

/// Why a member has no usage of its own.
pub(super) enum Absence {
    Omitted(Omission),
    OtherCommodity,
    /// The list has the account under this number too, and it counts there.
    SameAs(String),
}

impl Absence {
    /// The same for all accounts that it holds for.
    pub fn in_short(&self) -> &'static str {
        match self {
            Self::Omitted(Omission::Unknown) => "no usage is stored",
            Self::Omitted(Omission::Ambiguous(_) | Omission::Spellings(_)) => "the number stands for several accounts",
            Self::Omitted(Omission::Split) => "split into several accounts with new numbers",
            Self::Omitted(Omission::TooLarge) => "the history is too large",
            Self::Omitted(Omission::Damaged(_) | Omission::Unfit(_)) => "a document cannot be read",
            Self::OtherCommodity => "the usage is of another commodity",
            Self::SameAs(_) => "counted under another number in the list",
        }
    }

    pub fn in_words(&self) -> String {
        match self {
            Self::Omitted(omission) => omission.to_string(),
            Self::OtherCommodity => self.in_short().to_owned(),
            Self::SameAs(other) => format!("the same account as {other}, and counted there"),
        }
    }
}

impl Member {
    /// In the order of the list.
    pub fn all(entries: &[ListEntry]) -> Vec<Self> {
        let (mut members, mut places) = (Vec::new(), BTreeMap::new());
        for ListEntry { partner, account, commodity, kind, customer, .. } in entries {
            let place = *places.entry((partner, account, commodity)).or_insert(members.len());
            if place == members.len() {
                let (partner, account, customer) = (partner.clone(), account.clone(), customer.clone());
                members.push(Self { partner, account, commodity: *commodity, customer, kinds: Vec::new() });
            }
            members[place].kinds.push(*kind);
        }
        members
    }
}

/// One for each utility, since each numbers its accounts by itself.
pub(super) fn selections(members: &[&Member]) -> Vec<AccountSelection> {
    let mut numbers = BTreeMap::<&PartnerId, Vec<String>>::new();
    members.iter().for_each(|it| numbers.entry(&it.partner).or_default().push(it.account.clone()));
    let selection = |(partner, accounts): (&PartnerId, Vec<String>)| AccountSelection {
        accounts: Some(accounts),
        partner: Some(partner.clone()),
        sender: Some(partner.clone()),
        ..AccountSelection::default()
    };
    numbers.into_iter().map(selection).collect()
}

impl Gateway {
    /// Runs `work` on each member's usage, on every core, and gives `take` the result with the member's place.
    pub(super) fn walk_members<T: Send>(
        &self,
        members: &[&Member],
        work: impl Fn(&History, &Usage, &Sheet) -> T + Sync,
        mut take: impl FnMut(usize, Result<T, Absence>),
    ) -> anyhow::Result<()> {
        for selection in selections(members) {
            let mut places = BTreeMap::<&str, Vec<usize>>::new();
            for (place, member) in members.iter().enumerate() {
                if selection.sender.as_ref() == Some(&member.partner) {
                    places.entry(&member.account).or_default().push(place);
                }
            }
            let of_account = |WalkedAccount { history, listed_as, .. }| {
                let usage = history.usage();
                let (sheets, mut first) = (usage.sheets(), BTreeMap::new());
                let own = listed_as.iter().filter_map(|number| places.get(number.as_str()));
                let mut own = Vec::from_iter(own.flatten().copied());
                // The account counts under its current number, if the list has that.
                let current = usage.heading().and_then(|it| it.account.as_deref()).map(without_separators);
                let is_current = |number: &str| current.as_ref().is_some_and(|it| it.eq_ignore_ascii_case(number));
                own.sort_unstable_by_key(|place| (!is_current(&members[*place].account), *place));
                let result = |place: usize| {
                    let commodity = members[place].commodity;
                    let first = *first.entry(commodity).or_insert(place);
                    let result = match sheets.iter().find(|sheet| sheet.commodity == Some(commodity)) {
                        None => Err(Absence::OtherCommodity),
                        Some(_) if first != place => Err(Absence::SameAs(members[first].account.clone())),
                        Some(sheet) => Ok(work(&history, &usage, sheet)),
                    };
                    (place, result)
                };
                Vec::from_iter(own.into_iter().map(result))
            };
            self.walk_accounts(&selection, of_account, |account| {
                match account {
                    Ok(results) => results.into_iter().for_each(|(place, result)| take(place, result)),
                    Err(left_out) => {
                        for place in places.get(left_out.account.as_str()).into_iter().flatten() {
                            take(*place, Err(Absence::Omitted(left_out.reason.clone())));
                        }
                    }
                }
                Ok(())
            })?;
        }
        Ok(())
    }
}
