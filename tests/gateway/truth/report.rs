//! An account's documents, in a given shape.

use std::ops::Range;

use super::account::{Account, Amount, Meter, Rate, Service, Step, Unit, peak};
use super::calendar::{Day, Days};
use super::dice::Dice;
use super::registers::{Quality, Quantity, Reads, TOTAL};
use super::shape::{Bills, Guide, Kind, Sent, ServiceShape, Shape, Tenant};

#[derive(Clone)]
pub struct Document {
    pub guide: Guide,
    pub electric: bool,
    pub test: bool,
    pub number: String,
    pub former_number: Option<String>,
    pub created: Day,
    pub loops: Vec<Loop>,
    pub listed_meters: Vec<String>,
}

#[derive(Clone)]
pub struct Loop {
    pub kind: Kind,
    /// The service's place in the account. Unmetered use has none.
    pub service: Option<usize>,
    pub rate: Rate,
    pub meter: Option<String>,
    pub subtractive: bool,
    pub body: Body,
}

#[derive(Clone)]
pub enum Body {
    Bills { service_points: usize, bills: Vec<Bill> },
    Intervals { dates: [Day; 2], step: Step, unit: Unit, rows: Vec<Interval> },
}

#[derive(Clone)]
pub struct Bill {
    pub period: usize,
    /// As they are sent.
    pub dates: [Day; 2],
    pub quantities: Vec<Quantity>,
}

#[derive(Clone)]
pub struct Interval {
    pub day: Day,
    pub stamp: String,
    pub amount: Amount,
}

pub fn former_number(number: &str) -> String {
    format!("{number}OLD")
}

/// In their order of arrival.
pub fn documents(number: &str, account: &Account, shape: &Shape, dice: &mut Dice) -> Vec<Document> {
    let end = |periods: usize| account.meters().map(|meter| meter.reads[periods]).max().unwrap();
    let today = end(account.periods) + 10;
    let edition = |periods, wrong| Edition { account, shape, periods, wrong, is_main: false, estimated: false };
    let first = shape.stale.as_ref().map_or(0, |stale| stale.restated.start);
    let main = Edition { is_main: true, ..edition(first..account.periods, 0..0) };
    let document = |created: Day, loops: Vec<Loop>, edition: &Edition| {
        let renumbered = shape.renumbered.then(|| former_number(number));
        Document {
            guide: shape.guide,
            electric: account.unit == Unit::Kwh,
            test: false,
            number: renumbered.clone().filter(|_| created < today).unwrap_or(number.to_owned()),
            former_number: renumbered.filter(|_| created == today),
            created,
            listed_meters: edition.listed_meters(&loops),
            loops,
        }
    };
    let (mut loops, intervals, mut documents) = (main.bills(), main.intervals(), Vec::new());
    match shape.intervals_sent {
        _ if intervals.is_empty() => {}
        Sent::Together => loops.extend(intervals),
        Sent::Earlier => documents.push(document(today - 5, intervals, &main)),
        Sent::Later => documents.push(document(today + 5, intervals, &main)),
    }
    documents.push(document(today, loops, &main));
    if let Some(stale) = &shape.stale {
        let old = Edition { estimated: stale.estimated, ..edition(0..stale.restated.end, stale.restated.clone()) };
        let mut loops = old.bills();
        if stale.other_class {
            loops.iter_mut().for_each(|it| it.rate.class.push('X'));
        }
        documents.push(document(end(stale.restated.end) + 3, loops, &old));
    }
    if shape.test_data {
        let invented = edition(0..account.periods, 0..account.periods);
        documents.push(Document { test: true, ..document(today + 10, invented.bills(), &invented) });
    }
    documents.iter_mut().for_each(|document| dice.shuffle(&mut document.loops));
    if shape.repeated {
        documents.push(documents[dice.within(0..=documents.len() - 1)].clone());
    }
    dice.shuffle(&mut documents);
    documents
}

/// One telling of the account.
struct Edition<'a> {
    account: &'a Account,
    shape: &'a Shape,
    periods: Range<usize>,
    /// The periods in which it gives twice the truth.
    wrong: Range<usize>,
    is_main: bool,
    estimated: bool,
}

/// What one loop of bills measures.
struct Source<'a> {
    kind: Kind,
    meters: Vec<&'a Meter>,
    number: Option<String>,
    /// When it was in place.
    days: Days,
    unit: Unit,
    /// How many halves of its meters' use it measures, and how many more of the first one's. A tenant uses one.
    halves: [Amount; 2],
}

impl Source<'_> {
    fn used(&self, days: Days) -> Amount {
        let all: Amount = self.meters.iter().map(|meter| meter.used(days.clone())).sum();
        match self.halves {
            [halves, 0] => all * halves / 2,
            [halves, more] => (all * halves + self.meters[0].used(days) * more) / 2,
        }
    }
}

