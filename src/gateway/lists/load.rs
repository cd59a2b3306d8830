//! The load of many accounts together, hour by hour, and its peak. An hour counts only if every counted account has
//! it, so a missing reading never passes for a drop in load. Memory follows one account, since each is read twice:
//! for the time that it covers, and then for its hours.

use std::collections::BTreeSet;
use std::ops::Range;

use jiff::Timestamp;
use rust_decimal::Decimal;
use serde::{Deserialize, Serialize};
use usage::account::{HourQuality, Sheet, Usage};
use usage::{Direction, Number};
use utoipa::ToSchema;

use super::coverage::Coverage;
use super::members::Member;
use crate::gateway::{Gateway, History};

const HOUR: i64 = 3_600;
const YEAR: i64 = 365 * 24 * HOUR;
/// An account with less of the period is left out, or its gaps would take those hours from all the others.
const LEAST_PERCENT: i64 = 90;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SummedLoad {
    /// Of the first hour.
    #[schema(value_type = String, format = DateTime)]
    pub start: Timestamp,
    /// The use in each hour, so kWh are also the mean kW. Null where a counted account lacks the hour.
    #[schema(value_type = Vec<Option<f64>>)]
    pub hours: Vec<Option<Number>>,
    /// The places in `hours` of those that hold an estimate.
    pub estimated: Vec<usize>,
    /// The highest of `hours`.
    pub peak: Option<LoadPeak>,
    /// An hour that some accounts lack, and in which the others alone exceed `peak`.
    pub higher_incomplete: Option<LoadPeak>,
    /// Counted accounts that also have use which no intervals report.
    pub partial_accounts: u64,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct LoadPeak {
    #[schema(value_type = String, format = DateTime)]
    pub start: Timestamp,
    #[schema(value_type = f64)]
    pub quantity: Number,
}

type OwnHour = (i64, Number, HourQuality);

#[derive(Clone)]
struct HourSum {
    /// `None` if it does not fit.
    quantity: Option<Number>,
    accounts: u64,
    has_estimate: bool,
}

/// The rows of the `hours` table that have a quantity of use.
fn hours(history: &History, usage: &Usage, sheet: &Sheet, fill: bool) -> Result<Vec<OwnHour>, &'static str> {
    let all = usage.hours(&history.zones, fill).map_err(|_| "the intervals span too many hours")?;
    let measure = (sheet.commodity, sheet.load.unit, Some(Direction::Delivered));
    let own = all.iter().filter(|it| (it.commodity, it.unit, it.direction) == measure);
    Ok(own.filter_map(|it| Some((it.start.instant()?, it.quantity?, it.quality))).collect())
}

/// From an account's first hour to the end of its last, or why it has none.
pub(super) fn extent(history: &History, usage: &Usage, sheet: &Sheet, fill: bool) -> Result<Range<i64>, &'static str> {
    let own = hours(history, usage, sheet, fill)?;
    own.first().zip(own.last()).map(|(first, last)| first.0..last.0 + HOUR).ok_or("no hourly or shorter intervals")
}

fn is_enough(seconds: i64, period: &Range<i64>) -> bool {
    seconds * 100 >= (period.end - period.start) * LEAST_PERCENT
}

/// Of the accounts' own last years, the one that takes in the most hours of all accounts, and then the latest.
fn period_of(extents: &[Range<i64>]) -> Option<Range<i64>> {
    let years = BTreeSet::from_iter(extents.iter().map(|it| (it.end, it.start.max(it.end - YEAR))));
    years.into_iter().map(|(end, start)| start..end).max_by_key(|period| {
        let shared = extents.iter().map(|it| it.end.min(period.end) - it.start.max(period.start));
        shared.filter(|seconds| is_enough(*seconds, period)).sum::<i64>()
    })
}

impl Gateway {
    /// Each of the accounts, which are of one unit, is counted or left out in `coverage`.
    pub(super) fn summed_load(
        &self,
        accounts: &[(&Member, Range<i64>)],
        fill: bool,
        coverage: &mut Coverage,
    ) -> anyhow::Result<Option<SummedLoad>> {
        let (members, extents): (Vec<&Member>, Vec<Range<i64>>) = accounts.iter().cloned().unzip();
        let Some(period) = period_of(&extents) else { return Ok(None) };
        let nothing = HourSum { quantity: Some(Number(Decimal::ZERO)), accounts: 0, has_estimate: false };
        let (mut sums, mut partial_accounts) = (vec![nothing; ((period.end - period.start) / HOUR) as usize], 0);
        let within = |history: &History, usage: &Usage, sheet: &Sheet| {
            let mut own = hours(history, usage, sheet, fill).unwrap_or_default();
            own.retain(|(start, ..)| period.contains(start));
            own
        };
        self.walk_members(&members, within, |_, own| match own {
            Err(absence) => coverage.leave_out(absence.in_short()),
            Ok(own) if !is_enough(own.len() as i64 * HOUR, &period) => {
                coverage.leave_out(&format!("intervals for under {LEAST_PERCENT}% of the period"));
            }
            Ok(own) => {
                coverage.counted += 1;
                partial_accounts += u64::from(own.iter().any(|(.., quality)| *quality == HourQuality::Partial));
                for (start, quantity, quality) in own {
                    let sum = &mut sums[((start - period.start) / HOUR) as usize];
                    sum.quantity = sum.quantity.and_then(|sum| sum.plus(quantity));
                    sum.accounts += 1;
                    sum.has_estimate |= matches!(quality, HourQuality::Estimated | HourQuality::Filled);
                }
            }
        })?;
        let counted = coverage.counted;
        if counted == 0 {
            return Ok(None);
        }
        // Of equal hours, the first.
        let highest = |is_whole: bool| {
            let own = sums.iter().enumerate().filter(|(_, it)| it.accounts > 0 && (it.accounts == counted) == is_whole);
            let (at, quantity) = own.filter_map(|(at, it)| Some((at, it.quantity?))).rev().max_by_key(|it| it.1)?;
            Some(LoadPeak { start: Timestamp::from_second(period.start + at as i64 * HOUR).ok()?, quantity })
        };
        let peak = highest(true);
        Ok(Some(SummedLoad {
            start: Timestamp::from_second(period.start)?,
            hours: sums.iter().map(|it| it.quantity.filter(|_| it.accounts == counted)).collect(),
            estimated: (0..sums.len()).filter(|at| sums[*at].has_estimate && sums[*at].accounts == counted).collect(),
            higher_incomplete: highest(false).filter(|it| peak.as_ref().is_none_or(|peak| it.quantity > peak.quantity)),
            peak,
            partial_accounts,
        }))
    }
}
