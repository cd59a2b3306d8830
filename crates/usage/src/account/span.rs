//! Stretches of time, in seconds since 1970.

use std::ops::Range;

pub type Span = Range<i64>;

pub(super) const HOUR: i64 = 3600;

pub(super) fn overlap(a: &Span, b: &Span) -> bool {
    a.start < b.end && b.start < a.end
}

pub(super) fn middle(span: &Span) -> i64 {
    span.start.midpoint(span.end)
}

/// From the first start to the last end.
pub(super) fn extent(spans: impl Iterator<Item = Span>) -> Option<Span> {
    spans.reduce(|a, b| a.start.min(b.start)..a.end.max(b.end))
}

/// Spans in order, of which no two touch.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Cover(Vec<Span>);

impl FromIterator<Span> for Cover {
    fn from_iter<I: IntoIterator<Item = Span>>(spans: I) -> Self {
        // Most spans follow the one before them, so few are left to sort.
        let mut joined: Vec<Span> = Vec::new();
        for mut span in spans.into_iter().filter(|span| !span.is_empty()) {
            if !joined.last_mut().is_some_and(|last| join(&mut span, last)) {
                joined.push(span);
            }
        }
        joined.sort_unstable_by_key(|span| span.start);
        joined.dedup_by(join);
        Self(joined)
    }
}

#[inline]
fn join(next: &mut Span, last: &mut Span) -> bool {
    let touches = (last.start..=last.end).contains(&next.start);
    if touches {
        last.end = last.end.max(next.end);
    }
    touches
}

impl IntoIterator for Cover {
    type Item = Span;
    type IntoIter = std::vec::IntoIter<Span>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

impl Cover {
    /// The time that at least `depth` of the spans cover at once.
    pub(super) fn at_least(depth: usize, spans: impl Iterator<Item = Span>) -> Self {
        if depth <= 1 {
            return spans.collect();
        }
        depths(spans).into_iter().filter(|(_, own)| *own >= depth).map(|(span, _)| span).collect()
    }

    #[inline]
    pub(super) fn add(&mut self, span: Span) {
        match self.0.last_mut() {
            None => self.0.push(span),
            Some(last) if last.end == span.start => last.end = span.end,
            Some(_) => self.insert(span),
        }
    }

    fn insert(&mut self, span: Span) {
        let first = self.0.partition_point(|own| own.end < span.start);
        let after = self.0.partition_point(|own| own.start <= span.end);
        let joined = self.0[first..after].iter().fold(span, |all, own| all.start.min(own.start)..all.end.max(own.end));
        self.0.splice(first..after, [joined]);
    }

    pub(super) fn seconds(&self) -> i64 {
        self.0.iter().map(|span| span.end - span.start).sum()
    }

    pub(super) fn within(&self, span: Span) -> impl Iterator<Item = Span> {
        let inside = self.from(span.start).iter().take_while(move |own| own.start < span.end);
        inside.map(move |own| own.start.max(span.start)..own.end.min(span.end))
    }

    pub(super) fn seconds_within(&self, span: &Span) -> i64 {
        self.within(span.clone()).map(|own| own.end - own.start).sum()
    }

    /// From the first instant to the last.
    pub(super) fn extent(&self) -> Option<Span> {
        Some(self.0.first()?.start..self.0.last()?.end)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = Span> {
        self.0.iter().cloned()
    }

    pub(super) fn gaps(&self) -> impl Iterator<Item = Span> {
        self.0.windows(2).map(|pair| pair[0].end..pair[1].start)
    }

    fn from(&self, instant: i64) -> &[Span] {
        &self.0[self.0.partition_point(|span| span.end <= instant)..]
    }

    pub(super) fn contains(&self, span: &Span) -> bool {
        self.from(span.start).first().is_some_and(|own| own.start <= span.start && span.end <= own.end)
    }

    pub(super) fn contains_all(&self, other: &Self) -> bool {
        other.0.iter().all(|span| self.contains(span))
    }

    pub(super) fn overlaps(&self, span: &Span) -> bool {
        self.from(span.start).first().is_some_and(|own| own.start < span.end)
    }
}

/// The most spans that hold one instant.
pub(super) fn deepest(spans: impl Iterator<Item = Span>) -> usize {
    depths(spans).into_iter().map(|(_, depth)| depth).max().unwrap_or(0)
}

/// How many spans cover each stretch between two of their edges.
fn depths(spans: impl Iterator<Item = Span>) -> Vec<(Span, usize)> {
    let mut edges: Vec<(i64, isize)> = spans.flat_map(|span| [(span.start, 1), (span.end, -1)]).collect();
    edges.sort_unstable();
    let mut depth = 0;
    let stretches = edges.windows(2).map(|pair| {
        depth += pair[0].1;
        (pair[0].0..pair[1].0, depth.max(0).unsigned_abs())
    });
    stretches.filter(|(span, _)| !span.is_empty()).collect()
}
