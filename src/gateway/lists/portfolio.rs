//! A list's accounts added up. Each commodity and unit is a part of its own, since kWh and therms have no sum.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use jiff::civil::Date;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use store::NamedList;
use usage::account::{Month, Sheet, Usage};
use usage::{Direction, Number};
use utoipa::ToSchema;

use super::coverage::Coverage;
use super::load::{self, SummedLoad};
use super::progress::{Examined, ListedAccount, ListedState};
use crate::gateway::{Gateway, History};

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PortfolioPart {
    pub commodity: String,
    /// Absent while no account of this commodity has usage.
    pub unit: Option<String>,
    /// The list's accounts of this commodity.
    pub accounts: u64,
    /// Absent if no account has one, or the sum has over 28 digits.
    #[schema(value_type = Option<f64>)]
    pub annual_use: Option<Number>,
    /// Of `annual_use` and its three divisions.
    pub annual_coverage: Coverage,
    /// Of the accounts in `annual_use`, those whose history has notes, or is from before a request that is not fulfilled.
    pub in_doubt: u64,
    pub by_utility: Vec<PortfolioShare>,
    pub by_zone: Vec<PortfolioShare>,
    pub by_rate_class: Vec<PortfolioShare>,
    pub months: Vec<PortfolioMonth>,
    pub months_coverage: Coverage,
    /// Absent if no account's hours can be used.
    pub load: Option<SummedLoad>,
    pub load_coverage: Coverage,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PortfolioShare {
    /// Absent for the accounts that state none.
    pub name: Option<String>,
    pub accounts: u64,
    #[schema(value_type = Option<f64>)]
    pub annual_use: Option<Number>,
}

/// The sum of the accounts' rows in the `months` table.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct PortfolioMonth {
    #[schema(value_type = String, format = Date)]
    pub first_day: Date,
    #[schema(value_type = Option<f64>)]
    pub quantity: Option<Number>,
    /// The accounts that have use in it, and those of them that have every day of it.
    pub accounts: u64,
    pub whole_accounts: u64,
    #[schema(value_type = Option<f64>)]
    pub estimated_share: Option<Number>,
}

struct OwnMonth {
    first_day: Date,
    quantity: Number,
    is_whole: bool,
    estimated: Decimal,
}

/// What the portfolio needs of an account besides its row.
struct Detail {
    months: Vec<OwnMonth>,
    hours: Result<Range<i64>, &'static str>,
}

impl Detail {
    fn of(history: &History, usage: &Usage, sheet: &Sheet, fill: bool) -> Self {
        let measure = (sheet.commodity, sheet.load.unit, Some(Direction::Delivered));
        let own = |month: &Month| {
            let (first_day, quantity): (Date, _) = (format!("{}-01", month.name()).parse().ok()?, month.quantity?);
            let estimated = month.estimated_share.and_then(|it| it.0.checked_mul(quantity.0)).unwrap_or_default();
            let is_whole = i64::from(month.days_covered) >= i64::from(first_day.days_in_month());
            Some(OwnMonth { first_day, quantity, is_whole, estimated })
        };
        let months = usage.months(&history.zones);
        let months = months.iter().filter(|it| (it.commodity, it.unit, it.direction) == measure).filter_map(own);
        Self { months: months.collect(), hours: load::extent(history, usage, sheet, fill) }
    }
}

/// Exact. `None` of nothing, and of what does not fit.
fn sum(mut numbers: impl Iterator<Item = Number>) -> Option<Number> {
    let first = numbers.next()?;
    numbers.try_fold(first, Number::plus)
}

/// The largest first.
fn shares(rows: &[&ListedAccount], name: impl Fn(&ListedAccount) -> Option<String>) -> Vec<PortfolioShare> {
    let mut groups = BTreeMap::<_, Vec<Number>>::new();
    rows.iter().for_each(|row| groups.entry(name(row)).or_default().extend(row.annual_use));
    let share = |(name, own): (Option<String>, Vec<Number>)| PortfolioShare {
        name,
        accounts: own.len() as u64,
        annual_use: sum(own.into_iter()),
    };
    let mut shares = Vec::from_iter(groups.into_iter().map(share));
    shares.sort_by_key(|share| std::cmp::Reverse(share.annual_use));
    shares
}