/// The numbers that a meter has had, and when.
fn devices(meter: &Meter) -> Vec<(String, Days)> {
    match meter.exchanged {
        None => vec![(meter.number.clone(), 0..Day::MAX)],
        Some(day) => vec![(meter.number.clone(), 0..day), (format!("{}N", meter.number), day..Day::MAX)],
    }
}

fn overlap(a: &Days, b: &Days) -> Days {
    a.start.max(b.start)..a.end.min(b.end)
}

impl<'a> Edition<'a> {
    fn services(&self) -> impl Iterator<Item = (usize, (&'a Service, &'a ServiceShape))> {
        self.account.services.iter().zip(&self.shape.services).enumerate()
    }

    fn dates(&self, days: &Days) -> [Day; 2] {
        [days.start, days.end - usize::from(self.shape.ends_day_before)]
    }

    fn new_loop(&self, service: usize, kind: Kind, meter: Option<String>, body: Body) -> Loop {
        let (mut rate, shape) = (self.account.services[service].rate.clone(), &self.shape.services[service]);
        if shape.without_subclass == Some(kind) {
            rate.subclass = None;
        }
        if matches!(body, Body::Intervals { .. }) && shape.intervals.as_ref().is_some_and(|it| it.without_profile) {
            rate.profile = None;
        }
        Loop { kind, service: Some(service), rate, meter, subtractive: false, body }
    }

    /// A set with only intervals lists just the meters that it is about, and one with no meter's loop lists none.
    fn listed_meters(&self, loops: &[Loop]) -> Vec<String> {
        let mut listed: Vec<_> = loops.iter().filter_map(|it| it.meter.clone()).collect();
        listed.dedup();
        let whole =
            self.shape.intervals_sent == Sent::Together || loops.iter().any(|it| matches!(it.body, Body::Bills { .. }));
        if whole && !listed.is_empty() {
            let numbers = |meter: &Meter| {
                let (mut devices, days) = (devices(meter), meter.days(self.periods.clone()));
                devices.retain(|(_, in_place)| !overlap(in_place, &days).is_empty());
                let replaced = if self.shape.lists_replaced_meters { 0 } else { devices.len() - 1 };
                devices.into_iter().skip(replaced).map(|(number, _)| number)
            };
            listed = self.account.meters().flat_map(numbers).collect();
        }
        listed
    }

    fn bills(&self) -> Vec<Loop> {
        let mut loops = Vec::from_iter(self.unmetered());
        for (at, (service, shape)) in self.services().filter(|(_, (_, it))| !(self.is_main && it.intervals_only)) {
            for source in self.sources(service, shape) {
                let bills: Vec<_> =
                    self.periods.clone().flat_map(|it| self.period(service, shape, &source, it)).collect();
                if !bills.is_empty() {
                    let body = Body::Bills { service_points: source.meters.len(), bills };
                    let subtractive = source.halves[0] == 0;
                    loops.push(Loop { subtractive, ..self.new_loop(at, source.kind, source.number, body) });
                }
            }
        }
        loops
    }

