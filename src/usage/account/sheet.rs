//! What a supplier prices an account by. Each fact is that of the newest record that states it.

use std::collections::BTreeSet;

use jiff::civil::Date;

use super::Account;
use super::load::Load;
use crate::usage::{Commodity, IcapTag, Purpose, Record, Series, When, Zones};

/// One commodity of one account.
pub(crate) struct Sheet {
    pub account: Option<String>,
    pub commodity: Option<Commodity>,
    pub utility: Option<String>,
    pub utility_id: Option<String>,
    pub zone: Option<String>,
    pub rate_class: Option<String>,
    pub load_profile: Option<String>,
    pub capacity_tag: IcapTag,
    pub load: Load,
    pub findings: Option<String>,
    pub as_of: Option<Date>,
}

impl Account {
    /// One for each commodity, since kilowatt hours and therms have no sum.
    pub(crate) fn sheets(&self, zones: &Zones) -> Vec<Sheet> {
        let (readings, newest, heading) = (self.readings(zones), self.newest_first(), self.heading());
        let sheet = |commodity: Option<Commodity>| {
            let own = || newest.iter().copied().filter(|(_, record)| commodities(record).any(|it| it == commodity));
            let stating = || own().map(|(_, record)| record).filter(|it| it.purpose != Some(Purpose::Cancellation));
            let rows = || readings.iter().filter(|it| it.row.commodity == commodity);
            let mut counts = vec![false; newest.len()];
            rows().map(|it| it.row.version).chain(own().take(1).map(|(at, _)| at)).for_each(|at| counts[at] = true);
            let findings = own().filter(|(at, _)| counts[*at]).flat_map(|(_, record)| &record.findings);
            let as_of = own().find_map(|(_, record)| record.created);
            let of_profile = |record: &Record| {
                list(record.gas_profiles().filter_map(|profile| profile.rate_class.clone()))
                    .filter(|_| commodity == Some(Commodity::Gas))
            };
            let tags = stating().filter_map(|it| Some(&it.details.as_ref()?.icap_tags)).find(|tags| !tags.is_empty());
            let tags = tags.filter(|_| commodity.is_none_or(|it| it == Commodity::Electric));
            Sheet {
                account: heading.and_then(|record| record.account.clone()),
                commodity,
                utility: newest.iter().find_map(|(_, record)| record.utility.as_ref()?.name.clone()),
                utility_id: heading.and_then(Record::utility_id).map(str::to_owned),
                zone: stating().find_map(|record| record.zone.clone()),
                rate_class: stating()
                    .find_map(|it| latest(it, commodity, |series| &series.rate_class).or_else(|| of_profile(it))),
                load_profile: stating().find_map(|it| latest(it, commodity, |series| &series.load_profile)),
                capacity_tag: tags.and_then(|tags| capacity_tag(tags, as_of?)).cloned().unwrap_or_default(),
                load: Load::of(rows(), zones.sender()),
                findings: list(findings.map(|finding| finding.code.to_string())),
                as_of,
            }
        };
        self.records().flat_map(commodities).collect::<BTreeSet<_>>().into_iter().map(sheet).collect()
    }
}

fn commodities(record: &Record) -> impl Iterator<Item = Option<Commodity>> {
    record.series.iter().filter_map(|series| series.commodity).map(Some).chain([record.commodity])
}

/// Sorted, and each once.
fn list(items: impl Iterator<Item = String>) -> Option<String> {
    let items = Vec::from_iter(items.collect::<BTreeSet<_>>());
    (!items.is_empty()).then(|| items.join(";"))
}

/// A field of the loops that still run during the record's last reading.
fn latest(record: &Record, commodity: Option<Commodity>, field: fn(&Series) -> &Option<String>) -> Option<String> {
    let last_reading = |series: &Series| {
        let last = series.readings.iter().max_by_key(|reading| reading.end.map(When::local));
        last.map_or((series.end, series.start), |last| (last.end.map(When::date), last.start.map(When::date)))
    };
    let own = record.series.iter().filter(|series| series.commodity.or(record.commodity) == commodity);
    let stated: Vec<_> = own.filter_map(|series| Some((field(series).as_ref()?, last_reading(series)))).collect();
    let (last_end, last_start) = stated.iter().map(|(_, last)| *last).max()?;
    list(stated.into_iter().filter(|(_, (end, _))| *end == last_end || *end > last_start).map(|(it, _)| it.clone()))
}

/// The tag in force, else one without dates, else the next, else the last. Tags that only differ in size give none.
fn capacity_tag(tags: &[IcapTag], day: Date) -> Option<&IcapTag> {
    let rank = |tag: &IcapTag| {
        let nearness = match tag.start.zip(tag.end) {
            Some((start, _)) if day < start => (2, start.duration_since(day)),
            Some((_, end)) if end < day => (3, day.duration_since(end)),
            Some((start, _)) => (0, day.duration_since(start)),
            None => (1, Default::default()),
        };
        (nearness, tag.adjusted == Some(true))
    };
    let best = tags.iter().min_by_key(|tag| rank(tag))?;
    tags.iter().all(|tag| rank(tag) != rank(best) || tag.kw == best.kw).then_some(best)
}
