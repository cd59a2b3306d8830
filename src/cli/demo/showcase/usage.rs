//! Invented usage: the segments of 867s whose numbers follow the seasons, the week and the day. The same every time.

use std::f64::consts::TAU;

use jiff::civil::{Date, Weekday};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, ToSpan};

const PLACES: [&str; 7] = ["Juniper", "Millstone", "Lantern", "Foxglove", "Old Ferry", "Bramble", "Northgate"];
const TRADES: [&str; 6] = ["Foods", "Bakery", "Laundry", "Dental", "Print Works", "Apartments"];

pub(super) struct Customer {
    seed: u32,
    pub account: String,
    pub has_gas: bool,
}

/// From -1 to 1.
fn noise(seed: u32, place: i64) -> f64 {
    let mixed = (place as u64 ^ u64::from(seed) << 40).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 40) as f64 / f64::from(1 << 23) - 1.0
}

/// 1 in late July, and -1 in late January.
fn warmth(day: Date) -> f64 {
    (f64::from(day.day_of_year() - 205) / 365.0 * TAU).cos()
}

fn stamp(day: Date) -> String {
    day.strftime("%Y%m%d").to_string()
}

impl Customer {
    pub fn new(seed: u32, has_gas: bool) -> Self {
        Self { seed, account: format!("{:012}", ((noise(seed, 0) + 1.1) * 4.1e10) as u64), has_gas }
    }

    pub fn service(&self) -> &'static str {
        if self.has_gas { "GAS" } else { "EL" }
    }

    fn heading(&self, parties: &str, today: Date, report: &str) -> String {
        let Self { seed, account, .. } = self;
        let name = format!("{} {}", PLACES[*seed as usize % PLACES.len()], TRADES[*seed as usize % TRADES.len()]);
        let zone = if self.has_gas { "" } else { ["REF*SPL*F~", "REF*SPL*F~", "REF*SPL*G~"][*seed as usize % 3] };
        format!(
            "BPT*52*{report}{seed:06}*{}*{report}~{parties}N1*8R*{name}~N3*{} Example Street~\
             N4*Exampleton*NY*12000**TX*4100~REF*12*{account}~{zone}",
            stamp(today),
            10 + seed * 7
        )
    }

    fn meter(&self) -> String {
        format!("REF*MG*{}~", 7_300_000 + self.seed * 1_371)
    }

    fn details(&self) -> String {
        let settlement = if self.has_gas { "" } else { "REF*TDT*C~" };
        format!("PTD*FG***OZ*{}~REF*0N*U~REF*TX*N~{settlement}QTY*9N*1~{}", self.service(), self.meter())
    }

    /// Two years of billing periods.
    pub fn billing_history(&self, parties: &str, today: Date) -> String {
        let mut x12 = self.heading(parties, today, "DD");
        x12 += &format!("PTD*BQ***OZ*{}~{}REF*NH*SC2~REF*LO*C1~", self.service(), self.meter());
        let last = today.first_of_month() - 1.month() + i64::from(self.seed % 20 + 4).days();
        let usual = 1_600.0 + 1_100.0 * noise(self.seed, 1);
        for back in (0..24).rev() {
            let (start, end) = (last - (back + 1).months(), last - back.months());
            let (unit, season) = match (self.has_gas, warmth(start + 15.days())) {
                (true, warmth) => ("TD", 0.05 + 0.12 * (1.0 - warmth).powi(2)),
                (false, warmth) => ("KH", 1.0 + 0.2 * warmth + 0.35 * warmth.powi(2)),
            };
            let quantity = usual * season * (1.0 + 0.07 * noise(self.seed, 2 + i64::from(back)));
            let quality = if noise(self.seed, 50 + i64::from(back)) > 0.88 { "EN" } else { "AN" };
            let hours = if self.has_gas { "" } else { "***51" };
            x12 += &format!(
                "QTY*FL*1~MEA*{quality}*PRQ*{quantity:.0}*{unit}{hours}~DTM*150*{}~DTM*151*{}~",
                stamp(start),
                stamp(end)
            );
        }
        x12 + &self.details()
    }

    /// Quarter hours up to the start of this month, with a few outages of the meter.
    pub fn interval_history(&self, parties: &str, today: Date, months: i32) -> anyhow::Result<String> {
        let (zone, end) = (TimeZone::get("America/New_York")?, today.first_of_month());
        let start = end - months.months();
        let mut x12 = self.heading(parties, today, "C1") + &self.details();
        x12 += &format!(
            "PTD*PM***OZ*EL~DTM*150*{}~DTM*151*{}~{}REF*NH*SC3~REF*MT*KH015~",
            stamp(start),
            stamp(end),
            self.meter()
        );
        let (mut at, until, mut place) = (zone.to_timestamp(start.into())?, zone.to_timestamp(end.into())?, 0);
        while at < until {
            let time = zone.to_datetime(at);
            let energy = self.load(time.date(), f64::from(time.hour()) + f64::from(time.minute()) / 60.0, place) / 4.0;
            (at, place) = (at + SignedDuration::from_mins(15), place + 1);
            match (place / 96, place % 96) {
                (131..=133, _) | (402, 30..70) => continue,
                (566..=567, _) => x12 += "QTY*20*0*KH~",
                (20, 40..) | (248..=254, _) | (472..=475, _) | (655..=657, _) => {
                    x12 += &format!("QTY*KA*{energy:.1}*KH~")
                }
                _ => x12 += &format!("QTY*QD*{energy:.1}*KH~"),
            }
            let code = if zone.to_offset(at).seconds() == -4 * 3_600 { "ED" } else { "ES" };
            x12 += &format!("DTM*582*{}*{code}~", zone.to_datetime(at).strftime("%Y%m%d*%H%M"));
        }
        Ok(x12)
    }

    /// In kW: a base, the working day, cooling on warm afternoons, and heating on cold mornings.
    fn load(&self, day: Date, hour: f64, place: i64) -> f64 {
        let around = |middle: f64, width: f64, edge: i32| (-((hour - middle) / width).powi(edge)).exp();
        let open = match day.weekday() {
            Weekday::Sunday => 0.55,
            Weekday::Saturday => 0.8,
            _ => 1.0,
        };
        let spell = (place as f64 / 96.0 / 3.1).sin() * 0.1 + noise(self.seed, -1 - place / 96) * 0.08;
        let weather = warmth(day) + spell;
        let cooling = 62.0 * (weather + 0.15).max(0.0).powi(2) * (0.25 + around(15.0, 4.8, 2));
        let heating = 30.0 * (-weather).max(0.0) * (0.35 + around(7.5, 2.5, 2));
        (42.0 + 58.0 * open * around(13.5, 7.0, 6) + cooling + heating) * (1.0 + 0.04 * noise(self.seed, place))
    }
}
