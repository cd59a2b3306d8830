//! The heat map: days across, hours down. All cells of one shade are one path.

use std::collections::BTreeMap;

use maud::{Markup, html};

use super::load::{DAY, Highlight, Load, local};
use super::{frame, legend, time_labels};
use crate::admin::console::widgets::grouped;

const SHADES: u8 = 8;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Paint {
    Shade(u8),
    Marked(Highlight),
}

/// The hour that repeats in the fall is one cell, and the one that spring skips stays empty.
#[derive(Clone, Copy, Default)]
struct Cell {
    sum: f64,
    count: u32,
    mark: Option<Highlight>,
}

impl Cell {
    fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / f64::from(self.count))
    }
}

/// By hour and day.
fn cells(load: &Load) -> Vec<Cell> {
    let mut cells = vec![Cell::default(); 24 * load.days];
    let place = |second: i64| {
        let time = local(second, &load.zone);
        let day = (time.date().duration_since(load.first_day).as_secs() / DAY) as usize;
        time.hour() as usize * load.days + day.min(load.days - 1)
    };
    for (second, value) in load.known() {
        let cell = &mut cells[place(second)];
        (cell.sum, cell.count) = (cell.sum + value, cell.count + 1);
    }
    for stretch in &load.stretches {
        for second in stretch.span.clone().step_by(load.step as usize) {
            let cell = &mut cells[place(second)];
            cell.mark = cell.mark.max(Some(stretch.mark));
        }
    }
    cells
}

pub fn chart(load: &Load, unit: &str) -> Markup {
    let cells = cells(load);
    let means = || cells.iter().filter_map(Cell::mean);
    let (low, high) = (means().reduce(f64::min).unwrap_or_default(), means().reduce(f64::max).unwrap_or_default());
    // An even load divides zero by zero, which the cast makes the first shade.
    let shade = |mean: f64| Paint::Shade((((mean - low) / (high - low) * f64::from(SHADES)) as u8).min(SHADES - 1));
    let paints: Vec<_> = cells.iter().map(|cell| cell.mark.map(Paint::Marked).or(cell.mean().map(shade))).collect();
    let mut paths: BTreeMap<Paint, String> = BTreeMap::new();
    for (hour, row) in paints.chunks(load.days).enumerate() {
        let mut day = 0;
        for run in row.chunk_by(PartialEq::eq) {
            if let Some(paint) = run[0] {
                *paths.entry(paint).or_default() += &format!("M{day} {hour}h{}", run.len());
            }
            day += run.len();
        }
    }
    let class = |paint: Paint| match paint {
        Paint::Shade(shade) => format!("shade-{shade}"),
        Paint::Marked(mark) => mark.name().to_owned(),
    };
    let plot = html! {
        svg.heat viewBox={ "0 -0.5 " (load.days) " 24" } preserveAspectRatio="none" {
            @for (paint, path) in &paths { path class=(class(*paint)) d=(path) {} }
        }
    };
    let hours = [0, 6, 12, 18, 24].map(|hour| (f64::from(hour) / 24.0, format!("{hour:02}:00")));
    let key = html! {
        span.shades {
            (grouped(format!("{low:.1}")))
            span { @for shade in 0..SHADES { i class=(class(Paint::Shade(shade))) {} } }
            (grouped(format!("{high:.1}"))) " " (unit)
        }
    };
    html! {
        (frame(&format!("The load by day and hour, in {unit}"), &hours, &time_labels(load, false), plot))
        (legend(&[], key))
    }
}
