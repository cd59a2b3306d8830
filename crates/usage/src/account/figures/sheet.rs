//! A row of the `accounts` table. Each fact is that of the newest record that states it.

use std::collections::BTreeSet;

use jiff::civil::Date;

use super::capacity::Capacity;
use super::load::Load;
use super::notes::Notes;
use crate::account::resolve::Usage;
use crate::{Commodity, Details, FindingCode, GasProfile, Market, Number, Record, Series, Settlement, Supply, When};

/// One commodity of one account.
#[derive(Default)]
pub struct Sheet<'a> {
    pub account: Option<&'a str>,
    pub commodity: Option<Commodity>,
    pub utility: Option<&'a str>,
    pub utility_id: Option<&'a str>,
    pub zone: Option<&'a str>,
    pub rate_class: Option<String>,
    pub load_profile: Option<String>,
    pub capacity: Capacity,
    pub load: Load,
    pub findings: Option<String>,
    pub as_of: Option<Date>,
    /// Whole sentences.
    pub notes: Option<String>,
    pub settlement: Option<Settlement>,
    pub supply: Option<Supply>,
    pub nypa: Option<bool>,
    pub tax_exempt: Option<bool>,
    pub enrollment_block: Option<bool>,
    pub gas_forecast_therms: Option<Number>,
}

impl<'a> Usage<'a> {
    /// One for each commodity, since kilowatt hours and therms have no sum.
    pub fn sheets(&self) -> Vec<Sheet<'a>> {
        let records = self.records.iter().chain(&self.withdrawn);
        let mut all = Vec::from_iter(records.flat_map(|(_, record)| commodities(record)));
        all.sort_unstable();
        all.dedup();
        all.into_iter().map(|commodity| self.sheet(commodity)).collect()
    }

    fn sheet(&self, commodity: Option<Commodity>) -> Sheet<'a> {
        let is_own = |(_, record): &&(usize, &Record)| commodities(record).any(|it| it == commodity);
        let stating = || self.records.iter().filter(is_own).map(|(_, record)| *record);
        let details = || stating().filter_map(|record| record.details.as_ref());
        let all = || self.records.iter().chain(&self.withdrawn).filter(is_own);
        let newest = all().max_by_key(|(set, record)| (record.created, *set));
        let (heading, as_of, mut notes) =
            (self.heading(), newest.and_then(|(_, record)| record.created), Notes::default());

        let tracks = self
            .tracks
            .iter()
            .filter(|it| it.measure.commodity == commodity && it.entries.iter().any(|it| it.left_out.is_none()));
        let counting = || tracks.clone().map(|track| track.record).chain(newest.map(|(_, record)| *record));
        if heading.is_some_and(Record::is_test) {
            notes.add(None, "only test data has come for this account".to_owned());
        }
        if counting().any(|record| record.dialect.market == Market::Unknown) {
            notes.add(None, "a set follows a guide that is not known, so codes that differ by market, such as the capacity tag's, give no figure".to_owned());
        }
        let load = Load::of(self, commodity, &mut notes);
        if let Some(overlap) = load.start.zip(load.end).and_then(|(start, end)| self.overlap(commodity, start, end)) {
            notes.add_first(overlap);
        }
        let with_tags = stating()
            .filter(|it| it.dialect.market != Market::Unknown && commodity.is_none_or(|it| it == Commodity::Electric));
        let of_profile = |record: &'a Record| {
            list(record.gas_profiles().filter_map(|it| it.rate_class.as_deref()))
                .filter(|_| commodity == Some(Commodity::Gas))
        };
        let forecast = stating()
            .find(|record| commodity == Some(Commodity::Gas) && record.gas_profiles().any(|it| !it.months.is_empty()));
        // A set of intervals may report only some services, so those of the history before it still run.
        let last_history = self.records.iter().position(|(_, record)| record.restates()).unwrap_or(usize::MAX);
        let of_services = |field: fn(&Series) -> &Option<String>| {
            let (rank, own) = self
                .records
                .iter()
                .enumerate()
                .filter(|(_, it)| is_own(it))
                .find_map(|(rank, (_, it))| Some((rank, latest(it, commodity, field)?)))?;
            let running = load
                .running
                .iter()
                .map(|at| &self.tracks[*at])
                .filter(|track| (rank + 1..=last_history).contains(&track.rank));
            list(
                own.into_iter()
                    .chain(running.filter_map(|track| field(track.series(track.entries.last()?)).as_deref())),
            )
        };
        Sheet {
            account: heading.and_then(|record| record.account.as_deref()),
            commodity,
            utility: self.newest(|record| record.utility.as_ref()?.name.as_deref()),
            utility_id: heading.and_then(Record::utility_id),
            zone: self.zone_of(commodity),
            rate_class: of_services(|series| &series.rate_class).or_else(|| stating().find_map(of_profile)),
            load_profile: of_services(|series| &series.load_profile),
            capacity: as_of.map(|day| Capacity::of(with_tags, day, &mut notes)).unwrap_or_default(),
            findings: codes(counting().flat_map(|record| &record.findings).map(|finding| finding.code)),
            as_of,
            settlement: details().find_map(|details| details.settlement),
            supply: details().find_map(|details| details.supply),
            nypa: details().find_map(|details| details.nypa),
            tax_exempt: details().find_map(|details| details.tax_exempt),
            // A block is sent only while it lasts.
            enrollment_block: details()
                .find(|it| it.supply.is_some() || it.enrollment_block.is_some())
                .and_then(|it: &Details| it.enrollment_block),
            gas_forecast_therms: forecast.and_then(|record| gas_forecast(record, &mut notes)),
            load,
            notes: notes.into_sentences(),
        }
    }

    /// The ISO's pricing zone.
    pub fn zone_of(&self, commodity: Option<Commodity>) -> Option<&'a str> {
        let mut own = self.records.iter().filter(|(_, record)| commodities(record).any(|it| it == commodity));
        own.find_map(|(_, record)| record.zone.as_deref())
    }
}

