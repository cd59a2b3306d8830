//! The physical account: what was used, through which meters, and when they were read.

use std::fmt;
use std::ops::Range;

use jiff::ToSpan;
use jiff::civil::{Date, date};

use super::calendar::{self, Clock, Day, Days};
use super::dice::Dice;

/// Thousandths of the account's unit, or of a kW.
pub type Amount = i64;

/// No part of a billing period is shorter, so that its middle is clearly in the year or out of it.
pub const SHORTEST_PART: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Unit {
    Kwh,
    Mwh,
    Kw,
    Therm,
    Ccf,
    Mcf,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Step {
    Hour,
    Day,
}

/// What tells the services apart.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Difference {
    Class,
    Subclass,
    /// As `Subclass`, but the first service has none.
    NoSubclass,
    Profile,
}

#[derive(Clone, Debug)]
pub struct Rate {
    pub class: String,
    pub subclass: Option<String>,
    pub profile: Option<String>,
}

#[derive(Debug)]
pub struct Account {
    pub unit: Unit,
    /// How many bills each meter has, and how many of them make a year.
    pub periods: usize,
    pub periods_a_year: usize,
    /// Whether meters are read on different days.
    pub staggered: bool,
    pub difference: Difference,
    pub services: Vec<Service>,
    /// Billed on the days of the first meter.
    pub unmetered: Option<Unmetered>,
}

#[derive(Debug)]
pub struct Service {
    pub rate: Rate,
    /// The intervals that its meters record.
    pub step: Option<Step>,
    pub meters: Vec<Meter>,
}

#[derive(Debug)]
pub struct Unmetered {
    pub rate: Rate,
    pub daily: Amount,
}

/// A meter, together with its replacement.
pub struct Meter {
    pub number: String,
    pub clock: Clock,
    /// The first day of the replacement.
    pub exchanged: Option<Day>,
    /// The first day of each period, and the day after the last one.
    pub reads: Vec<Day>,
    seed: usize,
    base: Amount,
    heats: bool,
}

/// One day of a meter: the same use in each hour, and more in one of them.
struct Load {
    level: Amount,
    busy_hour: usize,
    extra: Amount,
}

impl Account {
    pub fn new(dice: &mut Dice) -> Self {
        use Difference::*;
        let unit = dice.pick(&[Unit::Kwh, Unit::Kwh, Unit::Kwh, Unit::Kwh, Unit::Ccf, Unit::Therm]);
        let electric = unit == Unit::Kwh;
        // New York has no intervals in therms.
        let step = (unit != Unit::Therm && dice.percent(25))
            .then(|| if electric && dice.percent(45) { Step::Hour } else { Step::Day });
        let hourly = step == Some(Step::Hour);
        let cycle = dice.pick(&[1, 1, 1, 2]);
        let periods = dice.within(12..=if hourly { 14 } else { 24 }) / cycle;
        let count = dice.pick(if hourly { &[1, 1, 1, 2] } else { &[1, 1, 2, 3] });
        let difference = match dice.pick(&[Class, Class, Class, Subclass, NoSubclass, Profile]) {
            Profile if !electric => Class,
            NoSubclass if step.is_some() => Subclass,
            _ if count == 1 => Class,
            any => any,
        };
        let clock = if hourly && dice.percent(35) { Clock::Unadjusted } else { Clock::Prevailing };
        // The year of intervals ends to the day, so only fixed and common read days give bills the same year.
        let (staggered, drift) = (step.is_none() && dice.percent(25), if step.is_none() { 2 } else { 0 });
        let last = date(2026, dice.within(3..=10) as i8, dice.within(1..=26) as i8);
        let schedule = |dice: &mut Dice| {
            let behind = if staggered { dice.within(0..=30 * cycle - 5) } else { 0 };
            read_days(last - (behind as i64).days(), periods, cycle, drift, dice)
        };
        let mut reads = schedule(dice);
        let mut services = Vec::new();
        for at in 0..count {
            let step = step.filter(|_| at == 0 || dice.percent(70));
            let (apart, mut meters) = (staggered && dice.percent(60), Vec::new());
            for place in 0..dice.pick(if hourly { &[1, 1, 1, 2] } else { &[1, 1, 2, 3] }) {
                if apart || staggered && place == 0 {
                    reads = schedule(dice);
                }
                let period = dice.within(0..=periods - 1);
                let exchanged = (step.is_none() && dice.percent(20))
                    .then(|| dice.within(reads[period] + SHORTEST_PART..=reads[period + 1] - SHORTEST_PART));
                meters.push(Meter {
                    number: format!("M{at}{place}"),
                    clock,
                    exchanged,
                    reads: reads.clone(),
                    seed: dice.within(0..=1_000_000),
                    base: dice.within(5..=400) as Amount,
                    heats: !electric && dice.percent(50),
                });
            }
            let own = |differs: bool| if differs { at } else { 0 };
            let has_subclass = match difference {
                Class => dice.percent(50),
                NoSubclass => at > 0,
                Subclass | Profile => true,
            };
            let rate = Rate {
                class: format!("SC{}", 1 + own(difference == Class)),
                subclass: has_subclass.then(|| format!("R{}", own(difference != Profile))),
                profile: electric.then(|| format!("P{}", own(difference == Profile))),
            };
            services.push(Service { rate, step, meters });
        }
        let unmetered = dice.percent(20).then(|| {
            let rate = services[0].rate.clone();
            let class = if dice.percent(50) { "SC6".to_owned() } else { rate.class.clone() };
            Unmetered { rate: Rate { class, ..rate }, daily: 100 * dice.within(5..=200) as Amount }
        });
        Self { unit, periods, periods_a_year: 12 / cycle, staggered, difference, services, unmetered }
    }

