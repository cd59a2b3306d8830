//! A row of the accounts list, and the line of text that it is kept as. A page looks at every line, and needs few of
//! its cells, so they are read in place.

use std::fmt::Display;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use store::PartnerId;
use usage::{Commodity, Number, Unit};
use utoipa::ToSchema;

use crate::gateway::accounts::history::History;
use crate::gateway::accounts::walk::LeftOutAccount;

/// One commodity of one account. Its figures are those of the `accounts` table.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct AccountRow {
    pub account: Option<String>,
    /// Whose queues its documents are in.
    pub partner: Option<PartnerId>,
    pub sender: Option<PartnerId>,
    pub customer: Option<String>,
    pub commodity: Option<String>,
    pub utility: Option<String>,
    pub utility_id: Option<String>,
    pub zone: Option<String>,
    pub rate_class: Option<String>,
    pub unit: Option<String>,
    #[schema(value_type = Option<f64>)]
    pub annual_use: Option<Number>,
    #[schema(value_type = Option<f64>)]
    pub peak_demand_kw: Option<Number>,
    #[schema(value_type = Option<f64>)]
    pub capacity_tag_kw: Option<Number>,
    pub notes: Option<String>,
    /// When its latest document arrived.
    #[schema(value_type = Option<String>, format = DateTime)]
    pub received: Option<Timestamp>,
}

#[derive(Clone, Copy)]
pub(super) enum Column {
    Account,
    /// Every number that it has had, as `searchable` writes them, with spaces between.
    Numbers,
    Partner,
    Sender,
    Customer,
    Commodity,
    Utility,
    UtilityId,
    Zone,
    RateClass,
    Unit,
    AnnualUse,
    Peak,
    CapacityTag,
    /// In microseconds.
    Received,
    Notes,
}

const COLUMNS: usize = Column::Notes as usize + 1;

/// Only the letters and digits of a number, so that a search need not write it as the utility does.
pub(super) fn searchable(number: &str) -> String {
    number.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Each cell after a tab.
fn write(cells: &[(Column, Option<&str>)], out: &mut String) {
    let mut all = [""; COLUMNS];
    cells.iter().for_each(|(column, cell)| all[*column as usize] = cell.unwrap_or_default());
    for cell in all {
        out.push('\t');
        out.extend(cell.chars().map(|c| if matches!(c, '\t' | '\n') { ' ' } else { c }));
    }
    out.push('\n');
}

fn spelled(value: Option<impl Display>) -> Option<String> {
    value.map(|value| value.to_string())
}

pub(super) fn write_account(history: &History, out: &mut String) {
    let usage = history.usage();
    let customer = usage.newest(|record| record.customer.as_ref()?.name.as_deref());
    let numbers = Vec::from_iter(history.numbers.iter().map(|number| searchable(number))).join(" ");
    let received = spelled(history.documents.last().map(|document| document.received.as_microsecond()));
    for sheet in usage.sheets() {
        let [annual_use, peak, tag] =
            [sheet.load.annual_use, sheet.load.peak_demand_kw, sheet.capacity.tag.kw].map(spelled);
        let cells = [
            (Column::Account, sheet.account),
            (Column::Numbers, Some(&numbers)),
            (Column::Partner, Some(history.partner.as_str())),
            (Column::Sender, Some(history.sender.as_str())),
            (Column::Customer, customer),
            (Column::Commodity, sheet.commodity.as_ref().map(Commodity::name)),
            (Column::Utility, sheet.utility),
            (Column::UtilityId, sheet.utility_id),
            (Column::Zone, sheet.zone),
            (Column::RateClass, sheet.rate_class.as_deref()),
            (Column::Unit, sheet.load.unit.as_ref().map(Unit::name)),
            (Column::AnnualUse, annual_use.as_deref()),
            (Column::Peak, peak.as_deref()),
            (Column::CapacityTag, tag.as_deref()),
            (Column::Received, received.as_deref()),
            (Column::Notes, sheet.notes.as_deref()),
        ];
        write(&cells, out);
    }
}

pub(super) fn write_left_out(LeftOutAccount { account, place, reason }: &LeftOutAccount, out: &mut String) {
    let (numbers, notes) = (searchable(account), format!("No figures: {reason}."));
    let cells = [
        (Column::Account, Some(account.as_str())),
        (Column::Numbers, Some(&numbers)),
        (Column::Partner, place.as_ref().map(|(partner, _)| partner.as_str())),
        (Column::Sender, place.as_ref().map(|(_, sender)| sender.as_str())),
        (Column::Notes, Some(&notes)),
    ];
    write(&cells, out);
}

pub(super) struct Cells<'l>([&'l str; COLUMNS]);

impl<'l> Cells<'l> {
    /// `None` if the line is not a row.
    pub(super) fn of(line: &'l str) -> Option<Self> {
        let mut cells = line.strip_prefix('\t')?.split('\t');
        Some(Self(std::array::from_fn(|_| cells.next().unwrap_or_default())))
    }

    pub(super) fn text(&self, column: Column) -> Option<&'l str> {
        Some(self.0[column as usize]).filter(|cell| !cell.is_empty())
    }

    pub(super) fn number(&self, column: Column) -> Option<Number> {
        Number::parse(self.text(column)?.as_bytes())
    }

    pub(super) fn to_row(&self) -> AccountRow {
        let text = |column| self.text(column).map(str::to_owned);
        AccountRow {
            account: text(Column::Account),
            partner: self.text(Column::Partner).map(PartnerId::unchecked),
            sender: self.text(Column::Sender).map(PartnerId::unchecked),
            customer: text(Column::Customer),
            commodity: text(Column::Commodity),
            utility: text(Column::Utility),
            utility_id: text(Column::UtilityId),
            zone: text(Column::Zone),
            rate_class: text(Column::RateClass),
            unit: text(Column::Unit),
            annual_use: self.number(Column::AnnualUse),
            peak_demand_kw: self.number(Column::Peak),
            capacity_tag_kw: self.number(Column::CapacityTag),
            notes: text(Column::Notes),
            received: self.text(Column::Received).and_then(|it| Timestamp::from_microsecond(it.parse().ok()?).ok()),
        }
    }
}
