//! The guides' code lists, with the name that each code has in a record.

use super::code::{Coded, OtherCode, codes};

codes! {
    /// BPT01.
    Purpose {
        [b"52"] History "history",
        [b"00"] Original "original",
        [b"01"] Cancellation "cancellation",
        [b"05"] Replacement "replacement",
        [b"07"] Duplicate "duplicate",
        [b"CO"] Correction "correction",
    }

    /// BPT04: what the sender says the set holds.
    ReportType {
        [b"DD"] Usage "usage",
        [b"41"] GasProfile "gas_profile",
        [b"C1"] Interval "interval",
        [b"DR"] Mixed "mixed",
        [b"22"] ClassLoadProfile "class_load_profile",
        [b"23"] LoadTemplate "load_template",
        [b"KH"] OffCycleInterval "off_cycle_interval",
        [b"KJ"] OffCycleUsage "off_cycle_usage",
    }

    /// N103.
    IdType {
        [b"1"] Duns "duns",
        [b"9"] DunsPlus4 "duns_plus_4",
        [b"24"] TaxId "tax_id",
        [b"91"] AssignedByUtility "assigned_by_utility",
        [b"92"] AssignedByBuyer "assigned_by_buyer",
    }

    /// N106.
    PartyRole {
        [b"40"] Receiver "receiver",
        [b"41"] Submitter "submitter",
    }

    /// PER03, PER05 and PER07.
    Medium {
        [b"EM"] Email "email",
        [b"FX"] Fax "fax",
        [b"TE"] Phone "phone",
    }

    /// PTD01 of a loop that holds readings. Its name is its code.
    Loop {
        [b"BO"] MeteredSummary "BO",
        [b"BC"] Unmetered "BC",
        [b"BQ"] MeteredDetail "BQ",
        [b"IA"] AccountIntervals "IA",
        [b"PM"] Meter "PM",
        [b"SU"] Summary "SU",
    }

    /// PTD05.
    Commodity {
        [b"EL"] Electric "electric",
        [b"GAS"] Gas "gas",
        [b"WA"] Water "water",
        [b"ST"] Steam "steam",
        [b"SW"] Sewage "sewage",
        [b"FO"] FuelOil "fuel_oil",
        [b"LP"] Propane "propane",
    }

    /// REF*0N: who supplies the customer.
    Supply {
        [b"E"] Esco "esco",
        [b"U"] Utility "utility",
    }

    /// REF*TDT: how the account is settled with the NYISO.
    Settlement {
        [b"C"] ClassLoadShape "class_load_shape",
        [b"H"] Hourly "hourly",
        [b"M"] Mixed "mixed",
    }

    /// REF03 of REF*BF.
    BillFrequency {
        [b"MON"] Monthly "monthly",
        [b"BIM"] Bimonthly "bimonthly",
        [b"QTR"] Quarterly "quarterly",
    }

    /// REF*JH: how a meter counts toward the summary.
    MeterRole {
        [b"A"] Additive "additive",
        [b"I"] Ignore "ignore",
        [b"S"] Subtractive "subtractive",
    }

    /// REF*SU.
    LifeSupport {
        [b"Y"] Required "required",
        [b"N"] NotRequired "not_required",
        [b"I"] Investigating "investigating",
    }

    /// The first component of QTY03 and MEA04.
    Unit {
        [b"KH"] KilowattHour "kWh",
        [b"K1"] KilowattDemand "kW_demand",
        [b"K7"] Kilowatt "kW",
        [b"K2"] KilovarDemand "kVAR_demand",
        [b"K5"] Kilovar "kVAR",
        [b"K3"] KilovarHour "kVARh",
        [b"K4"] KilovoltAmpere "kVA",
        [b"T9"] MegawattHour "MWh",
        [b"TD"] Therm "therm",
        [b"HH"] Ccf "ccf",
        [b"TZ"] Mcf "mcf",
        [b"1N"] Pulse "pulse",
        [b"2I"] BtuPerHour "Btu_per_hour",
        [b"70"] Volt "volt",
        [b"99"] Watt "watt",
        [b"BY"] Btu "Btu",
        [b"BZ"] MillionBtu "MMBtu",
        [b"CF"] CubicFoot "cubic_foot",
        [b"DA"] Day "day",
        [b"EA"] Each "each",
        [b"GA"] Gallon "gallon",
        [b"HJ"] Horsepower "horsepower",
        [b"LB"] Pound "pound",
        [b"MO"] Month "month",
        [b"T1"] ThousandPounds "thousand_pounds",
        [b"TH"] Thousand "thousand",
        [b"UN"] Piece "unit",
        [b"WK"] Week "week",
        [b"YR"] Year "year",
    }

    /// MEA07 as both guides read it. `Guide::time_of_use` has the codes that they differ on.
    TimeOfUse {
        [b"41"] OffPeak "off_peak",
        [b"42"] OnPeak "on_peak",
        [b"43"] Intermediate "intermediate",
        [b"45"] SummerOnPeak "summer_on_peak",
        [b"49"] WinterOnPeak "winter_on_peak",
        [b"50"] WinterMidPeak "winter_mid_peak",
        [b"51"] Total "total",
        [b"73"] SummerOffPeak "summer_off_peak",
        [b"75"] WinterOffPeak "winter_off_peak",
        SummerTotal "summer_total",
        WinterTotal "winter_total",
        SummerIntermediatePeak "summer_intermediate_peak",
        HighTensionOnPeakEnergy "high_tension_on_peak_energy",
        HighTensionOffPeakEnergy "high_tension_off_peak_energy",
        LowTensionOnPeakEnergy "low_tension_on_peak_energy",
        LowTensionOffPeakEnergy "low_tension_off_peak_energy",
        LowTensionTotalEnergy "low_tension_total_energy",
        LowTensionPrimaryDemand "low_tension_primary_demand",
        LowTensionSecondaryDemand "low_tension_secondary_demand",
        LowTensionTransmissionDemand "low_tension_transmission_demand",
        HighTensionTotalEnergy "high_tension_total_energy",
        HighTensionPrimaryDemand "high_tension_primary_demand",
        HighTensionTransmissionDemand "high_tension_transmission_demand",
        Approximately "approximately",
        NotEqualTo "not_equal_to",
        Actual "actual",
        Calculated "calculated",
        Ratchet "ratchet",
        Corrected "corrected",
        Uncorrected "uncorrected",
        Average "average",
        Estimated "estimated",
        Current "current",
        AsIs "as_is",
        Adjusted "adjusted",
        Previous "previous",
        WinterSuperOffPeak "winter_super_off_peak",
        SummerDay "summer_day",
        SummerNight "summer_night",
        WinterDay "winter_day",
        WinterNight "winter_night",
        Summer "summer",
        Winter "winter",
        Day "day",
        Night "night",
        Peak2 "peak_2",
        Peak3 "peak_3",
        Peak4 "peak_4",
        Shoulder "shoulder",
        NonTimeRelatedDemand "non_time_related_demand",
        SummerSuperOnPeak "summer_super_on_peak",
        SummerSuperOffPeak "summer_super_off_peak",
        SummerMidPeak "summer_mid_peak",
    }

    /// MEA01 in the UIG guide. A pair gives the quality of the beginning read, then of the ending one.
    MeasurementKind {
        [b"AA"] ActualActual "actual_actual",
        [b"AE"] ActualEstimated "actual_estimated",
        [b"EA"] EstimatedActual "estimated_actual",
        [b"EE"] EstimatedEstimated "estimated_estimated",
        [b"AB"] AverageDemand "average_demand",
        [b"AF"] ActualTotal "actual_total",
        [b"BC"] BilledActual "billed_actual",
        [b"BN"] BilledMinimum "billed_minimum",
        [b"BO"] AsBilled "as_billed",
        [b"BR"] BilledHistory "billed_history",
        [b"CF"] ConversionFactor "conversion_factor",
        [b"DT"] Tolerance "tolerance",
        [b"R1"] OpeningReading "opening_reading",
        [b"TI"] Time "time",
    }

    /// MEA02 in the UIG guide.
    Measured {
        [b"CJ"] CycleTime "cycle_time",
        [b"CO"] TransformerLossMultiplier "transformer_loss_multiplier",
        [b"LN"] Length "length",
        [b"MEF"] MeterFactor "meter_factor",
        [b"MU"] Multiplier "multiplier",
        [b"MX"] Maximum "maximum",
        [b"PJ"] PulseMultiplier "pulse_multiplier",
        [b"PU"] PressureBase "pressure_base",
        [b"RUD"] UsageDeviation "usage_deviation",
        [b"TC"] Temperature "temperature",
        [b"UG"] PartialPeriodUsage "partial_period_usage",
        [b"ZA"] PowerFactor "power_factor",
        [b"PRQ"] Consumption "consumption",
    }

    /// DTM01 in a UIG QTY loop, other than the period's start and end.
    EventKind {
        [b"319"] MeterFailed "meter_failed",
        [b"514"] MeterExchanged "meter_exchanged",
        [b"634"] NextRead "next_read",
        [b"730"] ReportingCycle "reporting_cycle",
        [b"PPP"] PeakPeriod "peak_period",
    }
}

