//! An account: its monthly usage, load curve and heat map, with gaps and estimates marked, and its downloads.

use std::collections::{BTreeMap, BTreeSet};

use axum::http::StatusCode;
use jiff::ToSpan;
use jiff::civil::Date;
use maud::{Markup, html};
use rust_decimal::Decimal;
use store::{Document, DocumentSearch, Queue};
use usage::account::{self, Row, Sheet, Total, Usage};
use usage::{Commodity, Direction, Number, Quality, Record, Unit};

use super::{document_link, figures};
use crate::admin::api::http::Problem;
use crate::admin::console::charts::bars::{self, Month};
use crate::admin::console::charts::load::{self, Highlight, Load, Stretch, local, midnight};
use crate::admin::console::charts::{curve, heat};
use crate::admin::console::layout::Page;
use crate::admin::console::meaning;
use crate::admin::console::visit::{Visit, account_path, address_of};
use crate::admin::console::widgets::{
    self, PAGE, badge, card, count, day, empty, facts, grouped, length, link, maybe, period, table, text, tile, words,
};
use crate::config::deliver::DocumentFormat;
use crate::gateway::{AccountPlace, History, HistoryError, HistoryQuery};

const USAGE: [Queue; 3] = [Queue::Hu, Queue::Hiu, Queue::Mu];
const STRETCHES_SHOWN: usize = 20;

/// What one set of charts shows. Different measures are never added up.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Measure {
    unit: Unit,
    commodity: Option<Commodity>,
    from_customer: bool,
}

impl Measure {
    fn of(row: &Row) -> Option<Self> {
        let unit = row.unit.filter(|unit| unit.adds_up() || row.start.instant().is_some())?;
        Some(Self { unit, commodity: row.commodity, from_customer: row.reading.direction == Some(Direction::Received) })
    }

    fn name(&self) -> String {
        let commodity = self.commodity.map(|it| words(it.name()) + " ").unwrap_or_default();
        format!("{commodity}{}{}", meaning::unit(self.unit), if self.from_customer { " from the customer" } else { "" })
    }

    fn load_unit(&self) -> String {
        match self.unit {
            Unit::KilowattHour => "kW".into(),
            Unit::KilovarHour => "kVAR".into(),
            Unit::MegawattHour => "MW".into(),
            unit if unit.adds_up() => format!("{}/h", meaning::unit(unit)),
            unit => meaning::unit(unit),
        }
    }
}

pub fn show(visit: &Visit, account: String) -> Result<Page, Problem> {
    let (fields, title) = (&visit.fields, format!("Account {account}"));
    let (partner, sender) = (fields.get("partner")?, fields.get("sender")?);
    let search = DocumentSearch { account: Some(account.clone()), partner: partner.clone(), ..Default::default() };
    let mut latest = visit.store().search_documents(&search, None, 1000)?.items;
    latest.retain(|it| USAGE.contains(&it.queue) && sender.as_ref().is_none_or(|sender| *sender == it.sender));
    let (from, to, utility) = (fields.get("from")?, fields.get("to")?, fields.text("utility").map(str::to_owned));
    let query = HistoryQuery { account: account.clone(), partner, sender, utility, from, to, ..Default::default() };
    let instead = |what: &str, advice: Markup| html! { section.card { (empty(what, advice)) } };
    let history = match visit.gateway.history(query) {
        Ok(history) => history,
        Err(HistoryError::Unknown) => {
            let advice = html! { "Check the number, with any leading zeros, or " (link("/requests", "ask the utility for history")) "." };
            let page = Page::new(title, html! {}, instead("No usage has been received for this account", advice));
            return Ok(Page { status: StatusCode::NOT_FOUND, ..page });
        }
        Err(HistoryError::Ambiguous(found)) => {
            return Ok(Page::new(
                title,
                html! {},
                instead("Several partners or utilities use this account number", places(visit, &found)),
            ));
        }
        Err(HistoryError::TooLarge) => {
            let body = html! { (range(visit, &latest)) (instead("Too much for one page", text("Choose a shorter date range."))) };
            return Ok(Page::new(title, html! {}, body));
        }
        Err(error) => return Err(error.into()),
    };
    let resolved = history.usage();
    let sheets = resolved.sheets();
    let summary = html! {
        @if let Some(name) = resolved.newest(|it| it.customer.as_ref()?.name.as_ref()) { (name) " · " }
        (visit.partner(&history.sender))
    };
    let body = html! {
        (range(visit, &latest))
        (usage(visit, &history, &resolved, &sheets))
        @for sheet in &sheets { (figures::figures(sheet)) }
        @if let Some(record) = resolved.heading() { (card("Details", html! {}, details(&history, record))) }
        (figures::left_out(&history, &resolved))
        (documents(visit, &account, &history))
    };
    Ok(Page { actions: downloads(visit, &account), ..Page::new(title, summary, body) })
}