fn month_of((first_day, own): (Date, Vec<&OwnMonth>)) -> PortfolioMonth {
    let quantity = sum(own.iter().map(|it| it.quantity));
    let estimated = own.iter().try_fold(Decimal::ZERO, |sum, it| sum.checked_add(it.estimated));
    PortfolioMonth {
        first_day,
        quantity,
        accounts: own.len() as u64,
        whole_accounts: own.iter().filter(|it| it.is_whole).count() as u64,
        estimated_share: estimated
            .zip(quantity)
            .and_then(|(part, all)| Some(Number(part.checked_div(all.0)?.round_dp(4)))),
    }
}

impl Gateway {
    /// With `fill`, the hours that an account lacks are estimated, as in the `hours` table.
    pub fn portfolio(&self, list: &NamedList, fill: bool) -> anyhow::Result<Vec<PortfolioPart>> {
        let all = self.examine_list(list, |history, usage, sheet| Detail::of(history, usage, sheet, fill))?;
        let mut parts = Vec::new();
        for commodity in BTreeSet::from_iter(all.iter().map(|it| it.member.commodity)) {
            let own = Vec::from_iter(all.iter().filter(|it| it.member.commodity == commodity));
            let mut units = BTreeSet::from_iter(own.iter().map(|it| it.row.unit.clone()).filter(Option::is_some));
            if units.is_empty() {
                units.insert(None);
            }
            for unit in units {
                parts.push(self.portfolio_part(commodity.name(), unit, &own, fill)?);
            }
        }
        Ok(parts)
    }

    fn portfolio_part(
        &self,
        commodity: &str,
        unit: Option<String>,
        accounts: &[&Examined<Detail>],
        fill: bool,
    ) -> anyhow::Result<PortfolioPart> {
        let [mut annual_coverage, mut months_coverage, mut load_coverage] = <[Coverage; 3]>::default();
        let (mut annual, mut months, mut metered) = (Vec::new(), BTreeMap::<Date, Vec<&OwnMonth>>::new(), Vec::new());
        for Examined { member, row, found } in accounts.iter().copied() {
            let detail = found.as_ref().map_err(String::clone).and_then(|detail| match &row.unit {
                None => Err("no readings of use".to_owned()),
                Some(other) if row.unit != unit => Err(format!("measured in {other}, and added up apart")),
                Some(_) => Ok(detail),
            });
            let detail = match detail {
                Ok(detail) => detail,
                Err(reason) => {
                    for coverage in [&mut annual_coverage, &mut months_coverage, &mut load_coverage] {
                        coverage.leave_out(&reason);
                    }
                    continue;
                }
            };
            match row.annual_use {
                Some(_) => annual.push(row),
                None => annual_coverage.leave_out("the history gives no whole and certain year"),
            }
            match detail.months.is_empty() {
                true => months_coverage.leave_out("no readings of use"),
                false => months_coverage.counted += 1,
            }
            detail.months.iter().for_each(|month| months.entry(month.first_day).or_default().push(month));
            match &detail.hours {
                Ok(extent) => metered.push((member, extent.clone())),
                Err(reason) => load_coverage.leave_out(reason),
            }
        }
        annual_coverage.counted = annual.len() as u64;
        let (load, site) = (self.summed_load(&metered, fill, &mut load_coverage)?, self.site());
        let utility = |row: &ListedAccount| {
            Some(site.partner(row.partner.as_str()).map_or_else(|| row.partner.to_string(), |it| it.name.clone()))
        };
        Ok(PortfolioPart {
            commodity: commodity.to_owned(),
            unit,
            accounts: accounts.len() as u64,
            annual_use: sum(annual.iter().filter_map(|row| row.annual_use)),
            annual_coverage,
            in_doubt: annual.iter().filter(|row| row.state != ListedState::Received).count() as u64,
            by_utility: shares(&annual, utility),
            by_zone: shares(&annual, |row| row.zone.clone()),
            by_rate_class: shares(&annual, |row| row.rate_class.clone()),
            months: months.into_iter().map(month_of).collect(),
            months_coverage,
            load,
            load_coverage,
        })
    }
}
