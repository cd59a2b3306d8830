//! The columns of the `accounts`, `months`, `hours` and `gas_profile` tables, for every format that has rows. A column
//! may be added at the end, but never renamed or moved.

use jiff::civil::Date;
use usage::account::{Hour, Month, Sheet};
use usage::{Commodity, Direction, GasMonth, GasProfile, Number, Purpose, Record, Settlement, Supply, Unit, When};

/// A column's type, and how a row gives its cell.
pub(super) enum Cell<R> {
    Text(fn(&R) -> Option<&str>),
    Decimal(fn(&R) -> Option<Number>),
    Count(fn(&R) -> Option<u32>),
    Day(fn(&R) -> Option<Date>),
    Time(fn(&R) -> Option<When>),
    Flag(fn(&R) -> Option<bool>),
}

pub(super) type Column<R> = (&'static str, Cell<R>);

use Cell::{Count, Day, Decimal, Flag, Text, Time};

pub(super) const fn accounts<'a>() -> [Column<Sheet<'a>>; 38] {
    [
        ("account", Text(|it| it.account)),
        ("commodity", Text(|it| it.commodity.as_ref().map(Commodity::name))),
        ("utility", Text(|it| it.utility)),
        ("utility_id", Text(|it| it.utility_id)),
        ("zone", Text(|it| it.zone)),
        ("rate_class", Text(|it| it.rate_class.as_deref())),
        ("load_profile", Text(|it| it.load_profile.as_deref())),
        ("capacity_tag_kw", Decimal(|it| it.capacity.tag.kw)),
        ("capacity_tag_start", Day(|it| it.capacity.tag.start)),
        ("capacity_tag_end", Day(|it| it.capacity.tag.end)),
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
        ("notes", Text(|it| it.notes.as_deref())),
        ("annual_use_estimate", Decimal(|it| it.load.annual_use_estimate)),
        ("coverage", Decimal(|it| it.load.coverage)),
        ("annual_received", Decimal(|it| it.load.annual_received)),
        ("capacity_obligation_kw", Decimal(|it| it.capacity.obligation_kw)),
        ("next_capacity_tag_kw", Decimal(|it| it.capacity.next_kw)),
        ("peak_at", Time(|it| it.load.peak_at)),
        ("peak_interval_minutes", Count(|it| it.load.peak_interval_minutes)),
        ("settlement", Text(|it| it.settlement.as_ref().map(Settlement::name))),
        ("supply", Text(|it| it.supply.as_ref().map(Supply::name))),
        ("nypa", Flag(|it| it.nypa)),
        ("tax_exempt", Flag(|it| it.tax_exempt)),
        ("enrollment_block", Flag(|it| it.enrollment_block)),
        ("gas_forecast_therms", Decimal(|it| it.gas_forecast_therms)),
        ("capacity_tag_adjusted", Flag(|it| it.capacity.tag.kw.and(Some(it.capacity.tag.adjusted == Some(true))))),
    ]
}

pub(super) const fn months<'a>() -> [Column<Month<'a>>; 13] {
    [
        ("utility_id", Text(|it| it.utility_id)),
        ("account", Text(|it| it.account)),
        ("commodity", Text(|it| it.commodity.as_ref().map(Commodity::name))),
        ("month", Text(|it| Some(it.name()))),
        ("unit", Text(|it| it.unit.as_ref().map(Unit::name))),
        ("direction", Text(|it| it.direction.map(Direction::name))),
        ("quantity", Decimal(|it| it.quantity)),
        ("days_covered", Count(|it| Some(it.days_covered))),
        ("on_peak", Decimal(|it| it.on_peak)),
        ("off_peak", Decimal(|it| it.off_peak)),
        ("peak_demand_kw", Decimal(|it| it.peak_demand_kw)),
        ("estimated_share", Decimal(|it| it.estimated_share)),
        ("basis", Text(|it| Some(it.basis))),
    ]
}

pub(super) const fn hours<'a>() -> [Column<Hour<'a>>; 9] {
    [
        ("utility_id", Text(|it| it.utility_id)),
        ("account", Text(|it| it.account)),
        ("commodity", Text(|it| it.commodity.as_ref().map(Commodity::name))),
        ("start", Time(|it| Some(it.start))),
        ("end", Time(|it| Some(it.end))),
        ("unit", Text(|it| it.unit.as_ref().map(Unit::name))),
        ("direction", Text(|it| it.direction.map(Direction::name))),
        ("quantity", Decimal(|it| it.quantity)),
        ("quality", Text(|it| it.quality.name())),
    ]
}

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
