//! The load curve: each interval of up to five weeks, and beyond that the mean and the range of each day or week.

use maud::{Markup, html};

use super::load::{DAY, Highlight, Load};
use super::{Scale, frame, legend, time_labels};

/// The side of the square that the paths are drawn in, before it is stretched.
const SIDE: f64 = 10_000.0;

#[derive(Clone, Copy)]
struct Point {
    start: f64,
    end: f64,
    low: f64,
    mean: f64,
    high: f64,
}

fn points(load: &Load, steps: usize) -> Vec<Option<Point>> {
    let x = |step: usize| (step as f64 / load.values.len() as f64 * SIDE).min(SIDE);
    let point = |(place, chunk): (usize, &[Option<f64>])| {
        let known = || chunk.iter().flatten().copied();
        let (low, high) = (known().reduce(f64::min)?, known().reduce(f64::max)?);
        let mean = known().sum::<f64>() / known().count() as f64;
        Some(Point { start: x(place * steps), end: x((place + 1) * steps), low, mean, high })
    };
    load.values.chunks(steps).enumerate().map(point).collect()
}

/// Through the middle of each point, and out to both ends of the run.
fn trace(run: &[Point], y: impl Fn(&Point) -> f64) -> Vec<String> {
    let middles = run.iter().map(|point| ((point.start + point.end) / 2.0, point));
    let places =
        run.first().map(|it| (it.start, it)).into_iter().chain(middles).chain(run.last().map(|it| (it.end, it)));
    places.map(|(x, point)| format!("{x:.0} {:.0}", y(point))).collect()
}

pub fn chart(load: &Load, unit: &str) -> Markup {
    let (seconds, keys): (i64, &[(&str, &str)]) = match load.days {
        ..=35 => (load.step, &[("actual", "Each interval")]),
        36..=190 => (DAY, &[("actual", "Daily mean"), ("range", "Lowest to highest")]),
        _ => (7 * DAY, &[("actual", "Weekly mean"), ("range", "Lowest to highest")]),
    };
    let scale = Scale::new(load.lowest(), load.peak().map_or(0.0, |(_, peak)| peak));
    let y = |value: f64| scale.share(value) * SIDE;
    let (mut line, mut range) = (String::new(), String::new());
    for run in points(load, (seconds / load.step) as usize).split(Option::is_none).filter(|run| !run.is_empty()) {
        let run: Vec<Point> = run.iter().flatten().copied().collect();
        let mut floor = trace(&run, |point| y(if seconds == load.step { 0.0 } else { point.low }));
        floor.reverse();
        line += &format!("M{}", trace(&run, |point| y(point.mean)).join(" "));
        range += &format!("M{} {}Z", trace(&run, |point| y(point.high)).join(" "), floor.join(" "));
    }
    let marked = |mark: Highlight| -> String {
        let spans = load.stretches.iter().filter(|it| it.mark == mark).map(|it| &it.span);
        spans
            .map(|it| format!("M{:.0} 0H{:.0}V1H{0:.0}Z", load.share(it.start) * SIDE, load.share(it.end) * SIDE))
            .collect()
    };
    let plot = html! {
        svg viewBox={ "0 0 " (SIDE) " " (SIDE) } preserveAspectRatio="none" { path.range d=(range) {} path.line d=(line) {} }
        g.under {
            svg.marks y="100%" height="4" viewBox={ "0 0 " (SIDE) " 1" } preserveAspectRatio="none" {
                @for mark in [Highlight::Estimated, Highlight::Gap] { path class=(mark.name()) d=(marked(mark)) {} }
            }
        }
    };
    html! {
        (frame(&format!("The load, in {unit}"), &scale.labels(), &time_labels(load, true), plot))
        (legend(keys, html! {}))
    }
}