fn commodities(record: &Record) -> impl Iterator<Item = Option<Commodity>> {
    let others =
        record.series.iter().map(|series| series.commodity).filter(|it| it.is_some() && *it != record.commodity);
    [record.commodity].into_iter().chain(others)
}

/// Sorted, and each once.
fn list<'t>(items: impl Iterator<Item = &'t str>) -> Option<String> {
    let mut items = Vec::from_iter(items);
    items.sort_unstable();
    items.dedup();
    (!items.is_empty()).then(|| items.join(";"))
}

fn codes(codes: impl Iterator<Item = FindingCode>) -> Option<String> {
    let names = Vec::from_iter(BTreeSet::from_iter(codes).iter().map(FindingCode::to_string));
    list(names.iter().map(String::as_str))
}

/// A field of the loops that still run during the record's last reading.
fn latest(record: &Record, commodity: Option<Commodity>, field: fn(&Series) -> &Option<String>) -> Option<Vec<&str>> {
    let last_reading = |series: &Series| {
        let ends = series.readings.first().into_iter().chain(series.readings.last());
        let last = ends.max_by_key(|reading| reading.end.map(When::local));
        last.map_or((series.end, series.start), |last| (last.end.map(When::date), last.start.map(When::date)))
    };
    let own = record.series.iter().filter(|series| series.commodity.or(record.commodity) == commodity);
    let stated: Vec<_> = own.filter_map(|series| Some((field(series).as_deref()?, last_reading(series)))).collect();
    let (last_end, last_start) = stated.iter().map(|(_, last)| *last).max()?;
    Some(stated.into_iter().filter(|(_, (end, _))| *end == last_end || *end > last_start).map(|(it, _)| it).collect())
}

/// The twelve months of all of a record's profiles.
fn gas_forecast(record: &Record, notes: &mut Notes) -> Option<Number> {
    let is_year = |profile: &GasProfile| {
        profile.months.len() == 12 && BTreeSet::from_iter(profile.months.iter().filter_map(|it| it.month)).len() == 12
    };
    let months = || record.gas_profiles().flat_map(|profile| &profile.months);
    if months().all(|month| month.usage.is_none()) {
        return None;
    }
    let sum = months()
        .try_fold(Number::ZERO, |sum, month| sum.plus(month.usage?))
        .filter(|_| record.gas_profiles().all(is_year));
    if sum.is_none() {
        notes.add(Some("gas_forecast_therms"), "the gas profile does not have each of twelve months once".to_owned());
    }
    sum
}