fn places(visit: &Visit, places: &[AccountPlace]) -> Markup {
    html! {
        @for AccountPlace { partner, sender, utility } in places {
            @let choice = [("partner", partner.as_str()), ("sender", sender.as_str()), ("utility", utility.as_deref().unwrap_or_default())];
            a.button href=(visit.with(&choice)) {
                "From " (visit.partner(sender)) @if partner != sender { " for " (visit.partner(partner)) }
                @if let Some(utility) = utility { ", utility " (utility) }
            } " "
        }
    }
}

fn downloads(visit: &Visit, account: &str) -> Markup {
    let narrowed = visit.fields.chosen(["partner", "sender", "utility", "from", "to"]);
    let address = |choice: &[(&str, &str)]| {
        address_of(&(account_path(account) + "/download"), narrowed.iter().chain(choice).copied())
    };
    html! {
        @for (form, name) in DocumentFormat::all().filter(|(form, _)| *form != DocumentFormat::X12) {
            (widgets::download(&address(&[("format", &name)]), &format!("{account}.{}", form.extension()), &widgets::format(&name)))
        }
        @for (table, label) in [("accounts", "Figures"), ("months", "Months"), ("usage", "Usage"), ("hours", "Hours")] {
            (widgets::download(&address(&[("format", "csv"), ("table", table)]), &format!("{account}-{table}.csv"), label))
        }
    }
}

/// The usual times, counted back from the latest reading, and a form for any other.
fn range(visit: &Visit, documents: &[Document]) -> Markup {
    let last = documents.iter().filter_map(|document| document.summary.last_day).max();
    let back = |days: i32| last.map(|last| last.saturating_sub(days.days()).to_string()).unwrap_or_default();
    let usual =
        [("All", String::new()), ("Year", back(365)), ("90 days", back(90)), ("30 days", back(30)), ("Week", back(7))];
    let is_chosen =
        |from: &str| visit.fields.text("from").unwrap_or_default() == from && visit.fields.text("to").is_none();
    html! {
        div.range-bar {
            nav.tabs aria-label="Time" {
                @for (name, from) in &usual {
                    a href=(visit.with(&[("from", from), ("to", "")])) aria-current=[is_chosen(from).then_some("true")] { (name) }
                }
            }
            (visit.filters(html! {
                @for name in ["partner", "sender", "utility", "measure"] { input type="hidden" name=(name) value=[visit.fields.text(name)]; }
                (visit.input("From", "from", "date")) (visit.input("To", "to", "date"))
            }))
        }
    }
}

