//! A document as an interchange, in New York's layout or the UIG's.

use rust_decimal::Decimal;

use super::account::{Amount, Step, Unit};
use super::calendar::text;
use super::registers::{Quality, Quantity, TOTAL};
use super::report::{Bill, Body, Document, Loop};
use super::shape::{Guide, Kind};
use crate::support::{Envelope, SUPPLIER, UTILITY};

pub fn interchange(document: &Document, control: u32) -> String {
    let envelope = Envelope { test: document.test, ..Envelope::new(control) };
    let x12 = match document.guide {
        Guide::NewYork => envelope.around("PT", "867", [new_york(document)]),
        Guide::Uig => {
            let x12 = envelope.around("PT", "867", [uig(document)]).replacen("*U*00401*", "*U*00307*", 1);
            x12.replacen("*X*004010~", "*X*003070~", 1).replacen("*20261201*0930*", "*261201*0930*", 1)
        }
    };
    x12.replace('~', "~\n")
}

/// An amount in the unit that it is sent in, and that unit's code.
fn measure(amount: Amount, unit: Unit) -> (Decimal, &'static str) {
    let (places, code) = match unit {
        Unit::Kwh => (3, "KH"),
        Unit::Mwh => (6, "T9"),
        Unit::Kw => (3, "K1"),
        Unit::Therm => (3, "TD"),
        Unit::Ccf => (3, "HH"),
        Unit::Mcf => (4, "TZ"),
    };
    (Decimal::new(amount, places).normalize(), code)
}

fn reference(qualifier: &str, value: Option<&String>) -> String {
    value.map_or_else(String::new, |value| format!("REF*{qualifier}*{value}~"))
}

fn numbers(document: &Document) -> String {
    reference("12", Some(&document.number)) + &reference("45", document.former_number.as_ref())
}

fn commodity(document: &Document) -> &'static str {
    if document.electric { "EL" } else { "GAS" }
}

fn new_york(document: &Document) -> String {
    let intervals = document.loops.iter().filter(|it| matches!(it.body, Body::Intervals { .. })).count();
    let report = match intervals {
        0 => "DD",
        _ if intervals == document.loops.len() => "C1",
        _ => "DR",
    };
    let (number, created) = (&document.number, text(document.created));
    let mut set = format!(
        "BPT*52*{number}X{created}*{created}*{report}~N1*SJ*EXAMPLE ENERGY*1*{SUPPLIER}~\
         N1*8S*EXAMPLE UTILITY*1*{UTILITY}~N1*8R*SAMPLE CUSTOMER~N4*FLUSHING*NY*11355**TX*8005~{}",
        numbers(document)
    );
    let (bills, intervals): (Vec<_>, Vec<_>) =
        document.loops.iter().partition(|it| matches!(it.body, Body::Bills { .. }));
    set.extend(bills.iter().map(|it| new_york_loop(document, it)));
    set += &format!("PTD*FG***OZ*{}~REF*0N*U~REF*TX*N~", commodity(document));
    if document.electric {
        set += "REF*TDT*C~";
    }
    if !document.listed_meters.is_empty() {
        set += &format!("QTY*9N*{}~", document.listed_meters.len());
        set.extend(document.listed_meters.iter().map(|meter| reference("MG", Some(meter))));
        if bills.iter().any(|it| it.kind == Kind::Unmetered) {
            set += "REF*MG*UNMETERED~";
        }
    }
    set.extend(intervals.iter().map(|it| new_york_loop(document, it)));
    set
}

fn new_york_loop(document: &Document, Loop { kind, rate, meter, body, .. }: &Loop) -> String {
    let code = match kind {
        Kind::Summary => "BO",
        Kind::Meter => "BQ",
        Kind::Unmetered => "BC",
        Kind::AccountIntervals => "IA",
        Kind::MeterIntervals => "PM",
    };
    let period = |[start, end]: [usize; 2]| format!("DTM*150*{}~DTM*151*{}~", text(start), text(end));
    let references = reference("MG", meter.as_ref())
        + &reference("NH", Some(&rate.class))
        + &reference("PR", rate.subclass.as_ref())
        + &reference("LO", rate.profile.as_ref());
    let mut x12 = format!("PTD*{code}***OZ*{}~", commodity(document));
    match body {
        Body::Bills { service_points, bills } => {
            x12 += &references;
            for bill in bills {
                x12 += &format!("QTY*FL*{service_points}~");
                for &Quantity { register, amount, unit, quality } in &bill.quantities {
                    let quality = match quality {
                        Quality::Actual => "AN",
                        Quality::Estimated => "EN",
                        Quality::Billed => "BR",
                    };
                    let (amount, unit) = measure(amount, unit);
                    let register = if document.electric { format!("***{register}") } else { String::new() };
                    x12 += &format!("MEA*{quality}*PRQ*{amount}*{unit}{register}~");
                }
                x12 += &period(bill.dates);
            }
        }
        Body::Intervals { dates, step, unit, rows } => {
            let length = if *step == Step::Hour { "060" } else { "DAY" };
            x12 += &format!("{}{references}REF*MT*{}{length}~", period(*dates), measure(0, *unit).1);
            for row in rows {
                let (amount, unit) = measure(row.amount, *unit);
                x12 += &format!("QTY*QD*{amount}*{unit}~DTM*582*{}~", row.stamp);
            }
        }
    }
    x12
}

fn uig(document: &Document) -> String {
    let (number, created) = (&document.number, &text(document.created)[2..]);
    let mut set = format!(
        "BPT*52*{number}X{created}*{created}*DD~N1*8S*EXAMPLE UTILITY*1*{UTILITY}~N1*8R*SAMPLE CUSTOMER~{}",
        numbers(document)
    );
    for Loop { kind, rate, meter, subtractive, body, .. } in &document.loops {
        let Body::Bills { bills, .. } = body else { panic!("only New York's shapes have intervals") };
        set += &format!("PTD*{}***OZ*{}~", if *kind == Kind::Summary { "SU" } else { "PM" }, commodity(document));
        set += &(reference("MG", meter.as_ref()) + &reference("NH", Some(&rate.class)));
        set += &reference("LO", rate.profile.as_ref());
        if *subtractive {
            set += "REF*JH*S~";
        }
        set.extend(bills.iter().map(uig_bill));
    }
    set
}

/// A QTY loop for each total, with its registers as meter reads.
fn uig_bill(bill: &Bill) -> String {
    let mut x12 = String::new();
    for total in bill.quantities.iter().filter(|it| it.register == TOTAL) {
        let (quality, reads) = if total.quality == Quality::Actual { ("QD", "AA") } else { ("KA", "EE") };
        let (amount, unit) = measure(total.amount, total.unit);
        x12 += &format!("QTY*{quality}*{amount}*{unit}~");
        for part in bill.quantities.iter().filter(|it| it.register != TOTAL && it.unit == total.unit) {
            x12 += &format!("MEA*{reads}*MU*1*{unit}*0*{}*{}~", measure(part.amount, part.unit).0, part.register);
        }
        x12 += &format!("DTM*150*{}~DTM*151*{}~", &text(bill.dates[0])[2..], &text(bill.dates[1])[2..]);
    }
    x12
}