    pub fn meters(&self) -> impl Iterator<Item = &Meter> + Clone {
        self.services.iter().flat_map(|service| &service.meters)
    }

    pub fn first_meter(&self) -> &Meter {
        &self.services[0].meters[0]
    }

    /// The periods of the last twelve months.
    pub fn year(&self) -> Range<usize> {
        self.periods - self.periods_a_year..self.periods
    }

    /// All use, each meter's in its own periods.
    pub fn used(&self, periods: Range<usize>) -> Amount {
        let days = self.first_meter().days(periods.clone()).len() as Amount;
        let metered: Amount = self.meters().map(|meter| meter.used(meter.days(periods.clone()))).sum();
        metered + self.unmetered.as_ref().map_or(0, |it| it.daily * days)
    }
}

fn read_days(last: Date, periods: usize, cycle: usize, drift: usize, dice: &mut Dice) -> Vec<Day> {
    let last = date(last.year(), last.month(), last.day().min(26));
    let read = |back: usize| calendar::day(last - ((back * cycle) as i64).months()) + dice.within(0..=drift);
    (0..=periods).rev().map(read).collect()
}

impl Meter {
    pub fn days(&self, periods: Range<usize>) -> Days {
        self.reads[periods.start]..self.reads[periods.end]
    }

    /// No hour has twice the use of another, so two hours that are taken for one show as a false peak. The days on
    /// which the clock changes have no true one.
    fn load(&self, day: Day) -> Load {
        const HEATING: [Amount; 12] = [50, 45, 30, 15, 5, 1, 1, 1, 2, 10, 25, 40];
        let roll = if calendar::changes_clock(day) { 0 } else { (self.seed + day).pow(2) % 1_000_003 };
        let base = self.base * if self.heats { HEATING[calendar::month(day) - 1] } else { 1 };
        let (level, extra) = ((100 + roll % 50) as Amount, (roll / 50 % 40) as Amount);
        Load { level: base * level / 10 * 10, busy_hour: 16 + roll % 3, extra: base * extra / 10 * 10 }
    }

    pub fn used(&self, days: Days) -> Amount {
        let of_day = |day| {
            let load = self.load(day);
            load.level * self.clock.hours(day) as Amount + load.extra
        };
        days.map(of_day).sum()
    }

    pub fn used_in_hour(&self, day: Day, hour: usize) -> Amount {
        let load = self.load(day);
        load.level + if hour == load.busy_hour { load.extra } else { 0 }
    }
}

/// The highest use of some meters together in one hour.
pub fn peak(meters: &[&Meter], days: Days) -> Amount {
    let together = |day, hour| meters.iter().map(|meter| meter.used_in_hour(day, hour)).sum();
    days.flat_map(|day| meters.iter().map(move |meter| together(day, meter.load(day).busy_hour))).max().unwrap()
}

impl fmt::Debug for Meter {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [first, last] = [self.reads[0], self.reads[self.reads.len() - 1]].map(calendar::text);
        write!(out, "{} from {first} to {last}, {:?} clock", self.number, self.clock)?;
        self.exchanged.map_or(Ok(()), |day| write!(out, ", exchanged on {}", calendar::text(day)))
    }
}