fn usage(visit: &Visit, history: &History, resolved: &Usage, sheets: &[Sheet]) -> Markup {
    let (mut best, zone) = (resolved.rows(), visit.zone());
    // A billing period may stand in for intervals in the totals. The curve still shows them.
    let mut intervals =
        if best.iter().all(Row::is_interval) && !best.is_empty() { best.clone() } else { history.intervals().rows() };
    let measures = BTreeSet::from_iter(best.iter().chain(&intervals).filter_map(Measure::of));
    let wanted = measures.iter().find(|measure| visit.fields.text("measure") == Some(&measure.name()));
    let Some(&measure) = wanted.or(measures.first()) else {
        let advice = text(
            "Choose another date range, or open a document below. A gas profile is a forecast, and is not charted.",
        );
        return html! { section.card { (empty("No usage to chart", advice)) } };
    };
    for rows in [&mut best, &mut intervals] {
        rows.retain(|row| Measure::of(row) == Some(measure));
    }
    let (unit, load_unit) = (meaning::unit(measure.unit), measure.load_unit());
    let (totals, in_totals) = (account::totals(best.iter()), load::stretches(&best));
    let (mut months, mut basis) = (calendar_months(history, measure), "by calendar month");
    if months.is_empty() {
        (months, basis) = (months_of_starts(&best, &totals), "by the month in which a reading starts");
    }
    let (months, load) = (bars_of(visit, &months, &in_totals), Load::of(&intervals, measure.unit.adds_up(), zone));
    let stretches = load::joined(load.iter().flat_map(|load| load.stretches.clone()).chain(in_totals).collect());
    let marked = |label: &str, mark: Highlight| {
        let spans: Vec<_> =
            stretches.iter().filter(|it| it.mark == mark).map(|it| it.span.end.abs_diff(it.span.start)).collect();
        let note = if spans.is_empty() {
            "None in this date range".into()
        } else {
            format!("{} in total", length(spans.iter().sum()))
        };
        tile(label, grouped(spans.len()), "", text(note))
    };
    // A tile does not give what the figures withhold.
    let is_use =
        |it: &&Sheet| it.commodity == measure.commodity && it.load.unit == Some(measure.unit) && !measure.from_customer;
    let is_withheld = |is_empty: fn(&Sheet) -> bool| sheets.iter().find(is_use).is_some_and(is_empty);
    let is_peak_known = measure.unit != Unit::KilowattHour || !is_withheld(|it| it.load.peak_demand_kw.is_none());
    let month = |first: Date| visit.with(&[("from", &first.to_string()), ("to", &first.last_of_month().to_string())]);
    html! {
        @if measures.len() > 1 {
            nav.tabs aria-label="Measure" {
                @for it in &measures { a href=(visit.with(&[("measure", &it.name())])) aria-current=[(*it == measure).then_some("true")] { (it.name()) } }
            }
        }
        div.tiles {
            @if let Some(total) = sum(totals.iter()).filter(|_| !is_withheld(|it| it.load.total_use.is_none())) { (tile("Usage", grouped(total.normalize()), &unit, text(count(best.len(), "reading")))) }
            @if let Some((at, peak)) = load.as_ref().and_then(Load::peak).filter(|_| is_peak_known) {
                (tile("Peak load", grouped(format!("{peak:.1}")), &load_unit, text(moment(visit, at))))
            }
            (marked("Estimated periods", Highlight::Estimated))
            (marked("Gaps", Highlight::Gap))
        }
        @if months.len() > 1 {
            (card("Monthly usage", text(format!("{unit}, {basis}")), bars::chart(&months, &unit, month)))
        }
        @if let Some(load) = &load {
            (card("Load curve", text(format!("{load_unit}, from {}", day(load.first_day))), curve::chart(load, &load_unit)))
            (card("Day by hour", text(format!("Average {load_unit} by hour")), heat::chart(load, &load_unit)))
        }
        @if !stretches.is_empty() { (gaps_and_estimates(visit, &stretches)) }
    }
}

fn sum<'a>(totals: impl Iterator<Item = &'a Total>) -> Option<Decimal> {
    let mut quantities = totals.filter_map(|total| Some(total.quantity?.0));
    let first = quantities.next()?;
    quantities.try_fold(first, Decimal::checked_add)
}

/// By a month's first day: its quantity, and the share of that which is estimated.
type Months = BTreeMap<Date, (Option<Number>, Option<Number>)>;