    fn sources(&self, service: &'a Service, shape: &ServiceShape) -> Vec<Source<'a>> {
        let (unit, mut sources) = (self.account.unit, Vec::new());
        if shape.bills != Bills::Meters {
            let halves = [2, Amount::from(shape.tenant == Some(Tenant::InSummary))];
            let meters = service.meters.iter().collect();
            sources.push(Source { kind: Kind::Summary, meters, number: None, days: 0..Day::MAX, unit, halves });
        }
        for (place, meter) in service.meters.iter().enumerate().filter(|_| shape.bills != Bills::Summary) {
            let unit = match unit {
                Unit::Kwh if shape.large_unit => Unit::Mwh,
                Unit::Ccf if shape.large_unit && meter.number != self.account.first_meter().number => Unit::Mcf,
                same => same,
            };
            let source = |number, days, halves| Source {
                kind: Kind::Meter,
                meters: vec![meter],
                number: Some(number),
                days,
                unit,
                halves,
            };
            let tenant = Amount::from(place == 0 && shape.tenant.is_some());
            sources.extend(devices(meter).into_iter().map(|(number, days)| source(number, days, [2, tenant])));
            if tenant > 0 {
                sources.push(source(format!("{}T", meter.number), 0..Day::MAX, [0, tenant]));
            }
        }
        sources
    }

    fn period(&self, service: &Service, shape: &ServiceShape, source: &Source, period: usize) -> Vec<Bill> {
        let days = overlap(&source.meters[0].days(period..period + 1), &source.days);
        if days.is_empty() {
            return Vec::new();
        }
        let corrected = shape.intervals.as_ref().is_some_and(|it| {
            let has_intervals = !it.first_meter_only || source.meters[0].number == service.meters[0].number;
            self.is_main && it.correct_the_bills && it.periods.contains(&period) && has_intervals
        });
        let times = if corrected || self.wrong.contains(&period) { 2 } else { 1 };
        // An older actual read against a newer estimate is not settled, so both editions are read alike.
        let quality = if self.estimated && shape.reads == Reads::Actual { Quality::Estimated } else { Quality::Actual };
        let quantity =
            |unit, (register, amount): (u8, Amount)| Quantity { register, amount: amount * times, unit, quality };
        let registers = if source.kind == Kind::Summary { &shape.summary_registers } else { &shape.meter_registers };
        let below = |days: Days| -> Vec<_> {
            let amounts = registers.below_total(days, |days| source.used(days));
            amounts.into_iter().map(|it| quantity(source.unit, it)).collect()
        };
        let total = registers.total.then(|| quantity(source.unit, (TOTAL, source.used(days.clone()))));
        let demand = shape.demand.then(|| quantity(Unit::Kw, (TOTAL, peak(&source.meters, days.clone()))));
        let whole = total.into_iter().chain(demand);
        let groups = match registers.cut(period, days.clone()) {
            None => vec![(days.clone(), whole.chain(below(days)).collect::<Vec<_>>())],
            Some(cut) => vec![
                (days.clone(), whole.collect()),
                (days.start..cut, below(days.start..cut)),
                (cut..days.end, below(cut..days.end)),
            ],
        };
        let mut bills = Vec::new();
        for (days, actual) in groups.into_iter().filter(|(_, actual)| !actual.is_empty()) {
            let dates = match days.end == source.days.end {
                true => [days.start, days.end - usize::from(self.shape.exchange_ends_day_before)],
                false => self.dates(&days),
            };
            let sent = shape.reads.apply(period, registers, actual);
            bills.extend(sent.into_iter().map(|quantities| Bill { period, dates, quantities }));
        }
        bills
    }

    fn unmetered(&self) -> Option<Loop> {
        let unmetered = self.account.unmetered.as_ref()?;
        let bill = |period| {
            let days = self.account.first_meter().days(period..period + 1);
            let amount = unmetered.daily * days.len() as Amount * if self.wrong.contains(&period) { 2 } else { 1 };
            let quantity = Quantity { register: TOTAL, amount, unit: self.account.unit, quality: Quality::Billed };
            Bill { period, dates: self.dates(&days), quantities: vec![quantity] }
        };
        let body = Body::Bills { service_points: 1, bills: self.periods.clone().map(bill).collect() };
        let rate = unmetered.rate.clone();
        Some(Loop { kind: Kind::Unmetered, service: None, rate, meter: None, subtractive: false, body })
    }

    fn intervals(&self) -> Vec<Loop> {
        let mut loops = Vec::new();
        for (at, (service, shape)) in self.services() {
            let (Some(step), Some(intervals)) = (service.step, &shape.intervals) else { continue };
            let mut bounds = service.meters[0].reads[intervals.periods.start..=intervals.periods.end].to_vec();
            bounds[0] += intervals.late_by;
            if !intervals.loop_per_period {
                bounds.drain(1..bounds.len() - 1);
            }
            let by_meter = intervals.kind == Kind::MeterIntervals;
            let meters = if intervals.first_meter_only { &service.meters[..1] } else { &service.meters[..] };
            for meters in meters.chunks(if by_meter { 1 } else { meters.len() }) {
                for days in bounds.windows(2).map(|pair| pair[0]..pair[1]) {
                    let mut rows: Vec<_> = days.clone().flat_map(|day| rows_of_day(meters, step, day)).collect();
                    if intervals.newest_first {
                        rows.reverse();
                    }
                    let body = Body::Intervals { dates: self.dates(&days), step, unit: self.account.unit, rows };
                    loops.push(self.new_loop(at, intervals.kind, by_meter.then(|| meters[0].number.clone()), body));
                }
            }
        }
        loops
    }
}

fn rows_of_day(meters: &[Meter], step: Step, day: Day) -> Vec<Interval> {
    let clock = meters[0].clock;
    let row = |passed, used: &dyn Fn(&Meter) -> Amount| Interval {
        day,
        stamp: clock.stamp(day, passed),
        amount: meters.iter().map(used).sum(),
    };
    match step {
        Step::Day => vec![row(clock.hours(day), &|meter| meter.used(day..day + 1))],
        Step::Hour => (0..clock.hours(day)).map(|hour| row(hour + 1, &|meter| meter.used_in_hour(day, hour))).collect(),
    }
}
