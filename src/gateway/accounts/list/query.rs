//! Filters and sorts the list, in one pass over its file.

use std::cmp::Ordering;
use std::collections::{BTreeMap, BTreeSet};
use std::io;

use common::Choice;
use serde::{Deserialize, Serialize};
use store::PartnerId;
use usage::Number;
use utoipa::ToSchema;

use super::row::{AccountRow, Cells, Column, searchable};
use super::snapshot::Snapshot;

/// Of utilities and of zones, for a form's menus. Partners choose the text, so there could be any number.
const MOST_CHOICES: usize = 200;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AccountSort {
    #[default]
    Received,
    Account,
    Customer,
    Utility,
    Zone,
    AnnualUse,
    PeakDemandKw,
    CapacityTagKw,
    Notes,
}

impl Choice for AccountSort {
    const NAMES: &'static [(&'static str, Self)] = &[
        ("received", Self::Received),
        ("account", Self::Account),
        ("customer", Self::Customer),
        ("utility", Self::Utility),
        ("zone", Self::Zone),
        ("annual_use", Self::AnnualUse),
        ("peak_demand_kw", Self::PeakDemandKw),
        ("capacity_tag_kw", Self::CapacityTagKw),
        ("notes", Self::Notes),
    ];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum SortOrder {
    Asc,
    Desc,
}

impl Choice for SortOrder {
    const NAMES: &'static [(&'static str, Self)] = &[("asc", Self::Asc), ("desc", Self::Desc)];
}

