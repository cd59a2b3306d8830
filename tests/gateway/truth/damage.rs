//! Harm to the first service's report, of kinds that leave the year unknown.

use super::account::{Account, Amount, Unit};
use super::dice::Dice;
use super::registers::{ON_PEAK, Parts, Reads};
use super::report::{Bill, Body, Document};
use super::shape::{Bills, Guide, Kind, Shape};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Damage {
    NoMeter,
    MeterStopsEarly,
    NoRegister,
    NoBill,
    NoIntervalsForABill,
    Spike,
    SummaryFarOff,
}

use Damage::*;

impl Damage {
    pub const ALL: [Self; 7] =
        [NoMeter, MeterStopsEarly, NoRegister, NoBill, NoIntervalsForABill, Spike, SummaryFarOff];

    /// Whether it can be done, can be seen, and is made up for by nothing else in the documents.
    pub fn shows_in(self, account: &Account, shape: &Shape) -> bool {
        let service = &shape.services[0];
        // A gap beside another meter's exchange could pass for an exchange itself.
        let exchange = account.services[0].meters.iter().any(|meter| meter.exchanged.is_some());
        if shape.stale.is_some() || service.tenant.is_some() || exchange {
            return false;
        }
        let measured = matches!(service.reads, Reads::Actual | Reads::Estimated);
        let registers =
            if service.bills == Bills::Summary { service.summary_registers } else { service.meter_registers };
        match self {
            NoIntervalsForABill => service.intervals_only,
            _ if shape.services.iter().any(|it| it.intervals.is_some()) => false,
            NoMeter | MeterStopsEarly => {
                let by_meter = shape.services.iter().all(|it| it.bills == Bills::Meters);
                shape.guide == Guide::NewYork && by_meter && account.meters().count() > 1
            }
            NoRegister => {
                let plain = matches!(registers.parts, Some(Parts::OnAndOff | Parts::WithIntermediate));
                service.bills != Bills::Both && plain && !registers.total && registers.subtotals.is_none()
            }
            NoBill => true,
            Spike => service.bills != Bills::Both && measured && registers.total,
            SummaryFarOff => service.bills == Bills::Both && measured,
        }
    }

    /// The finding that it must give.
    pub fn finding(self) -> &'static str {
        match self {
            NoMeter | MeterStopsEarly | NoRegister => "incomplete",
            NoBill => "period-gap",
            NoIntervalsForABill => "interval-gap",
            Spike => "implausible",
            SummaryFarOff => "total-mismatch",
        }
    }

    pub fn apply(self, account: &Account, shape: &Shape, documents: &mut [Document], dice: &mut Dice) {
        let (meter, year) = (account.first_meter(), account.year());
        let period = dice.within(year.start + 1..=year.end - 2);
        let (lost_days, too_high) = (meter.days(period..period + 1), dice.percent(50));
        // Where a summary stands beside the meters, the harm has to reach both, and the meters must still add up.
        let every_meter = self == NoBill && shape.services[0].bills == Bills::Both;
        for document in documents.iter_mut().filter(|it| !it.test) {
            for harmed in document.loops.iter_mut().filter(|it| it.service == Some(0)) {
                if !every_meter && harmed.meter.as_ref().is_some_and(|number| *number != meter.number) {
                    continue;
                }
                match &mut harmed.body {
                    Body::Intervals { rows, .. } => rows.retain(|row| !lost_days.contains(&row.day)),
                    Body::Bills { bills, .. } => match self {
                        NoMeter => bills.clear(),
                        MeterStopsEarly => bills.retain(|bill| bill.period < year.end - 3),
                        NoBill | NoIntervalsForABill => bills.retain(|bill| bill.period != period),
                        NoRegister => bills
                            .iter_mut()
                            .filter(|bill| (period..=period + 1).contains(&bill.period))
                            .for_each(|bill| bill.quantities.retain(|it| it.register != ON_PEAK)),
                        Spike => change_use(bills.iter_mut().filter(|it| it.period == period), |it| it * 100_000),
                        SummaryFarOff if harmed.kind == Kind::Summary => {
                            change_use(bills.iter_mut(), |it| if too_high { it * 3 } else { it / 3 });
                        }
                        SummaryFarOff => {}
                    },
                }
            }
            document.loops.retain(|it| match &it.body {
                Body::Bills { bills, .. } => !bills.is_empty(),
                Body::Intervals { rows, .. } => !rows.is_empty(),
            });
        }
    }
}

fn change_use<'a>(bills: impl Iterator<Item = &'a mut Bill>, change: impl Fn(Amount) -> Amount) {
    for quantity in bills.flat_map(|bill| &mut bill.quantities).filter(|it| it.unit != Unit::Kw) {
        quantity.amount = change(quantity.amount);
    }
}
