//! Charts as SVG. Each has a bounded number of elements however many readings there are, and takes its colors from the
//! style sheet. Places are percentages, so a chart fits any width while its text keeps its size.

pub(super) mod bars;
pub(super) mod curve;
pub(super) mod heat;
pub(super) mod load;

use jiff::ToSpan;
use maud::{Markup, html};

use super::widgets::grouped;

use self::load::{HOUR, Highlight, Load, local, midnight};

/// Labels along the bottom. A phone shows every third.
const MOST_LABELS: usize = 12;

/// A place from 0 to 1, from the left or from the top, and what stands there.
type Label = (f64, String);

fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}

/// An upright axis with round ends, which takes in zero.
struct Scale {
    low: f64,
    high: f64,
    step: f64,
}

impl Scale {
    fn new(low: f64, high: f64) -> Self {
        let (low, high) = (low.min(0.0), if high > 0.0 || low < 0.0 { high.max(0.0) } else { 1.0 });
        let rough = (high - low) / 5.0;
        let power = 10_f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0].into_iter().find(|it| it * power >= rough).unwrap_or(10.0) * power;
        Self { low: (low / step).floor() * step, high: (high / step).ceil() * step, step }
    }

    /// From the top.
    fn share(&self, value: f64) -> f64 {
        (self.high - value) / (self.high - self.low)
    }

    fn labels(&self) -> Vec<Label> {
        let (factor, suffix) =
            [(1e9, "G"), (1e6, "M"), (1e3, "k")].into_iter().find(|it| self.step >= it.0).unwrap_or((1.0, ""));
        let decimals = (-self.step.log10().floor()).max(0.0) as usize;
        let label = |place: usize| {
            let value = self.low + place as f64 * self.step;
            let suffix = if value == 0.0 { "" } else { suffix };
            (self.share(value), grouped(format!("{:.decimals$}", value / factor)) + suffix)
        };
        (0..=((self.high - self.low) / self.step).round() as usize).map(label).collect()
    }
}

fn frame(description: &str, left: &[Label], bottom: &[Label], plot: Markup) -> Markup {
    html! {
        div.chart {
            svg role="group" aria-label=(description) {
                @for (share, label) in left {
                    line.grid x1="0" x2="100%" y1=(percent(*share)) y2=(percent(*share)) {}
                    text x="-10" y=(percent(*share)) dy="4" text-anchor="end" { (label) }
                }
                @for (place, (share, label)) in bottom.iter().enumerate() {
                    text.minor[place % 3 != 0] x=(percent(*share)) y="100%" dy="28" text-anchor="middle" { (label) }
                }
                (plot)
            }
        }
    }
}

/// Whole days, or hours where there are too few days.
fn time_labels(load: &Load, hours_allowed: bool) -> Vec<Label> {
    let days = load.first_day.series(1.day()).take(load.days).map(|day| (day, midnight(day, &load.zone)));
    let (times, layout): (Vec<i64>, _) = match load.days {
        ..=2 if hours_allowed => (load.span.clone().step_by(HOUR as usize).collect(), "%H:%M"),
        ..=92 => (days.map(|(_, at)| at).collect(), "%b %-d"),
        _ => (days.filter(|(day, _)| day.day() == 1).map(|(_, at)| at).collect(), "%b ’%y"),
    };
    let label = |at: &i64| (load.share(*at), local(*at, &load.zone).strftime(layout).to_string());
    times.iter().step_by(times.len().div_ceil(MOST_LABELS).max(1)).map(label).filter(|it| it.0 < 0.98).collect()
}

/// Each key is a class and its words. The marks are added.
fn legend(keys: &[(&str, &str)], extra: Markup) -> Markup {
    let marks = [(Highlight::Estimated.name(), "Estimated"), (Highlight::Gap.name(), "Gap")];
    html! { p.legend { (extra) @for (class, words) in keys.iter().chain(&marks) { span { i class=(class) {} (words) } } } }
}
