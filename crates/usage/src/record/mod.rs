//! The usage record: one 867, typed. Its JSON is `docs/record.schema.json`, and reads back into the same record.
//! These names are the product's interface, so a field may be added but never renamed.

mod code;
mod codes;
mod dialect;
mod object;
mod series;
mod unmapped;

use std::collections::BTreeMap;

use jiff::civil::Date;
use serde::{Deserialize, Serialize};

use super::{Finding, Number};

pub use self::code::Coded;
pub use self::codes::*;
pub use self::dialect::{Dialect, Market, SummaryCovers};
use self::object::objects;
pub use self::series::*;
pub use self::unmapped::{Place, Unmapped};

/// The version of the record's layout.
pub const SCHEMA: u32 = 1;

/// What a record holds. It is also the name of its queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Kind {
    /// History with no interval readings.
    #[default]
    Hu,
    /// History with interval readings.
    Hiu,
    /// Any 867 that is not history.
    Mu,
}

objects! {
    /// One 867.
    struct Record {
        schema: u32,
        kind: Kind,
        purpose: Option<Purpose>,
        report_type: Option<ReportType>,
        reference: Option<String>,
        previous_reference: Option<String>,
        /// The id of the request that a Texas history answers.
        request_reference: Option<String>,
        created: Option<Date>,
        envelope: Option<Envelope>,
        utility: Option<Party>,
        supplier: Option<Party>,
        customer: Option<Party>,
        previous_customer: Option<Box<Party>>,
        meter_reader: Option<Box<Party>>,
        meter_data_manager: Option<Box<Party>>,
        metering_agent: Option<Box<Party>>,
        /// ERCOT, in Texas.
        clearinghouse: Option<Box<Party>>,
        account: Option<String>,
        previous_account: Option<String>,
        supplier_account: Option<String>,
        previous_supplier_account: Option<String>,
        departing_supplier_account: Option<String>,
        system_number: Option<String>,
        customer_reference: Option<String>,
        /// REF03 of the heading's references, by REF01.
        descriptions: BTreeMap<String, String>,
        /// That of the first PTD loop that names one.
        commodity: Option<Commodity>,
        zone: Option<String>,
        gas_pool: Option<String>,
        details: Option<Details>,
        gas_profile: Option<GasProfile>,
        /// An account with several gas meters may have a profile for each.
        other_gas_profiles: Vec<GasProfile>,
        series: Vec<Series>,
        line_items: Option<u32>,
        unmapped: Vec<Unmapped>,
        findings: Vec<Finding>,
        /// How many findings came after the most that are kept.
        findings_omitted: Option<u32>,
        #[serde(skip)]
        dialect: Dialect,
    }

    /// Where the set came from. A bare set has only `set`.
    struct Envelope {
        sender: Option<String>,
        receiver: Option<String>,
        interchange: Option<String>,
        group: Option<String>,
        set: Option<String>,
        version: Option<String>,
        test: bool,
    }

    /// An N1 loop.
    struct Party {
        name: Option<String>,
        additional_names: Vec<String>,
        id: Option<String>,
        id_type: Option<IdType>,
        role: Option<PartyRole>,
        address: Vec<String>,
        city: Option<String>,
        state: Option<String>,
        postal_code: Option<String>,
        country: Option<String>,
        tax_district: Option<String>,
        county: Option<String>,
        contacts: Vec<Contact>,
    }

    /// PER*IC.
    struct Contact {
        name: Option<String>,
        numbers: Vec<ContactNumber>,
    }

    struct ContactNumber {
        medium: Option<Medium>,
        number: Option<String>,
    }

    /// The PTD*FG loop.
    struct Details {
        supply: Option<Supply>,
        industry_code: Option<IndustryCode>,
        tax_exempt: Option<bool>,
        settlement: Option<Settlement>,
        nypa: Option<bool>,
        utility_discount: Option<bool>,
        enrollment_block: Option<bool>,
        bill_cycle: Option<BillCycle>,
        icap_tags: Vec<IcapTag>,
        meter_count: Option<u32>,
        meters: Vec<String>,
        unmetered: Option<bool>,
    }

    struct IndustryCode {
        /// `NAICS` or `SIC`.
        system: Option<String>,
        code: Option<String>,
    }

    struct BillCycle {
        code: Option<String>,
        frequency: Option<BillFrequency>,
    }

    /// The account's share of installed capacity.
    struct IcapTag {
        kw: Option<Number>,
        /// Whether a special program's part has been taken off.
        adjusted: Option<bool>,
        start: Option<Date>,
        end: Option<Date>,
    }

    /// A PTD*BG loop and the PTD*SM loops after it. It is a forecast in therms, not usage.
    struct GasProfile {
        created: Option<Date>,
        service_started: Option<Date>,
        rate_class: Option<String>,
        rate_subclass: Option<String>,
        base: Option<Number>,
        slope: Option<Number>,
        load_factor: Option<Number>,
        ufg_rate: Option<Number>,
        max_delivery: Option<Number>,
        months: Vec<GasMonth>,
    }

    struct GasMonth {
        month: Option<u8>,
        usage: Option<Number>,
        delivery: Option<Number>,
        daily_delivery: Option<Number>,
        balancing: Option<Number>,
        /// In dollars.
        swing_charges: Option<Number>,
    }
}

impl Record {
    pub fn gas_profiles(&self) -> impl Iterator<Item = &GasProfile> {
        self.gas_profile.iter().chain(&self.other_gas_profiles)
    }

    pub fn reading_count(&self) -> usize {
        self.series.iter().map(|series| series.readings.len()).sum()
    }
}