/// The rows of the `months` table, which has only energy and volume.
fn calendar_months(history: &History, measure: Measure) -> Months {
    let direction = Some(if measure.from_customer { Direction::Received } else { Direction::Delivered });
    let months = history.by_month().months(&history.zones);
    let own = months
        .iter()
        .filter(|it| (it.commodity, it.unit, it.direction) == (measure.commodity, Some(measure.unit), direction));
    own.filter_map(|it| Some((format!("{}-01", it.name()).parse().ok()?, (it.quantity, it.estimated_share)))).collect()
}

fn months_of_starts(rows: &[Row], totals: &[Total]) -> Months {
    let estimates = account::totals(rows.iter().filter(|row| row.reading.quality == Some(Quality::Estimated)));
    let month = |&Total { month, .. }: &Total| {
        let [all, estimated] = [totals, &estimates].map(|totals| sum(totals.iter().filter(|it| it.month == month)));
        (month, (all.map(Number), estimated.zip(all).and_then(|(part, all)| part.checked_div(all)).map(Number)))
    };
    totals.iter().map(month).collect()
}

fn bars_of(visit: &Visit, months: &Months, stretches: &[Stretch]) -> Vec<Month> {
    let (Some(first), Some(last)) = (months.keys().next(), months.keys().next_back()) else { return Vec::new() };
    let month = |first_day: Date| {
        let (total, share) = months.get(&first_day).copied().unwrap_or_default();
        let [start, end] = [first_day, first_day.saturating_add(1.month())].map(|day| midnight(day, visit.zone()));
        let has_gap =
            stretches.iter().any(|it| it.mark == Highlight::Gap && it.span.start < end && it.span.end > start);
        Month { first_day, total, estimated_share: share.filter(|it| !it.0.is_zero()), has_gap }
    };
    Month::between(*first, *last).map(month).collect()
}

fn moment(visit: &Visit, second: i64) -> String {
    local(second, visit.zone()).strftime("%b %-d, %Y, %H:%M").to_string()
}

fn gaps_and_estimates(visit: &Visit, stretches: &[Stretch]) -> Markup {
    let row = |Stretch { mark, span }: &Stretch| {
        let near = |second, days: i32| local(second, visit.zone()).date().saturating_add(days.days()).to_string();
        let address = visit.with(&[("from", &near(span.start, -3)), ("to", &near(span.end, 3))]);
        [
            link(address, moment(visit, span.start)),
            text(moment(visit, span.end)),
            badge(mark.name()),
            text(length(span.end.abs_diff(span.start))),
        ]
    };
    let list =
        table(["From", "To", "Kind", "#Length"], stretches.iter().rev().take(STRETCHES_SHOWN).map(row), html! {});
    let shown = if stretches.len() > STRETCHES_SHOWN { format!("The latest {STRETCHES_SHOWN}") } else { String::new() };
    card("Gaps and estimates", text(shown), list)
}

fn details(history: &History, record: &Record) -> Markup {
    let listed = |values: BTreeSet<&str>| (!values.is_empty()).then(|| text(Vec::from_iter(values).join(", ")));
    let address = record.customer.as_ref().map(|it| {
        Vec::from_iter(it.address.iter().chain(&it.city).chain(&it.state).chain(&it.postal_code).map(String::as_str))
            .join(", ")
    });
    facts([
        ("Address", address.filter(|address| !address.is_empty()).map(text)),
        ("Numbers", listed(history.numbers.iter().map(String::as_str).collect()).filter(|_| history.numbers.len() > 1)),
        ("Commodity", record.commodity.map(|commodity| text(words(commodity.name())))),
        ("Meters", listed(record.series.iter().filter_map(|series| series.meter.as_deref()).collect())),
    ])
}

fn documents(visit: &Visit, account: &str, history: &History) -> Markup {
    let row = |it: &Document| {
        [document_link(it), maybe(period(it).map(text)), visit.time(it.received), text(grouped(it.summary.readings))]
    };
    let nothing = empty("No document has readings in this date range", text("Choose another date range."));
    let list = table(
        ["Document", "Period", "Received", "#Readings"],
        history.documents.iter().rev().take(PAGE).map(row),
        nothing,
    );
    card("Documents", link(address_of("/search", [("account", account)]), "Find all"), list)
}
