//! The columns of the `readings` table and of the accounts table. The two share one list, and any column of it may
//! stand in either.

use crate::import::table::Columns;

/// Declares the columns from rows of `Variant "name other_names" "pointer"`. The pointer is to the column's field: from
/// the record if it starts with a slash, else from the series or the reading.
macro_rules! columns {
    ($($variant:ident $names:literal $field:literal,)+) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Column {
            $($variant,)+
        }

        pub(super) const COLUMNS: Columns = &[$($names),+];
        const FIELDS: &[(Column, &str)] = &[$((Column::$variant, $field)),+];
    };
}

columns! {
    Account "account account_number account_no account_id | acct acct_no acct_number acct_num account_num utility_account" "/account",
    Commodity "commodity" "/commodity",
    Loop "loop" "loop",
    Meter "meter meter_number meter_no meter_id" "meter",
    Start "start start_date start_time period_start interval_start | from from_date bill_start bill_start_date billing_start \
           billing_period_start bill_from service_start service_from period_from read_from begin begin_date \
           prior_read_date previous_read_date" "start",
    End "end end_date end_time period_end interval_end | to to_date bill_end bill_end_date billing_end billing_period_end \
         bill_to_date service_end service_to period_to read_to thru through current_read_date read_date" "end",
    Quantity "quantity" "quantity",
    Unit "unit units uom" "unit",
    IntervalMinutes "interval_minutes" "interval_minutes",
    Quality "quality | read_type reading_type read_code read_quality actual_estimated actual_or_estimated act_est a_e" "quality",
    TimeOfUse "time_of_use tou" "time_of_use",
    Direction "direction" "direction",
    Purpose "purpose" "/purpose",
    Reference "reference" "/reference",
    Request "request_id" "request",
    Requester "requested_by" "requested_by",
    ServicePoints "service_points" "service_points",
    RateClass "rate_class service_class" "rate_class",
    RateSubclass "rate_subclass" "rate_subclass",
    LoadProfile "load_profile" "load_profile",
    MeterType "meter_type" "meter_type",
    CapacityTag "capacity_tag capacity_tag_kw icap_tag icap_tag_kw icap_kw icap" "kw",
    CapacityTagStart "capacity_tag_start icap_start" "start",
    CapacityTagEnd "capacity_tag_end icap_end" "end",
    CapacityTagAdjusted "capacity_tag_adjusted icap_adjusted" "adjusted",
    CapacityObligation "capacity_obligation_kw capacity_obligation" "kw",
    NextCapacityTag "next_capacity_tag_kw next_capacity_tag" "kw",
    Created "created" "/created",
    PreviousReference "previous_reference" "/previous_reference",
    Customer "customer customer_name name" "/customer/name",
    Address "address customer_address service_address address_1" "/customer/address",
    Address2 "address_2" "/customer/address/1",
    City "city customer_city" "/customer/city",
    State "state customer_state" "/customer/state",
    PostalCode "postal_code customer_postal_code zip zip_code" "/customer/postal_code",
    TaxDistrict "tax_district customer_tax_district" "/customer/tax_district",
    PreviousAccount "previous_account" "/previous_account",
    Zone "zone" "/zone",
    GasPool "gas_pool" "/gas_pool",
    Utility "utility utility_name" "/utility/name",
    UtilityId "utility_id" "/utility/id",
    UtilityIdType "utility_id_type" "/utility/id_type",
    Supplier "supplier supplier_name" "/supplier/name",
    SupplierId "supplier_id" "/supplier/id",
    SupplierIdType "supplier_id_type" "/supplier/id_type",
    Supply "supply supply_status" "/details/supply",
    TaxExempt "tax_exempt" "/details/tax_exempt",
    Settlement "settlement" "/details/settlement",
    IndustryCode "industry_code" "/details/industry_code/code",
    IndustryCodeSystem "industry_code_system" "/details/industry_code/system",
    Nypa "nypa" "/details/nypa",
    UtilityDiscount "utility_discount" "/details/utility_discount",
    EnrollmentBlock "enrollment_block" "/details/enrollment_block",
    BillCycle "bill_cycle" "/details/bill_cycle/code",
    BillFrequency "bill_frequency" "/details/bill_cycle/frequency",
    MeterCount "meter_count" "/details/meter_count",
    Unmetered "unmetered" "/details/unmetered",
}

pub(super) const DATES: &[usize] = &[
    Column::Start as usize,
    Column::End as usize,
    Column::CapacityTagStart as usize,
    Column::CapacityTagEnd as usize,
    Column::Created as usize,
];
pub(super) const NUMBERS: &[usize] = &[
    Column::Quantity as usize,
    Column::CapacityTag as usize,
    Column::CapacityObligation as usize,
    Column::NextCapacityTag as usize,
];

/// Those that tell an account's series apart, besides the loop and the interval.
pub(super) const OF_SERIES: [Column; 5] =
    [Column::Meter, Column::RateClass, Column::RateSubclass, Column::LoadProfile, Column::MeterType];
pub(super) const OF_TAG: [Column; 6] = [
    Column::CapacityTag,
    Column::CapacityTagStart,
    Column::CapacityTagEnd,
    Column::CapacityTagAdjusted,
    Column::CapacityObligation,
    Column::NextCapacityTag,
];

impl Column {
    /// Those that have one value for the whole set.
    pub(super) fn of_set() -> impl Iterator<Item = Self> {
        FIELDS[Self::Created as usize..].iter().map(|(column, _)| *column)
    }

    /// The column that gives the field at a JSON pointer into the record.
    pub(super) fn at(pointer: &str) -> Option<Self> {
        let last = pointer.rsplit('/').next()?;
        let is_it = |&&(column, field): &&(Self, &str)| match field {
            _ if field.starts_with('/') => field == pointer,
            _ => field == last && OF_TAG.contains(&column) == pointer.starts_with("/details/icap_tags"),
        };
        FIELDS.iter().find(is_it).map(|(column, _)| *column)
    }
}
