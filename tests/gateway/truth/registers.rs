//! How one period's true use is spread over registers, and how it was read.

use super::account::{Amount, SHORTEST_PART, Unit};
use super::calendar::{Day, Days, is_summer};
use super::dice::Dice;
use super::shape::Guide;

pub const TOTAL: u8 = 51;
pub const ON_PEAK: u8 = 42;
pub const OFF_PEAK: u8 = 41;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Quality {
    Actual,
    Estimated,
    Billed,
}

#[derive(Clone, Copy)]
pub struct Quantity {
    /// MEA07.
    pub register: u8,
    pub amount: Amount,
    pub unit: Unit,
    pub quality: Quality,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Division {
    Season,
    Tension,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Parts {
    OnAndOff,
    WithIntermediate,
    /// On-peak and off-peak of each season or tension.
    Of(Division),
}

#[derive(Clone, Copy, Debug)]
pub struct Registers {
    pub total: bool,
    pub subtotals: Option<Division>,
    pub parts: Option<Parts>,
    /// Whether some periods have two sets of subtotals and parts, each with its own dates.
    pub split: bool,
}

impl Registers {
    pub fn new(electric: bool, guide: Guide, dice: &mut Dice) -> Self {
        let total = Self { total: true, subtotals: None, parts: None, split: false };
        if !electric || dice.percent(30) {
            return total;
        }
        if guide == Guide::Uig {
            return Self { parts: Some(Parts::OnAndOff), ..total };
        }
        let division = dice.pick(&[Division::Season, Division::Tension]);
        let subtotals = dice.percent(40).then_some(division);
        let parts = (subtotals.is_none() || dice.percent(60))
            .then(|| dice.pick(&[Parts::OnAndOff, Parts::OnAndOff, Parts::WithIntermediate, Parts::Of(division)]));
        Self { total: dice.percent(45), subtotals, parts, split: dice.percent(30) }
    }

    /// Where a period is split: at the change of season, or now and then in the middle.
    pub fn cut(&self, period: usize, days: Days) -> Option<Day> {
        let seasonal = self.subtotals == Some(Division::Season) || self.parts == Some(Parts::Of(Division::Season));
        let cut = match seasonal {
            true => days.clone().find(|&day| is_summer(day) != is_summer(days.start)),
            false => (period % 4 == 1).then_some(days.start + days.len() / 2),
        };
        cut.filter(|cut| self.split && (days.start + SHORTEST_PART..=days.end - SHORTEST_PART).contains(cut))
    }

    /// The subtotals and parts.
    pub fn below_total(&self, days: Days, used: impl Fn(Days) -> Amount) -> Vec<(u8, Amount)> {
        let all = used(days.clone());
        // The codes of a total, its on-peak and its off-peak, and the amount.
        let shares = |division| match division {
            Division::Tension => vec![([92, 84, 85], all / 4), ([88, 86, 87], all - all / 4)],
            Division::Season => {
                let summer = days.clone().filter(|&day| is_summer(day)).map(|day| used(day..day + 1)).sum();
                let seasons = [([57, 45, 73], summer), ([58, 49, 75], all - summer)];
                seasons.into_iter().filter(|(_, amount)| *amount > 0).collect()
            }
        };
        let on_and_off = |on, off, amount: Amount| [(on, amount * 2 / 5), (off, amount - amount * 2 / 5)];
        let mut registers: Vec<_> =
            self.subtotals.into_iter().flat_map(shares).map(|([total, ..], amount)| (total, amount)).collect();
        match self.parts {
            None => {}
            Some(Parts::OnAndOff) => registers.extend(on_and_off(ON_PEAK, OFF_PEAK, all)),
            Some(Parts::WithIntermediate) => {
                registers.extend(on_and_off(ON_PEAK, OFF_PEAK, all - all / 5).into_iter().chain([(43, all / 5)]));
            }
            Some(Parts::Of(division)) => {
                registers.extend(shares(division).into_iter().flat_map(|([_, on, off], it)| on_and_off(on, off, it)));
            }
        }
        registers
    }
}

/// All but `Actual` and `BilledOffPeak` touch every third period.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reads {
    Actual,
    Estimated,
    /// A wrong estimate, and the actual read in the same set.
    Reread,
    BilledInstead,
    BilledOffPeak,
    /// A higher billed quantity beside each measured one.
    BilledBeside,
    /// A higher billed total, where on-peak and off-peak are all that is measured.
    BilledTotal,
}

impl Reads {
    pub fn new(guide: Guide, dice: &mut Dice) -> Self {
        use Reads::*;
        match guide == Guide::Uig || dice.percent(50) {
            true => dice.pick(&[Actual, Actual, Estimated]),
            false => dice.pick(&[Reread, BilledInstead, BilledOffPeak, BilledBeside, BilledTotal]),
        }
    }

    /// What is sent for some actual quantities: one QTY loop, or two.
    pub fn apply(self, period: usize, registers: &Registers, actual: Vec<Quantity>) -> Vec<Vec<Quantity>> {
        let all = |quality, times| actual.iter().map(move |it| Quantity { quality, amount: it.amount * times, ..*it });
        let billed = |register, times| {
            let bill = |it: &Quantity| match it.register == register && it.unit != Unit::Kw {
                true => Quantity { quality: Quality::Billed, amount: it.amount * times, ..*it },
                false => *it,
            };
            vec![actual.iter().map(bill).collect()]
        };
        let on_and_off = registers.parts == Some(Parts::OnAndOff) && registers.subtotals.is_none() && !registers.split;
        match self {
            Self::BilledOffPeak => billed(OFF_PEAK, 1),
            _ if period % 3 != 1 => vec![actual],
            Self::Estimated => vec![all(Quality::Estimated, 1).collect()],
            Self::Reread => vec![all(Quality::Estimated, 2).collect(), actual],
            Self::BilledInstead => vec![all(Quality::Billed, 1).collect()],
            Self::BilledBeside => vec![all(Quality::Billed, 2).chain(all(Quality::Actual, 1)).collect()],
            Self::BilledTotal if on_and_off => billed(TOTAL, 2),
            Self::Actual | Self::BilledTotal => vec![actual],
        }
    }
}
