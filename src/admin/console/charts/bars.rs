//! A bar for each month. Each leads to its month.

use jiff::ToSpan;
use jiff::civil::Date;
use maud::{Markup, html};
use usage::Number;

use super::load::float;
use super::{MOST_LABELS, Scale, frame, legend, percent};
use crate::admin::console::widgets::grouped;

pub struct Month {
    pub first_day: Date,
    pub total: Option<Number>,
    /// Of the total, if any of it is estimated.
    pub estimated_share: Option<Number>,
    pub has_gap: bool,
}

impl Month {
    /// The latest five years of the months from one day's to another's.
    pub fn between(first: Date, last: Date) -> impl Iterator<Item = Date> {
        let first = first.max(last.saturating_sub(59.months())).first_of_month();
        first.series(1.month()).take_while(move |month| *month <= last)
    }

    fn words(&self, unit: &str) -> String {
        let total = self.total.map_or("no readings".into(), |total| format!("{} {unit}", grouped(total)));
        let mut words = format!("{}: {total}", self.first_day.strftime("%B %Y"));
        words.extend(self.estimated_share.map(|it| format!(", {:.1}% estimated", it.approximately() * 100.0)));
        words + if self.has_gap { ", with a gap" } else { "" }
    }
}

pub fn chart(months: &[Month], unit: &str, address: impl Fn(Date) -> String) -> Markup {
    let totals = || months.iter().map(|month| float(month.total));
    let scale = Scale::new(totals().fold(0.0, f64::min), totals().fold(0.0, f64::max));
    let width = 1.0 / months.len() as f64;
    let label = |(place, month): (usize, &Month)| {
        ((place as f64 + 0.5) * width, month.first_day.strftime("%b ’%y").to_string())
    };
    let labels: Vec<_> =
        months.iter().enumerate().step_by(months.len().div_ceil(MOST_LABELS).max(1)).map(label).collect();
    let thickness = (width * 0.66).min(0.08);
    let left = |place: usize| percent((place as f64 + 0.5) * width - thickness / 2.0);
    let bar = |class: &str, place: usize, from: f64, to: f64| {
        let (top, bottom) = (scale.share(from.max(to)), scale.share(from.min(to)));
        html! { rect class=(class) x=(left(place)) width=(percent(thickness)) y=(percent(top)) height=(percent(bottom - top)) rx="2" {} }
    };
    let plot = html! {
        @for (place, month) in months.iter().enumerate() {
            @let (total, estimated) = (float(month.total), float(month.total) * float(month.estimated_share));
            a href=(address(month.first_day)) {
                title { (month.words(unit)) }
                rect.column x=(percent(place as f64 * width)) width=(percent(width)) height="100%" {}
                (bar("actual", place, 0.0, total))
                @if month.estimated_share.is_some() { (bar("estimated", place, total - estimated, total)) }
                @if month.has_gap { rect.gap.under x=(left(place)) width=(percent(thickness)) y="100%" height="4" rx="2" {} }
            }
        }
    };
    html! {
        (frame(&format!("Usage by month, in {unit}"), &scale.labels(), &labels, plot))
        (legend(&[("actual", "Read")], html! {}))
    }
}
