//! The ways in which a utility may report an account. A shape is drawn only if the rules settle its result.

use std::ops::Range;

use super::account::{Account, Difference, Service, Step, Unit};
use super::dice::Dice;
use super::registers::{Reads, Registers};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Guide {
    NewYork,
    Uig,
}

/// The kinds of loop.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Summary,
    Meter,
    Unmetered,
    AccountIntervals,
    MeterIntervals,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Bills {
    Summary,
    Meters,
    Both,
}

/// Which document has the intervals, seen from the one with the bills.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sent {
    Together,
    Earlier,
    Later,
}

#[derive(Debug)]
pub struct Shape {
    pub guide: Guide,
    /// Whether a period ends on the day before the next one starts, and not on that day.
    pub ends_day_before: bool,
    /// Likewise, a meter that is replaced.
    pub exchange_ends_day_before: bool,
    pub lists_replaced_meters: bool,
    pub services: Vec<ServiceShape>,
    pub intervals_sent: Sent,
    pub stale: Option<Stale>,
    pub repeated: bool,
    pub test_data: bool,
    /// Whether documents before the main history have another account number.
    pub renumbered: bool,
}

#[derive(Debug)]
pub struct ServiceShape {
    pub bills: Bills,
    /// Whether the main history leaves the bills out, because its intervals say it all.
    pub intervals_only: bool,
    pub summary_registers: Registers,
    pub meter_registers: Registers,
    pub reads: Reads,
    pub demand: bool,
    /// Whether meters give mcf or MWh. The account's first meter never gives mcf, which settles its unit.
    pub large_unit: bool,
    pub without_subclass: Option<Kind>,
    pub tenant: Option<Tenant>,
    pub intervals: Option<Intervals>,
}

/// Someone else's use passes through the first meter, and a subtractive meter measures it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Tenant {
    InSummary,
    NotInSummary,
}

#[derive(Debug)]
pub struct Intervals {
    pub kind: Kind,
    pub first_meter_only: bool,
    pub periods: Range<usize>,
    /// Days that are missing at the start, so that the first period is not filled.
    pub late_by: usize,
    /// Whether the older bills for these periods are wrong.
    pub correct_the_bills: bool,
    pub loop_per_period: bool,
    pub newest_first: bool,
    pub without_profile: bool,
}

/// An older history, which is wrong wherever the main one restates it.
#[derive(Debug)]
pub struct Stale {
    /// It starts with the first period. The main history starts with these.
    pub restated: Range<usize>,
    pub other_class: bool,
    pub estimated: bool,
}

impl Shape {
    pub fn new(account: &Account, dice: &mut Dice) -> Self {
        let plain = account.difference == Difference::Class && account.unmetered.is_none();
        let monthly = account.services.iter().all(|service| service.step.is_none());
        let guide = if plain && monthly && dice.percent(25) { Guide::Uig } else { Guide::NewYork };
        let sent = dice.pick(&[Sent::Together, Sent::Together, Sent::Earlier, Sent::Later]);
        let mut services: Vec<_> =
            account.services.iter().map(|service| ServiceShape::new(account, service, guide, sent, dice)).collect();
        if account.difference == Difference::NoSubclass {
            // Across kinds of loop, the service without a subclass would match the others.
            let bills = if account.staggered { Bills::Meters } else { dice.pick(&[Bills::Summary, Bills::Meters]) };
            services.iter_mut().for_each(|service| service.bills = bills);
        }
        Self {
            guide,
            ends_day_before: dice.percent(40),
            exchange_ends_day_before: dice.percent(50),
            lists_replaced_meters: dice.percent(50),
            intervals_sent: sent,
            stale: dice.percent(35).then(|| Stale::new(account, &services, dice)).flatten(),
            services,
            repeated: dice.percent(15),
            test_data: dice.percent(15),
            renumbered: dice.percent(25),
        }
    }
}

