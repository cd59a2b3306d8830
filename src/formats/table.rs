//! The columns of the `accounts` and `gas_profile` tables, for every format that has rows. A column may be added at
//! the end, but never renamed or moved.

use jiff::civil::Date;

use crate::usage::account::Sheet;
use crate::usage::{Commodity, GasMonth, GasProfile, Number, Purpose, Record, Unit};

/// A column's type, and how a row gives its cell.
pub(super) enum Cell<R> {
    Text(fn(&R) -> Option<&str>),
    Decimal(fn(&R) -> Option<Number>),
    Count(fn(&R) -> Option<u32>),
    Day(fn(&R) -> Option<Date>),
}

pub(super) type Column<R> = (&'static str, Cell<R>);

use Cell::{Count, Day, Decimal, Text};

pub(super) const ACCOUNTS: [Column<Sheet>; 23] = [
    ("account", Text(|it| it.account.as_deref())),
    ("commodity", Text(|it| it.commodity.as_ref().map(Commodity::name))),
    ("utility", Text(|it| it.utility.as_deref())),
    ("utility_id", Text(|it| it.utility_id.as_deref())),
    ("zone", Text(|it| it.zone.as_deref())),
    ("rate_class", Text(|it| it.rate_class.as_deref())),
    ("load_profile", Text(|it| it.load_profile.as_deref())),
    ("capacity_tag_kw", Decimal(|it| it.capacity_tag.kw)),
    ("capacity_tag_start", Day(|it| it.capacity_tag.start)),
    ("capacity_tag_end", Day(|it| it.capacity_tag.end)),
    ("start", Day(|it| it.load.start)),
    ("end", Day(|it| it.load.end)),
    ("days_covered", Count(|it| Some(it.load.days_covered))),
    ("months_covered", Count(|it| Some(it.load.months_covered))),
    ("unit", Text(|it| it.load.unit.as_ref().map(Unit::name))),
    ("total_use", Decimal(|it| it.load.total_use)),
    ("annual_use", Decimal(|it| it.load.annual_use)),
    ("annual_days", Count(|it| it.load.annual_days)),
    ("peak_demand_kw", Decimal(|it| it.load.peak_demand_kw)),
    ("load_factor", Decimal(|it| it.load.load_factor)),
    ("estimated_share", Decimal(|it| it.load.estimated_share)),
    ("findings", Text(|it| it.findings.as_deref())),
    ("as_of", Day(|it| it.as_of)),
];

/// A month of a profile, or a profile that has no months.
pub(super) struct GasRow<'a> {
    record: &'a Record,
    number: u32,
    profile: &'a GasProfile,
    month: Option<&'a GasMonth>,
}

impl<'a> GasRow<'a> {
    pub(super) const COLUMNS: [Column<GasRow<'a>>; 20] = [
        ("account", Text(|it| it.record.account.as_deref())),
        ("profile", Count(|it| Some(it.number))),
        ("month", Count(|it| it.month?.month.map(u32::from))),
        ("usage", Decimal(|it| it.month?.usage)),
        ("delivery", Decimal(|it| it.month?.delivery)),
        ("daily_delivery", Decimal(|it| it.month?.daily_delivery)),
        ("balancing", Decimal(|it| it.month?.balancing)),
        ("swing_charges", Decimal(|it| it.month?.swing_charges)),
        ("base", Decimal(|it| it.profile.base)),
        ("slope", Decimal(|it| it.profile.slope)),
        ("load_factor", Decimal(|it| it.profile.load_factor)),
        ("ufg_rate", Decimal(|it| it.profile.ufg_rate)),
        ("max_delivery", Decimal(|it| it.profile.max_delivery)),
        ("rate_class", Text(|it| it.profile.rate_class.as_deref())),
        ("rate_subclass", Text(|it| it.profile.rate_subclass.as_deref())),
        ("gas_pool", Text(|it| it.record.gas_pool.as_deref())),
        ("created", Day(|it| it.profile.created)),
        ("service_started", Day(|it| it.profile.service_started)),
        ("purpose", Text(|it| it.record.purpose.as_ref().map(Purpose::name))),
        ("reference", Text(|it| it.record.reference.as_deref())),
    ];

    pub(super) fn of(record: &'a Record) -> Vec<Self> {
        let rows = |(profile, number): (&'a GasProfile, u32)| {
            let months = profile.months.iter().map(Some).chain(profile.months.is_empty().then_some(None));
            months.map(move |month| Self { record, number, profile, month })
        };
        record.gas_profiles().zip(1..).flat_map(rows).collect()
    }
}