common::schemas! {
    AccountSort as "AccountSort" => common::schema::choice::<AccountSort>(),
    SortOrder as "SortOrder" => common::schema::choice::<SortOrder>(),
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Key {
    Number(Number),
    Text(Box<str>),
}

impl AccountSort {
    /// The largest and the latest come first, and text runs from A to Z.
    pub fn usual_order(self) -> SortOrder {
        match self {
            Self::Received | Self::AnnualUse | Self::PeakDemandKw | Self::CapacityTagKw => SortOrder::Desc,
            Self::Account | Self::Customer | Self::Utility | Self::Zone | Self::Notes => SortOrder::Asc,
        }
    }

    fn key(self, cells: &Cells) -> Option<Key> {
        let text =
            |column| cells.text(column).map(|it| Key::Text(it[..it.floor_char_boundary(64)].to_lowercase().into()));
        let number = |column| cells.number(column).map(Key::Number);
        match self {
            Self::Received => number(Column::Received),
            Self::Account => text(Column::Account),
            Self::Customer => text(Column::Customer),
            Self::Utility => text(Column::Utility).or_else(|| text(Column::UtilityId)),
            Self::Zone => text(Column::Zone),
            Self::AnnualUse => number(Column::AnnualUse),
            Self::PeakDemandKw => number(Column::Peak),
            Self::CapacityTagKw => number(Column::CapacityTag),
            Self::Notes => text(Column::Notes),
        }
    }
}

/// Each condition that is given must hold.
#[derive(Default)]
pub struct AccountQuery {
    /// A part of any number that the account has had, or words of the customer's name.
    pub words: Option<String>,
    pub partner: Option<PartnerId>,
    pub sender: Option<PartnerId>,
    /// Its id.
    pub utility: Option<String>,
    pub zone: Option<String>,
    pub commodity: Option<String>,
    pub has_notes: Option<bool>,
    pub min_annual_use: Option<u64>,
    pub max_annual_use: Option<u64>,
    pub sort: AccountSort,
    pub order: Option<SortOrder>,
    pub offset: usize,
    pub limit: usize,
}

#[derive(Default, Serialize, Deserialize, ToSchema)]
pub struct AccountPage {
    pub accounts: Vec<AccountRow>,
    /// How many rows match, on all pages.
    pub total: usize,
    /// Whether every document that was stored before the call is counted. If not, rows may be missing or out of date.
    pub complete: bool,
    /// The documents that are known to be waiting. More may not have been found yet.
    pub uncounted_documents: usize,
    /// Those that the partner's accounts have, for a form's menus: each utility's id and name, and the zones.
    #[serde(skip)]
    pub utilities: BTreeMap<String, String>,
    #[serde(skip)]
    pub zones: BTreeSet<String>,
}

impl AccountQuery {
    pub(super) fn run(&self, snapshot: &Snapshot) -> io::Result<AccountPage> {
        let words = self.words.as_deref().unwrap_or_default().to_lowercase();
        let (number, words) = (searchable(&words), Vec::from_iter(words.split_whitespace()));
        let is_found = |cells: &Cells| {
            let has_words = |name: String| words.iter().all(|word| name.contains(word));
            words.is_empty()
                || !number.is_empty() && cells.text(Column::Numbers).is_some_and(|numbers| numbers.contains(&number))
                || cells.text(Column::Customer).map(str::to_lowercase).is_some_and(has_words)
        };
        let (mut page, mut matches) = (AccountPage::default(), Vec::new());
        snapshot.each_line(|place, line| {
            let is_partners =
                |it: &Cells| self.partner.as_ref().is_none_or(|id| it.text(Column::Partner) == Some(id.as_str()));
            if let Some(cells) = Cells::of(line).filter(is_partners) {
                page.note_choices(&cells);
                if self.fits(&cells) && is_found(&cells) {
                    matches.push((self.sort.key(&cells), place));
                }
            }
            Ok(())
        })?;
        let is_reversed = self.order.unwrap_or(self.sort.usual_order()) == SortOrder::Desc;
        // A row without the value comes last either way.
        let order = |a: &(Option<Key>, u64), b: &(Option<Key>, u64)| -> Ordering {
            a.0.is_none().cmp(&b.0.is_none()).then_with(|| if is_reversed { b.cmp(a) } else { a.cmp(b) })
        };
        page.total = matches.len();
        let end = self.offset.saturating_add(self.limit);
        if end < matches.len() {
            matches.select_nth_unstable_by(end, order);
            matches.truncate(end);
        }
        matches.sort_unstable_by(order);
        let lines = snapshot.lines_at(matches.iter().skip(self.offset).map(|(_, place)| *place))?;
        page.accounts = lines.iter().filter_map(|line| Some(Cells::of(line)?.to_row())).collect();
        Ok(page)
    }

    fn fits(&self, cells: &Cells) -> bool {
        let is = |column, wanted: Option<&str>| {
            wanted.is_none_or(|wanted| cells.text(column).is_some_and(|cell| cell.eq_ignore_ascii_case(wanted)))
        };
        let annual_use = || cells.number(Column::AnnualUse).map(|it| it.0);
        is(Column::Sender, self.sender.as_ref().map(PartnerId::as_str))
            && is(Column::UtilityId, self.utility.as_deref())
            && is(Column::Zone, self.zone.as_deref())
            && is(Column::Commodity, self.commodity.as_deref())
            && self.has_notes.is_none_or(|wanted| wanted == cells.text(Column::Notes).is_some())
            && self.min_annual_use.is_none_or(|least| annual_use().is_some_and(|it| it >= least.into()))
            && self.max_annual_use.is_none_or(|most| annual_use().is_some_and(|it| it <= most.into()))
    }
}

impl AccountPage {
    fn note_choices(&mut self, cells: &Cells) {
        let is_new = |id: &&str| self.utilities.len() < MOST_CHOICES && !self.utilities.contains_key(*id);
        if let Some(id) = cells.text(Column::UtilityId).filter(is_new) {
            self.utilities.insert(id.to_owned(), cells.text(Column::Utility).unwrap_or(id).to_owned());
        }
        let zone =
            cells.text(Column::Zone).filter(|zone| self.zones.len() < MOST_CHOICES && !self.zones.contains(*zone));
        self.zones.extend(zone.map(str::to_owned));
    }
}
