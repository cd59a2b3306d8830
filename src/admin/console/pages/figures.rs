//! An account's page, beside its charts: the figures that it is priced by, and the readings that do not count.

use maud::{Markup, html};
use usage::account::{LeftOut, Sheet, Usage};
use usage::{Number, When};

use super::document_link;
use crate::admin::console::meaning;
use crate::admin::console::widgets::{self, card, day, facts, grouped, maybe, table, text, words};
use crate::gateway::History;

const LEFT_OUT_SHOWN: usize = 50;

/// The row of the `accounts` table.
pub fn figures(sheet: &Sheet) -> Markup {
    let (load, capacity) = (&sheet.load, &sheet.capacity);
    let unit = load.unit.map(meaning::unit).unwrap_or_default();
    let amount = |number: Option<Number>, unit: &str| number.map(|it| text(widgets::amount(it, unit)));
    let share = |number: Option<Number>| number.map(|it| text(format!("{:.1}%", it.approximately() * 100.0)));
    let is_whole = load.annual_use.is_some();
    let list = facts([
        ("Annual use", amount(load.annual_use, &unit)),
        ("Annual use, estimated", amount(load.annual_use_estimate, &unit).filter(|_| !is_whole)),
        ("Annual coverage", share(load.coverage).filter(|_| !is_whole)),
        ("From the customer in the year", amount(load.annual_received, &unit)),
        ("Peak demand", amount(load.peak_demand_kw, "kW")),
        ("Load factor", share(load.load_factor)),
        ("Rate class", sheet.rate_class.as_ref().map(|classes| text(classes.replace(';', ", ")))),
        ("ISO zone", sheet.zone.map(text)),
        ("ICAP tag", amount(capacity.tag.kw, "kW")),
        (
            "Capacity obligation",
            amount(capacity.obligation_kw, "kW").filter(|_| capacity.obligation_kw != capacity.tag.kw),
        ),
        ("Next ICAP tag", amount(capacity.next_kw, "kW")),
        ("Gas forecast", amount(sheet.gas_forecast_therms, "therms")),
        ("Notes", sheet.notes.as_ref().map(text)),
    ]);
    card("Figures", text(sheet.commodity.map(|commodity| words(commodity.name())).unwrap_or_default()), list)
}

pub fn left_out(history: &History, usage: &Usage) -> Markup {
    let runs = usage.left_out();
    let row = |run: &LeftOut| {
        let [from, until] =
            [run.first.start, run.last.end].map(|when| when.map_or("?".to_owned(), |it: When| day(it.date())));
        let source = run.series.meter.clone().or_else(|| run.series.r#loop.map(|it| format!("{} loop", it.name())));
        let unit = run.first.unit.map(meaning::unit).unwrap_or_default();
        [
            document_link(&history.documents[run.set]),
            maybe(source.map(text)),
            text(format!("{from} to {until}")),
            text(grouped(run.readings)),
            maybe(run.quantity.map(|quantity| text(format!("{} {unit}", grouped(quantity))))),
            text(run.reason.in_words()),
        ]
    };
    let shown = if runs.len() > LEFT_OUT_SHOWN {
        format!("The latest {LEFT_OUT_SHOWN} of {}", grouped(runs.len()))
    } else {
        String::new()
    };
    let columns = ["Document", "Source", "Period", "#Readings", "#Quantity", "Left out because"];
    html! {
        @if !runs.is_empty() {
            (card("Readings that do not count", text(shown), table(columns, runs.iter().rev().take(LEFT_OUT_SHOWN).map(row), html! {})))
        }
    }
}