impl ServiceShape {
    fn new(account: &Account, service: &Service, guide: Guide, sent: Sent, dice: &mut Dice) -> Self {
        let electric = account.unit == Unit::Kwh;
        let read_together = service.meters.iter().all(|meter| meter.reads == service.meters[0].reads);
        let bills =
            if read_together { dice.pick(&[Bills::Summary, Bills::Meters, Bills::Both]) } else { Bills::Meters };
        let intervals = service.step.map(|step| Intervals::new(account, service, step, bills, sent, dice));
        let says_all = intervals.as_ref().is_some_and(|it| it.fill(0..account.periods));
        let intervals_only = says_all && sent == Sent::Together && dice.percent(60);
        let tenant = (guide == Guide::Uig && bills != Bills::Summary && dice.percent(30))
            .then(|| dice.pick(&[Tenant::InSummary, Tenant::NotInSummary]));
        // Whether newer daily intervals also replace a demand is not settled.
        let replaced = service.step == Some(Step::Day) && sent == Sent::Later;
        let kinds = [Kind::Summary, Kind::Meter, Kind::AccountIntervals, Kind::MeterIntervals];
        Self {
            bills,
            intervals_only,
            summary_registers: Registers::new(electric, guide, dice),
            meter_registers: Registers::new(electric, guide, dice),
            reads: Reads::new(guide, dice),
            demand: electric && !intervals_only && !replaced && tenant.is_none() && dice.percent(60),
            large_unit: (account.unit == Unit::Ccf || electric && guide == Guide::Uig) && dice.percent(50),
            without_subclass: (account.difference == Difference::Class && dice.percent(60)).then(|| dice.pick(&kinds)),
            tenant,
            intervals,
        }
    }
}

impl Intervals {
    fn new(account: &Account, service: &Service, step: Step, bills: Bills, sent: Sent, dice: &mut Dice) -> Self {
        let kind = dice.pick(&[Kind::AccountIntervals, Kind::MeterIntervals]);
        let whole = dice.percent(if step == Step::Hour { 25 } else { 55 });
        let length = if step == Step::Hour { 1 } else { dice.within(1..=account.periods - 1) };
        let first = dice.within(0..=account.periods - length);
        let late_by = if !whole && dice.percent(30) { dice.within(3..=20) } else { 0 };
        // Within one set, a summary beside only some of its meters may be taken for a mismatch.
        let may_be_alone = service.meters.len() > 1 && (sent != Sent::Together || bills != Bills::Summary);
        let may_correct =
            sent == Sent::Later && late_by == 0 && (kind == Kind::AccountIntervals || bills == Bills::Meters);
        Self {
            kind,
            first_meter_only: kind == Kind::MeterIntervals && may_be_alone && dice.percent(50),
            periods: if whole { 0..account.periods } else { first..first + length },
            late_by,
            correct_the_bills: may_correct && dice.percent(60),
            loop_per_period: dice.percent(40),
            newest_first: dice.percent(25),
            without_profile: account.difference != Difference::Profile && dice.percent(60),
        }
    }

    /// Whether they have all the service's use in these periods.
    pub fn fill(&self, periods: Range<usize>) -> bool {
        let first = self.periods.start + usize::from(self.late_by > 0);
        !self.first_meter_only && first <= periods.start && periods.end <= self.periods.end
    }
}

impl Stale {
    fn new(account: &Account, services: &[ServiceShape], dice: &mut Dice) -> Option<Self> {
        // Without bills, intervals replace only their own meter or service, or all services if none is theirs.
        let by_account = |it: &ServiceShape| it.intervals.as_ref().is_some_and(|it| it.kind == Kind::AccountIntervals);
        if services.iter().any(|it| it.intervals_only && !by_account(it) && it.bills != Bills::Meters) {
            return None;
        }
        let alone = matches!(services, [only] if by_account(only)) && account.unmetered.is_none();
        let may_change_class = alone || services.iter().all(|it| !it.intervals_only);
        let may_add = !account.staggered && services.iter().all(|it| it.intervals.is_none());
        let first = if may_add && dice.percent(50) { dice.within(1..=account.periods - 2) } else { 0 };
        Some(Self {
            restated: first..dice.within(first.max(2)..=account.periods),
            other_class: may_change_class && dice.percent(40),
            estimated: dice.percent(40),
        })
    }
}
