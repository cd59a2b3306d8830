//! A list's accounts added up. Each figure stands beside the accounts that it leaves out.

use jiff::Timestamp;
use jiff::civil::Date;
use maud::{Markup, html};
use store::Id;
use usage::Number;

use super::list;
use crate::admin::api::http::Problem;
use crate::admin::console::charts::bars::{self, Month};
use crate::admin::console::charts::curve;
use crate::admin::console::charts::load::{HOUR, Load, float, local};
use crate::admin::console::layout::Page;
use crate::admin::console::visit::Visit;
use crate::admin::console::widgets::{amount, card, count, day, grouped, link, maybe, table, text, tile, words};
use crate::gateway::{Coverage, PortfolioPart, PortfolioShare, SummedLoad};

pub fn show(visit: &Visit, id: Id) -> Result<Page, Problem> {
    let (list, fill) = (visit.gateway.named_list(id)?, visit.fields.get("fill")?.unwrap_or(false));
    let parts = visit.gateway.portfolio(&list, fill)?;
    let chosen = parts.iter().position(|it| visit.fields.text("measure") == Some(&name(it))).unwrap_or(0);
    let body = html! {
        div.range-bar {
            (list::tabs(&list, true))
            @if parts.len() > 1 {
                nav.tabs aria-label="Measure" {
                    @for (place, it) in parts.iter().enumerate() {
                        a href=(visit.with(&[("measure", &name(it))])) aria-current=[(place == chosen).then_some("true")] { (name(it)) }
                    }
                }
            }
        }
        @if let Some(part) = parts.get(chosen) { (figures(visit, part, fill)) }
    };
    Ok(Page { actions: list::downloads(&list), ..Page::new(&list.name, list::summary(visit, &list), body) })
}

fn unit(part: &PortfolioPart) -> String {
    part.unit.as_deref().unwrap_or_default().replace('_', " ")
}

fn name(part: &PortfolioPart) -> String {
    format!("{} {}", words(&part.commodity), unit(part)).trim_end().to_owned()
}

fn figures(visit: &Visit, part: &PortfolioPart, fill: bool) -> Markup {
    let unit = unit(part);
    let load_unit = if unit == "kWh" { "kW".to_owned() } else { format!("{unit}/h") };
    let peak = part.load.as_ref().and_then(|load| load.peak.as_ref());
    let figure = |label: &str, number: Option<Number>, unit: &str, note: Markup| match number {
        Some(number) => tile(label, grouped(number.0.normalize()), unit, note),
        None => tile(label, "–", "", note),
    };
    let in_unit = |unit: &str, how: &str| if part.unit.is_some() { format!("{unit}, {how}") } else { String::new() };
    let share_of =
        |coverage: &Coverage| format!("{} of {}", grouped(coverage.counted), count(part.accounts, "account"));
    let peak_note =
        html! { (share_of(&part.load_coverage)) @if let Some(peak) = peak { br; (visit.time(peak.start)) } };
    let annual = html! {
        @if part.annual_coverage.counted > 0 {
            div.thirds {
                (shares("Utility", &part.by_utility, &unit))
                (shares("Zone", &part.by_zone, &unit))
                (shares("Rate class", &part.by_rate_class, &unit))
            }
        }
        (coverage(&part.annual_coverage, html! {
            @if part.in_doubt > 0 { p { "It includes " (count(part.in_doubt, "account")) " with notes, or with only earlier usage." } }
        }))
    };
    html! {
        div.tiles {
            (figure("Annual use", part.annual_use, &unit, text(share_of(&part.annual_coverage))))
            (figure("Coincident peak", peak.map(|it| it.quantity), &load_unit, peak_note))
        }
        (card("Annual use", text("Each account's own last twelve months"), annual))
        (card("Monthly usage", text(in_unit(&unit, "by calendar month")), months(part, &unit)))
        (card("Summed load", text(in_unit(&load_unit, "hour by hour")), html! {
            @if let Some(load) = part.load.as_ref().and_then(|it| curve_of(visit, it)) { (curve::chart(&load, &load_unit)) }
            (coverage(&part.load_coverage, load_notes(visit, part, &load_unit, fill)))
        }))
    }
}