impl Unit {
    /// Whether the quantities of several intervals add up to that of their period, as energy does and demand does not.
    pub fn adds_up(self) -> bool {
        use Unit::*;
        let energy = matches!(self, KilowattHour | KilovarHour | MegawattHour | Therm | Btu | MillionBtu);
        energy || matches!(self, Ccf | Mcf | CubicFoot | Gallon | Pound | ThousandPounds | Pulse)
    }
}

impl TimeOfUse {
    /// Whether it names a meter's register, and not how a value was obtained.
    pub(crate) fn is_register(self) -> bool {
        use TimeOfUse::*;
        self == Total || !self.is_whole() && !matches!(self, NotEqualTo | Ratchet | Uncorrected | Average | Previous)
    }

    /// Whether a quantity so marked covers every hour. The UIG's codes for how a value was obtained name no hours.
    pub fn is_whole(self) -> bool {
        use TimeOfUse::*;
        matches!(self, Total | Actual | Estimated | Approximately | Calculated | Corrected | Adjusted | AsIs | Current)
    }
}

impl IdType {
    /// A D-U-N-S number has nine digits, and may have a suffix of four characters.
    pub fn by_shape(id: &str) -> Option<Self> {
        let (number, suffix) = id.as_bytes().split_at_checked(9)?;
        match suffix.len() {
            _ if !number.iter().all(u8::is_ascii_digit) => None,
            0 => Some(Self::Duns),
            4 => Some(Self::DunsPlus4),
            _ => None,
        }
    }
}