fn coverage(coverage: &Coverage, more: Markup) -> Markup {
    html! {
        div.coverage {
            @match coverage.accounts_left_out() {
                0 => { p { strong { "Leaves out no account." } } }
                left_out => {
                    p { strong { "Counts " (count(coverage.counted, "account")) ", and leaves out " (grouped(left_out)) ":" } }
                    ul { @for gap in &coverage.left_out { li { b { (grouped(gap.accounts)) } " " span { (gap.reason) } } } }
                }
            }
            (more)
        }
    }
}

fn shares(heading: &str, shares: &[PortfolioShare], unit: &str) -> Markup {
    let row = |it: &PortfolioShare| {
        [
            text(it.name.as_deref().unwrap_or("Not stated").replace(';', ", ")),
            text(grouped(it.accounts)),
            maybe(it.annual_use.map(|number| text(amount(number, unit)))),
        ]
    };
    html! { div { (table([heading, "#Accounts", "#Annual use"], shares.iter().map(row), html! {})) } }
}

fn months(part: &PortfolioPart, unit: &str) -> Markup {
    let (Some(first), Some(last)) = (part.months.first(), part.months.last()) else {
        return coverage(&part.months_coverage, html! {});
    };
    let counted = part.months_coverage.counted;
    let own = |first_day: Date| part.months.iter().find(|it| it.first_day == first_day);
    let bar = |first_day: Date| Month {
        first_day,
        total: own(first_day).and_then(|it| it.quantity),
        estimated_share: own(first_day).and_then(|it| it.estimated_share).filter(|it| !it.0.is_zero()),
        has_gap: own(first_day).is_none_or(|it| it.whole_accounts < counted),
    };
    let bars = Vec::from_iter(Month::between(first.first_day, last.first_day).map(bar));
    let rows = bars.iter().map(|bar| {
        let (some, whole) = own(bar.first_day).map_or((0, 0), |it| (it.accounts, it.whole_accounts));
        [
            text(bar.first_day.strftime("%B %Y")),
            maybe(bar.total.map(|number| text(amount(number, unit)))),
            text(grouped(whole)),
            text(grouped(some - whole)),
            text(grouped(counted.saturating_sub(some))),
        ]
    });
    let columns = ["Month", "#Use", "#Accounts with every day", "#With some days", "#With none"];
    html! {
        (bars::chart(&bars, unit, |_| "#months".to_owned()))
        (coverage(&part.months_coverage, html! {
            @if bars.iter().any(|bar| bar.has_gap) { p { "A month that is marked as a gap lacks days of some of the counted accounts." } }
        }))
        details.inner { summary { "Each month, and its accounts" } div #months { (table(columns, rows, html! {})) } }
    }
}

fn curve_of(visit: &Visit, load: &SummedLoad) -> Option<Load> {
    let values = Vec::from_iter(load.hours.iter().map(|hour| hour.map(|it| float(Some(it)))));
    Load::of_hours(load.start.as_second(), &values, &load.estimated, visit.zone())
}

fn load_notes(visit: &Visit, part: &PortfolioPart, unit: &str, fill: bool) -> Markup {
    let Some(load) = &part.load else { return html! {} };
    let date = |at: Timestamp, hours: usize| day(local(at.as_second() + hours as i64 * HOUR, visit.zone()).date());
    let lacking = load.hours.iter().filter(|hour| hour.is_none()).count();
    html! {
        p {
            "The peak is the highest hour of the sum, from " (date(load.start, 0)) " to " (date(load.start, load.hours.len().saturating_sub(1))) ". "
            @if lacking > 0 { "It leaves out " (count(lacking, "hour")) " that a counted account lacks. " }
            @if fill { "Missing hours are estimated. " (link(visit.with(&[("fill", "")]), "Use only readings")) }
            @else if lacking > 0 { (link(visit.with(&[("fill", "true")]), "Estimate the missing hours")) }
        }
        @if let Some(higher) = &load.higher_incomplete {
            p.notice.warn { "The true peak is higher: on " (visit.time(higher.start)) ", the accounts that have that hour reach " (amount(higher.quantity, unit)) " by themselves." }
        }
        @if load.partial_accounts > 0 { p { "Use that no intervals report is not in it, for " (count(load.partial_accounts, "account")) "." } }
    }
}
